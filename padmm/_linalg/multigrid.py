"""Aggregation multigrid for a matrix like a Laplacian, on a set of free variables that changes.

A coarse unknown moves the free members of its aggregate as one. So a change of the free set alters
only nearby entries of each coarse matrix, and the hierarchy is corrected, never built again.
"""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from padmm._data.matrices import from_scipy, to_scipy
from padmm._kernels.arrays import Csr, Flags, Vector
from padmm._kernels.conjugate.aggregation import aggregate
from padmm._kernels.sparse import multiply
from padmm._linalg.products import product
from padmm._run.spread import over_rows, side_by_side

_COARSEST = 150  # unknowns
_LEAST_SHRINKING = 2.5  # of the entries from level to level; each is visited twice as often
_SMOOTH = 0.05  # the constant vector's curvature, against the diagonal
_JACOBI = 1.6  # over a row's absolute sum; below 2 it converges on any convex matrix
_OVERCORRECTION = 1.6  # a staircase has about twice the energy of the slope that it stands for
_CANCELLED = 1e-10  # of an aggregate's diagonal entry, when none of its members is free


def is_like_laplacian(M: Csr, diagonal: Vector) -> bool:
    """Whether the constant vector has little curvature, so that aggregates can stand for it."""
    return bool((diagonal > 0).all() and -1e-12 <= M.values.sum() / diagonal.sum() < _SMOOTH)


class _Level:
    def __init__(self, M: Csr) -> None:
        self.M, size = M, len(M.starts) - 1
        self._sums = product(M._replace(values=abs(M.values)), np.ones(size))
        self.weight = _JACOBI / np.where(self._sums > 0, self._sums, np.inf)

    def coarsen(self) -> sp.csr_array:
        """Choose the aggregates, and return the next level's matrix."""
        size = len(self.weight)
        self.label = np.full(size, -1, np.int64)
        count = aggregate(self.M, self.label)
        spread = sp.csr_array((np.ones(size), self.label, np.arange(size + 1)), (size, count))
        gather = spread.T.tocsr()
        self.gather = from_scipy(gather)
        return (gather @ to_scipy(self.M, size) @ spread).sorted_indices()

    def add(self, change: sp.csr_array) -> None:
        self.M = from_scipy(to_scipy(self.M, size := len(self.weight)) + change)
        sums = product(self.M._replace(values=abs(self.M.values)), np.ones(size))
        self.weight = _JACOBI / np.where(sums > _CANCELLED * self._sums, sums, np.inf)

    def residual(self, rhs: Vector, x: Vector) -> Vector:
        return self._by_rows(rhs, x, smooth=False)

    def smoothed(self, rhs: Vector, x: Vector) -> Vector:
        """x after one step of Jacobi's method."""
        return self._by_rows(rhs, x, smooth=True)

    def _by_rows(self, rhs: Vector, x: Vector, smooth: bool) -> Vector:
        def take_rows(part: Csr, rows: slice) -> None:
            multiply(part, x, own := out[rows])
            np.subtract(rhs[rows], own, out=own)
            if smooth:
                own *= self.weight[rows]
                own += x[rows]

        out = np.empty(len(x))
        over_rows(self.M, take_rows)
        return out

    def add_coarse(self, coarse: Vector, x: Vector) -> None:
        x += (_OVERCORRECTION * coarse).take(self.label)

    def dense_inverse(self) -> Vector:
        """A shift keeps it finite where no limit holds a singular matrix."""
        root = np.sqrt(self.weight)
        scaled = root[:, None] * to_scipy(self.M, len(root)).toarray() * root
        factor = scipy.linalg.cho_factor(scaled + 1e-8 * np.eye(len(root)), check_finite=False)
        return root[:, None] * scipy.linalg.cho_solve(factor, np.diag(root), check_finite=False)


class Multigrid:
    """Its methods raise LinAlgError if the matrix does not coarsen, or is not convex."""

    def __init__(self, M: Csr) -> None:
        self._levels, size = [_Level(M)], len(M.starts) - 1
        while len((level := self._levels[-1]).weight) > _COARSEST:
            coarse = level.coarsen()
            if coarse.nnz * _LEAST_SHRINKING > len(level.M.values):
                raise np.linalg.LinAlgError("The matrix fills in as it coarsens.")
            self._levels.append(_Level(from_scipy(coarse)))
        self._M, self._free = to_scipy(M, size), np.ones(size, bool)
        self._weight, self._inverse = self._levels[0].weight, self._levels[-1].dense_inverse()
        self.cycle_work = sum(
            2**depth * (2 + 2 * (depth > 0)) * (len(level.M.values) + 3 * len(level.weight) + 3000)
            for depth, level in enumerate(self._levels)
        )

    def solve(self, rhs: Vector, free: Flags) -> Vector:
        """One W-cycle, which is symmetric. Both vectors are zero outside the free set."""
        finest, before, self._free = self._levels[0], self._free, free
        finest.weight = self._weight * free
        if len(self._levels) == 1:
            self._correct_coarse_matrices(before)
            return self._cycle(0, rhs)

        def descend() -> tuple[Vector, Vector]:
            left = finest.residual(rhs, x := finest.weight * rhs)
            left *= free
            return x, product(finest.gather, left)

        _, (x, left) = side_by_side(lambda: self._correct_coarse_matrices(before), descend)
        finest.add_coarse(self._solve_coarse(1, left), x)
        x *= free
        return finest.smoothed(rhs, x)

    def _correct_coarse_matrices(self, before: Flags) -> None:
        """`before` is the free set that they stand for."""
        if not len(changed := np.flatnonzero((free := self._free) != before)):
            return
        rows = self._M[changed].tocoo()
        i, j = changed[rows.row], rows.col
        values = rows.data * (1.0 * (free[i] & free[j]) - (before[i] & before[j]))
        mirrored = free[j] == before[j]  # the others are in their own rows already
        i, j, values = np.r_[i, j[mirrored]], np.r_[j, i[mirrored]], np.r_[values, values[mirrored]]
        for finer, level in zip(self._levels, self._levels[1:], strict=False):
            i, j, size = finer.label[i], finer.label[j], len(level.weight)
            level.add(sp.csr_array((values, (i, j)), (size, size)))
        self._inverse = self._levels[-1].dense_inverse()

    def _solve_coarse(self, depth: int, rhs: Vector) -> Vector:
        x = self._cycle(depth, rhs)
        if depth + 1 < len(self._levels):
            x += self._cycle(depth, self._levels[depth].residual(rhs, x))
        return x

    def _cycle(self, depth: int, rhs: Vector) -> Vector:
        if depth == len(self._levels) - 1:
            return np.einsum("ij,j", self._inverse, rhs)
        level = self._levels[depth]
        x = level.smoothed(rhs, level.weight * rhs)
        left = product(level.gather, level.residual(rhs, x))
        level.add_coarse(self._solve_coarse(depth + 1, left), x)
        return level.smoothed(rhs, level.smoothed(rhs, x))
