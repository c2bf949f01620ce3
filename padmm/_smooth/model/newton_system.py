"""Newton's equations for a large problem, by a sparse factor or by LAPACK.

Each row has a slack, so that every limit is on one of the n + m values v = (x, s). Each value has
a stiffness Σ: inf holds it still, and a row with 0 is ignored. The equations are
(H + Σ) dv + (A'dy, -dy) = force and A dx - ds = residual.
"""

import math
from typing import Any

import numpy as np

from padmm._data.matrices import same_pattern
from padmm._kernels.arrays import Csr, Vector, empty_csr
from padmm._linalg.face_system import FaceSystem
from padmm._linalg.products import product
from padmm._run.monitor import Monitor
from padmm._smooth.model.convex import factored, penalised
from padmm._smooth.model.matrix import compressed, with_diagonal
from padmm._smooth.region import Region

FREE = 3e7  # work that is not worth saving

_REGULAR, _MOST_REGULAR = 1e-9, 1e-5  # p and 1/Γ of the sparse matrix, in the units of the weights
_DEPENDENT = 1e-13  # of the dense Schur complement's diagonal
_HUGE = 1e30  # times its weight, this holds a variable still
_BLAS = 0.02  # the work of one multiplication in a dense product
_PASSES = 60  # over the values, in a barrier iteration


class NewtonSystem:
    """H is a sparse or dense matrix, or a vector for a diagonal one.

    Steps borrow it in turn, and tell by `count`, of its factorizations, whether the last is theirs.
    """

    def __init__(self, region: Region, monitor: Monitor) -> None:
        self._region, self._monitor, self._regular = region, monitor, _REGULAR
        self._layouts: dict[bool, FaceSystem] = {}  # for a diagonal H, and for the last other
        self._no_entries, self.count = empty_csr(region.n), 0

    def _is_dense(self, H: Any) -> bool:
        if isinstance(H, Csr) or self._region.m > self._region.n:
            return False
        return H.ndim == 2 or (self._region.has_dense_rows and H.min() > 0)

    def price(self, H: Any, most: float) -> float:
        """The work of a barrier iteration; inf if its factorization alone costs over `most`."""
        n, m = self._region.n, self._region.m
        passes = _PASSES * (n + m) + 3e5
        if self._is_dense(H):
            work = _BLAS * (n * m * m + (H.ndim == 2) * n * n * (n / 3 + m + 500))
            return passes + work if work <= most else math.inf
        system = self._laid_out(H)
        if not system.order(self._monitor, most, math.inf) or system.analysis is None:
            return math.inf
        work = system.analysis.work
        return passes + work + 8 * len(system.matrix.values) if work <= most else math.inf

    def _laid_out(self, H: Any) -> FaceSystem:
        P = compressed(H) if isinstance(H, Csr) or H.ndim == 2 else self._no_entries
        region, is_diagonal = self._region, P is self._no_entries
        matrices, system = (P, region.problem.A, region.At), self._layouts.get(is_diagonal)
        if system is None or not (P is system.matrices[0] or same_pattern(P, system.matrices[0])):
            system = FaceSystem(matrices, np.ones(region.n + region.m, bool))
            self._layouts[is_diagonal] = system
            system.load(system.support, np.ones(len(system.support)), 0.0)
        system.matrices = matrices
        return system

    def factorize(self, H: Any, stiffness: Vector, weight: Vector, convex: bool = False) -> bool:
        """Whether H + Σ curves up along the rows. `weight` is each variable's usual curvature."""
        n, self.count = self._region.n, self.count + 1
        self._live = np.concatenate([stiffness[:n] < math.inf, stiffness[n:] > 0])
        self._give = 1 / np.where(self._live[n:], stiffness[n:], math.inf)
        own = np.where(self._live[:n], stiffness[:n], 0.0)
        own = own if isinstance(H, Csr) or H.ndim == 2 else own + H
        self._by_lapack = self._is_dense(H)
        if self._by_lapack:
            return self._factorize_dense(H, np.where(self._live[:n], own, _HUGE * weight), weight)
        squares = product(self._region.squares, self._live[:n] / weight)
        scale = np.concatenate([weight, np.where(squares > 0, squares, 1.0)]) ** -0.5
        added = np.concatenate([own, -self._give]) * scale**2
        self._weight = scale / np.sqrt(1 + abs(added))
        system = self._sparse = self._laid_out(H)
        if not system.order(self._monitor, math.inf, math.inf):
            return False
        while True:
            system.load(self._live, scale, self._regular)
            system.add_to_diagonal(added)
            surplus = system.factorize(self._monitor, False)
            if not surplus or (surplus > 0 and not convex) or self._regular >= _MOST_REGULAR:
                return not surplus
            self._regular *= 10  # rounding has turned a pivot

    def _factorize_dense(self, H: Vector, added: Vector, weight: Vector) -> bool:
        """With H + Σ = R'R and G = A inv(R), the multipliers solve a system in GG'."""
        from scipy.linalg.blas import dtrsm

        A, self._monitor.factorizations = self._region.rows, self._monitor.factorizations + 1
        if H.ndim == 1:
            self._root, G = added, A / np.sqrt(added)
        else:
            held = np.r_[np.zeros(len(H), bool), self._live[len(H) :] & (self._give == 0)]
            models = penalised(with_diagonal(H, added + 1e-12 * weight), weight, held, A)
            if (found := next(filter(None, map(factored, models)), None)) is None:
                return False
            self._root = found.factor
            G = dtrsm(1.0, found.factor, A.T, trans_a=1).T if len(A) else A
        if not len(A):
            return True
        schur = G @ G.T
        extra = np.where(self._live[len(H) :], self._give, 1e200) + 1e-300
        found = factored(with_diagonal(schur, extra + _DEPENDENT * schur.diagonal()))
        self._schur = schur if found is None else found.factor
        return found is not None

    def solve(self, force: Vector, residual: Vector, accuracy: float) -> tuple[Vector, Vector]:
        """dv and dy. With an accuracy of 0 they are not refined."""
        n, live = self._region.n, self._live
        rhs = np.concatenate([force[:n], residual + self._give * force[n:]]) * live
        if self._by_lapack:
            out = self._solve_dense(rhs[:n], rhs[n:], accuracy) * live
        else:
            target, out = accuracy * np.linalg.norm(rhs * self._weight), np.empty(len(rhs))
            self._sparse.solve(rhs, self._weight, float(target), out, self._monitor, math.inf)
        dy = out[n:].copy()
        out[n:] = self._give * (force[n:] + dy)
        return out, dy

    def _solve_dense(self, force: Vector, wanted: Vector, accuracy: float) -> Vector:
        A, dy = self._region.rows, np.zeros(len(wanted))
        dx, first = _divide(self._root, force), 0.0
        for _ in range((4 if accuracy else 1) if len(A) else 0):
            miss = (A.dot(dx) - self._give * dy - wanted) * self._live[len(dx) :]
            if (size := math.sqrt(miss.dot(miss))) <= accuracy * (first := first or size):
                break
            change = _divide(self._schur, miss)
            dx, dy = dx - _divide(self._root, change.dot(A)), dy + change
        return np.concatenate([dx, dy])


def _divide(root: Vector, v: Vector) -> Vector:
    """By a diagonal, or by R'R."""
    from scipy.linalg.blas import dtrsv

    return v / root if root.ndim == 1 else dtrsv(root, dtrsv(root, v, trans=1))
