"""A sparse matrix in sliced ELLPACK form, for products that are not held up by short rows.

Compressed rows of a few entries spend their time on mispredicted loop ends, and on one cache miss
after another. Here the rows of a tile are sorted by length, and interleaved in slices of four.
"""

from typing import NamedTuple

import numpy as np

from padmm._kernels.arrays import Csr, Indices, Vector, empty_csr
from padmm._kernels.compiler.jit import inline, inner
from padmm._kernels.compiler.lanes import plain_loops, signed
from padmm._kernels.compiler.prefetch import prefetch
from padmm._kernels.sparse import row_dot

TILE = 1024  # rows, whose results stay in the first cache

_LONG = 32  # entries in a usual row, from which compressed rows are as quick
_CACHED = 100_000  # columns, beyond which x is prefetched
_AHEAD = 128  # entries


class Sliced(NamedTuple):
    """Each row of M is a slice, whose k-th entry belongs to rows[4 * slice + k % 4]."""

    M: Csr
    rows: Indices  # empty if M is the matrix itself


def unsliced(M: Csr) -> Sliced:
    return Sliced(M, empty_csr(0).columns)


def sliced(M: Csr) -> Sliced:
    """Rows are padded with zeros to the longest of their slice."""
    starts = M.starts.view(np.int64)
    if len(M.values) >= _LONG * (count := len(starts) - 1):
        return unsliced(M)
    lengths = np.r_[np.diff(starts), np.zeros(-count % 4, np.int64)]
    rows = np.lexsort((lengths, np.arange(len(lengths)) // TILE))
    slices, first = np.r_[0, 4 * lengths[rows[3::4]].cumsum()], np.empty(len(rows), np.int64)
    first[rows] = (slices[:-1, None] + np.arange(4)).ravel()
    places = (first[:count] - 4 * starts[:-1]).repeat(lengths[:count]) + 4 * np.arange(starts[-1])
    columns, values = np.zeros(slices[-1] + _AHEAD, np.uint32), np.zeros(slices[-1])
    columns[places], values[places] = M.columns, M.values
    M = Csr(slices.astype(np.uint64), columns, values)
    return Sliced(M, rows.clip(max=count - 1).astype(np.uint32))


@inline
def _term(M: Csr, k: int, x: Vector) -> float:
    return M.values[np.uint64(k)] * x[M.columns[np.uint64(k)]]


@inner
def add_product(matrix: Sliced, x: Vector, out: Vector, start: int, stop: int) -> None:
    """out[start:stop] += M[start:stop] @ x. If M is sliced, that is a tile."""
    plain_loops()
    M, rows = matrix
    if not len(rows):
        for i in range(start, stop):
            out[np.uint64(i)] += row_dot(M, i, x)
        return
    for i in range(start, stop, 4):
        a = b = c = d = 0.0
        k, end = signed(M.starts[np.uint64(i // 4)]), signed(M.starts[np.uint64(i // 4 + 1)])
        while k < end:
            if len(x) > _CACHED:
                prefetch(M.values, k + 2 * _AHEAD)
                prefetch(M.columns, k + 4 * _AHEAD)
                prefetch(x, M.columns[np.uint64(k + _AHEAD)])
                prefetch(x, M.columns[np.uint64(k + _AHEAD + 2)])
            a, b = a + _term(M, k, x), b + _term(M, k + 1, x)
            c, d, k = c + _term(M, k + 2, x), d + _term(M, k + 3, x), k + 4
        out[rows[np.uint64(i)]] += a
        out[rows[np.uint64(i + 1)]] += b
        out[rows[np.uint64(i + 2)]] += c
        out[rows[np.uint64(i + 3)]] += d
