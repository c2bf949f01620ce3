"""The Newton system of a model on one face: the limits that are held are equations."""

import numpy as np

from padmm._data.matrices import same_pattern
from padmm._data.memory import fits
from padmm._kernels.arrays import Csr, Flags, Vector
from padmm._linalg import factorization as ldl
from padmm._linalg.kkt import kkt_matrix
from padmm._linalg.products import product
from padmm._run.monitor import Monitor
from padmm._smooth.model.matrix import Curvature, diagonal
from padmm._smooth.model.schur import SchurSystem
from padmm._smooth.region import Region

_SLACK = 1e-10  # 1/Γ, against the diagonal of A inv(B) A'
_FREE = 3e6  # work that is not worth saving
_CHEAP, _PASSES = 60, 1e3  # products with the matrix that a factorization may cost
_MOST_FAILURES = 3  # models in a row on which conjugate gradients fail


class FaceSystem:
    """[B + shift, A'; A, -1/Γ], where a held variable or a free row keeps only its diagonal.

    The pattern is that of the whole matrix, so one ordering serves every face. `diagonal` is P's,
    and adding `deficit` to it would make P diagonally dominant. If it `may_iterate`, a positive
    diagonal P and a costly factorization lead to conjugate gradients.
    """

    def __init__(self, region: Region, monitor: Monitor, may_iterate: bool = False) -> None:
        self._failures = 0 if may_iterate else _MOST_FAILURES
        self._schur: SchurSystem | None = None
        self._price, self.iterates = 0.0, False
        self._region, self._monitor = region, monitor
        self._pattern: Csr | None = None
        self._analysis: ldl.Analysis | None = None
        self._correction: tuple[Vector, np.ndarray] | None = None
        self._signs = np.r_[np.ones(region.n), -np.ones(region.m)]

    def load(self, B: Curvature) -> bool:
        """Whether solving is affordable."""
        region, P, old = self._region, B.P, self._pattern
        self._B, self._pattern = B, P
        if not region.has_entries:
            return False
        known = old is not None and same_pattern(P, old)
        if self._schur is not None:
            self._failures, self._schur = (self._failures + 1) * self._schur.failed, None
        suits = self._failures < _MOST_FAILURES and _is_positive_diagonal(P)
        if known and self._analysis is None and not suits:
            return False
        K, self._diagonal, deficit = kkt_matrix(P, region.problem.A, region.At)
        self._K = K
        self.diagonal, self.deficit = self._diagonal[: region.n], deficit[: region.n]
        if not known:
            self._analyse(K)
        self.iterates = suits and (self._analysis is None or self._price > 0)
        return self.iterates or self._analysis is not None

    @property
    def price(self) -> float:
        return 0.0 if self.iterates else self._price

    @property
    def failed(self) -> bool:
        """Whether the last solutions are void."""
        return self._schur is not None and self._schur.failed

    def _analyse(self, K: Csr) -> None:
        self._analysis = None
        analysis = ldl.analyse(K, self._monitor, 10 * _FREE + _PASSES * len(K.values))
        if analysis is not None and fits(analysis.bytes):
            self._factor, self._firsts = ldl.new_factor(analysis), K.starts[:-1].astype(np.intp)
            self._lengths = (K.starts[1:] - K.starts[:-1]).astype(np.intp)
            self._price = analysis.work * (analysis.work > _FREE + _CHEAP * len(K.values))
            self._analysis = analysis

    def factorize(self, live: Flags, shift: Vector | float, weight: Vector) -> bool:
        """Whether the model is convex on the face. `live` marks free variables and held rows."""
        region, K, n = self._region, self._K, self._region.n
        self._live, self._correction, self._schur = live, None, None
        self._pivots = np.where(live, self._diagonal, self._signs)
        self._pivots[:n] += shift
        self._is_diagonal = len(K.values) == len(live) + 2 * len(region.At.values)
        self._is_diagonal &= not live[n:].any()
        if self._is_diagonal:
            return bool((self._pivots[:n] > 0).all()) and self._correct()
        if region.m:
            schur = product(region.squares, (live[:n] + 1e-4) / weight)
            self._pivots[n:] = np.where(live[n:] & (schur > 0), -_SLACK * schur, -1.0)
        if self.iterates:
            return self._reduce()
        values = (
            K.values
            if live.all()
            else K.values * (live.repeat(self._lengths) & live.take(K.columns))
        )
        values[self._firsts] = self._pivots
        surplus = ldl.factorize(self._factor, values, self._signs, 0.0, self._monitor)
        return not surplus and self._correct()

    def _reduce(self) -> bool:
        B, n = self._B, self._region.n
        compliance = self._live[:n] / self._pivots[:n]
        Z = B.W * compliance
        try:
            low_rank = Z, np.asarray(np.linalg.inv(B.M - B.W @ Z.T), float)
        except np.linalg.LinAlgError:
            return False
        self._schur = SchurSystem(
            self._region, self._monitor, compliance, low_rank, self._live[n:], -self._pivots[n:]
        )
        return True

    def _correct(self) -> bool:
        """Woodbury: inv(K - W' inv(M) W) = inv(K) + Z' inv(M - W Z') Z, with Z = W inv(K)."""
        B, n = self._B, self._region.n
        if not len(B.W):
            return True
        Z = np.zeros((len(B.W), len(self._live)))
        np.multiply(B.W, self._live[:n] / (self._pivots[:n] if self._is_diagonal else 1), Z[:, :n])
        for row in () if self._is_diagonal else Z:
            ldl.solve_in_place(self._factor, row)
        try:
            self._correction = Z, np.linalg.inv(B.M - B.W @ Z[:, :n].T)
        except np.linalg.LinAlgError:
            return False
        return True

    def solve(self, rhs: Vector) -> Vector:
        """Entries that are not live count as zero."""
        solution, extra = rhs * self._live, np.zeros(1)
        if self._schur is not None:
            return self._schur.solve(solution)
        if self._correction is not None:
            Z, inverse = self._correction
            extra = (inverse @ (Z @ solution)) @ Z
        if self._is_diagonal:
            solution /= self._pivots
        else:
            ldl.solve_in_place(self._factor, solution)
        return solution + extra


def _is_positive_diagonal(P: Csr) -> bool:
    n = len(P.starts) - 1
    return len(P.values) == n and same_pattern(P, diagonal(P.values)) and bool(P.values.min() > 0)
