"""The face step for a sequence of models, whose matrices P - W' inv(M) W share P's pattern."""

from typing import NamedTuple

import numpy as np

from padmm._kernels.arrays import Csr, Flags, Problem, Vector
from padmm._kernels.problem.residuals import new_products
from padmm._kernels.problem.units import find_units
from padmm._linalg.face_system import FaceSystem, Solved
from padmm._linalg.factorization import solve_in_place
from padmm._linalg.kkt import Plan
from padmm._primal.face.newton import FaceNewton
from padmm._run.monitor import Monitor

_FREE = 3e7  # work that is not worth saving
_PASSES = 1e3  # products with the matrix that a factorization may cost
_REDUCTION = 1e-6  # of the residual by a step, which is enough for an estimate


class LowRank(NamedTuple):
    """-W' inv(M) W, beside a diagonal P."""

    W: Vector  # (rank, n)
    M: Vector  # (rank, rank)
    inverse: Vector  # of M

    def times(self, v: Vector) -> Vector:
        return -self.inverse.dot(self.W.dot(v)).dot(self.W)


class _System(FaceSystem):
    """On all unknowns, so that one ordering serves every face of every model."""

    term: LowRank | None = None
    _ordered = False

    def order(self, monitor: Monitor, price: float, work: float) -> bool:
        if not self._ordered:
            price = _FREE + _PASSES * len(self.matrix.values)
            super().order(monitor, price, price)
            self._ordered = True
        return self.analysis is not None

    def load(self, live: Flags, scale: Vector, regular: float) -> None:
        super().load(live, scale, regular)
        self._live = live
        self._capacitance: Vector | None = None

    def solve(
        self, rhs: Vector, weight: Vector, target: float, out: Vector, monitor: Monitor, work: float
    ) -> Solved:
        """Woodbury: the term's force comes first, so that the rows are refined to rounding."""
        if self.term is not None and self.analysis is not None:
            rhs = rhs + self._force(self.term, rhs)
        return super().solve(rhs, weight, target, out, monitor, work)

    def _force(self, term: LowRank, rhs: Vector) -> Vector:
        """W' inv(M - W Z') Z rhs, with Z = W inv(K)."""
        n, scale, force = term.W.shape[1], self._scale, np.zeros(len(rhs))
        if self._capacitance is None:
            W = term.W * (scale[:n] * self._live[:n])
            self._Z = np.zeros((len(W), len(rhs)))
            self._Z[:, :n] = W
            if self._live[n:].any():
                for row in self._Z:
                    solve_in_place(self._factor, row)
            else:
                self._Z /= self.matrix.values[self.matrix.starts[:-1]]
            self._capacitance = term.M - W @ self._Z[:, :n].T
        try:
            shares = np.linalg.solve(self._capacitance, self._Z.dot(scale * rhs))
        except np.linalg.LinAlgError:
            return force + np.nan
        force[:n] = shares.dot(term.W) * self._live[:n]
        return force

    def _times(self, scale: Vector, v: Vector) -> Vector:
        image = super()._times(scale, v)
        if self.term is not None:
            n = self.term.W.shape[1]
            scale = (scale * self._scale * self._live)[:n]
            image[:n] += scale * self.term.times(scale * v[:n])
        return image


class ModelNewton(FaceNewton):
    """The low-rank term acts on the distance from a `centre`, which keeps its rounding small."""

    def __init__(self, problem: Problem, At: Csr) -> None:
        n, m = len(problem.q), len(problem.row_lb)
        self._At, self._models = At, 0
        self._term: LowRank | None = None
        super().__init__(problem, find_units(problem.P, problem.A), new_products(n, m))
        self._whole = _System((problem.P, problem.A, At), np.ones(n + m, bool))

    def load(self, problem: Problem, term: LowRank | None, centre: Vector, y: Vector) -> None:
        """The next model, from its centre. The held limits stay."""
        self._models += 1
        outdated = self._models > 1 and (self._models.bit_count() == 1 or not self._models % 16)
        self.replace(problem, find_units(problem.P, problem.A) if outdated else self.units)
        self._matrices = problem.P, problem.A, self._At
        self._term = self._whole.term = term
        self.reduction = 0.0 if term is None else _REDUCTION
        self._centre, self.x[:], self.y[:] = centre, centre, y

    @property
    def price(self) -> float:
        """The work of one factorization; 0 if there is none."""
        return 0.0 if self._whole.analysis is None else self._whole.analysis.work

    def _new_system(self, plan: Plan | None, work: float) -> FaceSystem:
        return self._whole

    def _evaluate(self, on_face: bool = True) -> None:
        super()._evaluate(on_face)
        if self._term is not None:
            image = self._term.times(self.x - self._centre)
            self.at.Px[:] += image
            self.at.column_terms[:] += abs(image)
