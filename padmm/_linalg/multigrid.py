"""Aggregation multigrid for a matrix like a Laplacian, on a set of free variables that changes.

A coarse unknown moves the free members of its aggregate as one. So a change of the free set alters
only nearby rows of each coarse matrix, and the hierarchy is corrected, never built again.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from numpy.typing import NDArray

from padmm._data.matrices import from_scipy, to_scipy
from padmm._kernels.arrays import Csr, Flags, Vector
from padmm._kernels.conjugate.aggregation import aggregate
from padmm._kernels.conjugate.cycle import (
    BEGIN,
    INVERT,
    JACOBI,
    PROLONG,
    RESTRICT,
    SMOOTH,
    Levels,
    refresh,
    run_passes,
)
from padmm._linalg.products import product
from padmm._run.team import FlexibleTeam

_COARSEST = 150  # unknowns
_LEAST_SHRINKING = 2.5  # of the entries from level to level; each is visited twice as often
_SMOOTH = 0.05  # the constant vector's curvature, against the diagonal


def is_like_laplacian(M: Csr, diagonal: Vector) -> bool:
    """Whether the constant vector has little curvature, so that aggregates can stand for it."""
    return bool((diagonal > 0).all() and -1e-12 <= M.values.sum() / diagonal.sum() < _SMOOTH)


def _coarsened(M: Csr) -> tuple[NDArray[np.int64], sp.csr_array]:
    """The aggregate of each unknown, and the next level's matrix."""
    size = len(M.starts) - 1
    count = aggregate(M, label := np.full(size, -1, np.int64))
    spread = sp.csr_array((np.ones(size), label, np.arange(size + 1)), (size, count))
    coarse = (spread.T.tocsr() @ to_scipy(M, size) @ spread).sorted_indices()
    if coarse.nnz * _LEAST_SHRINKING > len(M.values):
        raise np.linalg.LinAlgError("The matrix fills in as it coarsens.")
    return label, coarse


def _weights(M: Csr) -> Vector:
    sums = product(M._replace(values=abs(M.values)), np.ones(len(M.starts) - 1))
    return JACOBI / np.where(sums > 0, sums, np.inf)


def _passes(ranges: list[tuple[int, int]], depth: int = 0, again: bool = False) -> Iterator[tuple]:
    """A W-cycle. A coarse level smooths twice on each side, and goes on `again` from its x."""
    own = ranges[depth]
    if depth == len(ranges) - 1:
        yield from [(INVERT, *own, False)] * (not again)
        return
    yield SMOOTH if again else BEGIN, *own, False
    if depth:
        yield SMOOTH, *own, True
    yield RESTRICT, *ranges[depth + 1], not depth
    yield from _passes(ranges, depth + 1)
    yield from _passes(ranges, depth + 1, again=True)
    yield PROLONG, *own, not depth
    if depth:
        yield SMOOTH, *own, False
    yield SMOOTH, *own, True


class Multigrid:
    """Its methods raise LinAlgError if the matrix does not coarsen, or is not convex."""

    def __init__(self, M: Csr, team: FlexibleTeam) -> None:
        self._team, size = team, len(M.starts) - 1
        self._M, self._free, self._weight = to_scipy(M, size), np.ones(size, bool), _weights(M)
        matrices, parents, ends = [self._M], [], [0, size]
        while len(matrices) == 1 or matrices[-1].shape[0] > _COARSEST:
            label, coarse = _coarsened(from_scipy(matrices[-1]) if parents else M)
            matrices.append(coarse)
            parents.append(ends[-1] + label)
            ends.append(ends[-1] + coarse.shape[0])
        total, self._coarsest = ends[-1], slice(*ends[-2:])
        parent = np.concatenate([*parents, np.arange(*ends[-2:])])  # the coarsest are their own
        members = sp.csr_array((np.ones(ends[-2]), (parent[: ends[-2]], np.arange(ends[-2]))))
        coarse = from_scipy(sp.block_diag([sp.csr_array((size, size)), *matrices[1:]], "csr"))
        weight = _weights(coarse)
        weight[:size] = self._weight
        tree = from_scipy(members), parent.astype(np.uint32)
        self._levels = Levels(
            M, coarse, *tree, weight, np.zeros(total, bool), *np.zeros((3, total))
        )
        self._passes = np.array(list(_passes(list(pairwise(ends)))), np.int64).ravel()
        self._invert_coarsest()
        self.cycle_work = sum(
            2**depth * (2 + 2 * (depth > 0)) * (matrix.nnz + 3 * matrix.shape[0] + 100)
            for depth, matrix in enumerate(matrices)
        )

    def solve(self, rhs: Vector, free: Flags, out: Vector) -> None:
        """One W-cycle, which is symmetric. `out` is zero outside the free set."""
        levels, changed = self._levels, np.flatnonzero(free != self._free)
        if len(changed):
            levels.weight[changed], self._free = self._weight[changed] * free[changed], free
            levels.stale[levels.parent[self._M[changed].indices]] = True
            refresh(levels)
            self._invert_coarsest()
        self._team.run(run_passes, levels, self._passes, self._inverse, rhs, out)

    def _invert_coarsest(self) -> None:
        """A shift keeps it finite where no limit holds a singular matrix."""
        levels, own = self._levels, self._coarsest
        root = np.sqrt(levels.weight[own])
        M = to_scipy(levels.coarse, own.stop)[own, own].toarray()
        scaled = root[:, None] * M * root + 1e-8 * np.eye(len(root))
        factor = scipy.linalg.cho_factor(scaled, check_finite=False)
        inverse = root[:, None] * scipy.linalg.cho_solve(factor, np.diag(root), check_finite=False)
        self._inverse = inverse.ravel()
