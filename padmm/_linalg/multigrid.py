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
from padmm._kernels.arrays import Csr, Flags, Vector, empty_csr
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
from padmm._linalg.products import product, row_lengths
from padmm._run.team import Run

_COARSEST = 150  # unknowns
_LEAST_SHRINKING = 2.5  # of the entries from level to level; each is visited twice as often
_SMOOTH = 0.05  # the constant vector's curvature, against the diagonal


def is_like_laplacian(M: Csr, diagonal: Vector) -> bool:
    """Whether the constant vector has little curvature, so that aggregates can stand for it."""
    return bool((diagonal > 0).all() and -1e-12 <= M.values.sum() / diagonal.sum() < _SMOOTH)


def _summed(M: sp.csr_array, label: NDArray[np.int64], count: int) -> sp.csr_array:
    """Over the rows and the columns of each aggregate."""
    size, narrow = len(label), M.indices.dtype
    places = label.astype(narrow), np.arange(size + 1, dtype=narrow)
    spread = sp.csr_array((np.ones(size), *places), (size, count))
    return (spread.T.tocsr() @ M @ spread).sorted_indices()


def _hierarchy(M: Csr) -> tuple[list[Csr], list[NDArray[np.int64]]]:
    """The matrix of each level, and the aggregate of each unknown above the coarsest."""
    matrices, size = [M], len(M.starts) - 1
    labels: list[NDArray[np.int64]] = []
    while not labels or size > _COARSEST:
        count = aggregate(M, label := np.full(size, -1, np.int64))
        coarse = _summed(to_scipy(M, size), label, count)
        if coarse.nnz * _LEAST_SHRINKING >= len(M.values):
            raise np.linalg.LinAlgError("The matrix fills in as it coarsens.")
        M, size = from_scipy(coarse), count
        matrices.append(M)
        labels.append(label)
    return matrices, labels


def _block_diagonal(blocks: list[Csr], firsts: list[int]) -> Csr:
    columns = [block.columns + np.uint32(k) for block, k in zip(blocks, firsts, strict=False)]
    starts = np.concatenate([[0], *map(row_lengths, blocks)]).cumsum().astype(np.uint64)
    return Csr(starts, np.concatenate(columns), np.concatenate([block.values for block in blocks]))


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

    def __init__(self, M: Csr) -> None:
        size = len(M.starts) - 1
        (matrices, labels), self._weight = _hierarchy(M), _weights(M)
        self._M, self._free = to_scipy(M, size), np.ones(size, bool)
        ends = np.cumsum([0, *(len(matrix.starts) - 1 for matrix in matrices)]).tolist()
        total, self._coarsest = ends[-1], slice(*ends[-2:])
        parent = np.concatenate([label + end for label, end in zip(labels, ends[1:], strict=False)])
        members = sp.csc_array((np.ones(len(parent)), parent, np.arange(len(parent) + 1))).tocsr()
        parent = np.r_[parent, ends[-2] : total].astype(np.uint32)  # the coarsest are their own
        coarse = _block_diagonal([empty_csr(size), *matrices[1:]], ends)
        weight = np.concatenate([self._weight, *map(_weights, matrices[1:])])
        stale, vectors = np.zeros(total, bool), np.zeros((3, total))
        self._levels = Levels(M, coarse, from_scipy(members), parent, weight, stale, *vectors)
        self._passes = np.array(list(_passes(list(pairwise(ends)))), np.int64).ravel()
        self._invert_coarsest()
        self.cycle_work = sum(
            2**depth * (2 + 2 * (depth > 0)) * (len(matrix.values) + 3 * len(matrix.starts))
            for depth, matrix in enumerate(matrices)
        )

    def solve(self, rhs: Vector, free: Flags, out: Vector, run: Run) -> None:
        """One W-cycle, which is symmetric. `out` is zero outside the free set."""
        levels, changed = self._levels, np.flatnonzero(free != self._free)
        if len(changed):
            levels.weight[changed], self._free = self._weight[changed] * free[changed], free
            levels.stale[levels.parent[self._M[changed].indices]] = True
            refresh(levels)
            self._invert_coarsest()
        run(run_passes, levels, self._passes, self._inverse, rhs, out)

    def _invert_coarsest(self) -> None:
        """A shift keeps it finite where no limit holds a singular matrix."""
        levels, own = self._levels, self._coarsest
        root = np.sqrt(levels.weight[own])
        rows = levels.coarse._replace(starts=levels.coarse.starts[own.start :])
        M, entries = np.zeros((len(root), len(root))), slice(rows.starts[0], None)
        row = np.arange(len(root)).repeat(row_lengths(rows))
        M[row, rows.columns[entries] - own.start] = rows.values[entries]
        scaled = root[:, None] * M * root + 1e-8 * np.eye(len(root))
        factor = scipy.linalg.cho_factor(scaled, check_finite=False)
        inverse = root[:, None] * scipy.linalg.cho_solve(factor, np.diag(root), check_finite=False)
        self._inverse = inverse.ravel()
