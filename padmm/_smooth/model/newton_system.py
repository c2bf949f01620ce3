"""Newton's equations for a large problem, by a sparse factor or by LAPACK.

Each row has a slack, so that every limit is on one of the n + m values v = (x, s). Each value has
a stiffness Σ: inf holds it still, and a row with 0 is ignored. The equations are
(H + Σ) dv + (A'dy, -dy) = force and A dx - ds = residual.
"""

import math

import numpy as np

from padmm._data.matrices import same_pattern
from padmm._kernels.arrays import Csr, Vector, empty_csr
from padmm._linalg.face_system import FaceSystem
from padmm._linalg.products import product
from padmm._run.monitor import Monitor
from padmm._smooth.model.convex import definite_on_face
from padmm._smooth.model.matrix import diagonal_of, expanded, is_diagonal
from padmm._smooth.region import Region

FREE = 3e7  # work that is not worth saving

_REGULAR = 1e-9  # p and 1/Γ of the sparse matrix, in the units of the weights
_DEPENDENT = 1e-13  # of the dense Schur complement's diagonal
_HUGE = 1e30  # times its weight, this holds a variable still
_BLAS = 0.02  # the work of one multiplication in a dense product
_PASSES = 60  # over the values, in a barrier iteration


class NewtonSystem:
    """Steps borrow it in turn, so that its orderings are made once."""

    def __init__(self, region: Region, monitor: Monitor) -> None:
        self._region, self._monitor = region, monitor
        self._layouts: dict[bool, FaceSystem] = {}  # for a diagonal H, and for the last other
        self._no_entries = empty_csr(region.n)

    def _is_dense(self, H: Csr) -> bool:
        region = self._region
        if region.m > region.n or not is_diagonal(H):
            return region.m <= region.n and 4 * len(H.values) > region.n**2
        return region.has_dense_rows and diagonal_of(H).min() > 0

    def price(self, H: Csr, most: float) -> float:
        """The work of a barrier iteration; inf if its factorization alone costs over `most`."""
        n, m = self._region.n, self._region.m
        passes = _PASSES * (n + m) + 3e5
        if self._is_dense(H):
            work = _BLAS * (n * m * m + (len(H.values) > n) * n * n * (n / 3 + m + 500))
            return passes + work if work <= most else math.inf
        system = self._laid_out(H)
        if not system.order(self._monitor, most, math.inf) or system.analysis is None:
            return math.inf
        work = system.analysis.work
        return passes + work + 8 * len(system.matrix.values) if work <= most else math.inf

    def _laid_out(self, H: Csr) -> FaceSystem:
        """A diagonal H is left out, so that its zeros do not change the pattern."""
        region, apart = self._region, is_diagonal(H)
        P = self._no_entries if apart else H
        matrices, system = (P, region.problem.A, region.At), self._layouts.get(apart)
        if system is None or not (P is system.matrices[0] or same_pattern(P, system.matrices[0])):
            system = self._layouts[apart] = FaceSystem(matrices, np.ones(region.n + region.m, bool))
            system.load(system.support, np.ones(len(system.support)), 0.0)
        system.matrices = matrices
        return system

    def factorize(self, H: Csr, stiffness: Vector, weight: Vector) -> bool:
        """Whether H + Σ curves up along the rows. `weight` is each variable's usual curvature."""
        n = self._region.n
        self._live = np.concatenate([stiffness[:n] < math.inf, stiffness[n:] > 0])
        self._give = 1 / np.where(self._live[n:], stiffness[n:], math.inf)
        own = np.where(self._live[:n], stiffness[:n], 0.0)
        self._by_lapack = self._is_dense(H)
        if self._by_lapack:
            return self._factorize_dense(H, np.where(self._live[:n], own, _HUGE * weight), weight)
        system = self._sparse = self._laid_out(H)
        convex = False  # if it plainly is, a pivot of the wrong sign is rounding
        if is_diagonal(H):
            own += diagonal_of(H)
            convex = own.min() >= 0
        squares = product(self._region.squares, self._live[:n] / weight)
        scale = np.concatenate([weight, np.where(squares > 0, squares, 1.0)]) ** -0.5
        added = np.concatenate([own, -self._give]) * scale**2
        self._weight = scale / np.sqrt(1 + abs(added))
        if not system.order(self._monitor, math.inf, math.inf):
            return False
        system.load(self._live, scale, _REGULAR)
        system.add_to_diagonal(added)
        return not system.factorize(self._monitor, convex)

    def _factorize_dense(self, H: Csr, added: Vector, weight: Vector) -> bool:
        """With H + Σ = R'R and G = A inv(R), the multipliers solve a system in GG'."""
        from scipy.linalg.blas import dtrsm
        from scipy.linalg.lapack import dpotrf

        A, n = self._region.rows, len(added)
        self._monitor.factorizations += 1
        if is_diagonal(H):
            self._root = added + diagonal_of(H)
            G = A / np.sqrt(self._root)
        else:
            held = np.r_[np.zeros(n, bool), self._live[n:] & (self._give == 0)]
            found = definite_on_face(expanded(H, n), added + 1e-12 * weight, weight, held, A)
            if found is None:
                return False
            self._root = found[1]
            G = dtrsm(1.0, self._root, A.T, trans_a=1).T if len(A) else A
        schur, give = G @ G.T, np.where(self._live[n:], self._give, 1e200) + 1e-300
        self._schur, failed = dpotrf(schur + np.diag(give + _DEPENDENT * schur.diagonal()))
        return not failed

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
