"""Products with a compressed-row matrix, and its transpose."""

import numpy as np

from padmm._kernels.arrays import Csr, Vector
from padmm._kernels.compiler.jit import inline, inner, kernel, ordered_inline
from padmm._kernels.compiler.lanes import plain_loops, vector_loops

# From this length on, a row whose columns are consecutive is worth a vectorised dense loop.
_DENSE_RUN = 16


@inline
def _is_dense_run(M: Csr, start: np.uint64, stop: np.uint64) -> bool:
    last, length = np.int64(stop) - 1, np.int64(stop - start)
    return bool(length >= _DENSE_RUN and M.columns[last] - M.columns[start] == length - 1)


@inner
def _dense_dot(values: Vector, x: Vector) -> float:
    vector_loops()
    total = 0.0
    for k in range(len(values)):
        total += values[k] * x[k]
    return total


@inner
def _dense_add(values: Vector, factor: float, out: Vector) -> None:
    vector_loops()
    for k in range(len(values)):
        out[k] += factor * values[k]


@ordered_inline
def row_dot(M: Csr, i: int, x: Vector) -> float:
    """M[i] @ x"""
    start, stop = M.starts[np.uint64(i)], M.starts[np.uint64(i + 1)]
    if _is_dense_run(M, start, stop):
        return _dense_dot(M.values[start:stop], x[M.columns[start] :])
    total = 0.0
    while start < stop:
        total += M.values[start] * x[M.columns[start]]
        start += np.uint64(1)
    return total


@inline
def add_row(M: Csr, i: int, factor: float, out: Vector) -> None:
    """out += factor * M[i]"""
    start, stop = M.starts[np.uint64(i)], M.starts[np.uint64(i + 1)]
    if _is_dense_run(M, start, stop):
        _dense_add(M.values[start:stop], factor, out[M.columns[start] :])
        return
    while start < stop:
        out[M.columns[start]] += factor * M.values[start]
        start += np.uint64(1)


@kernel
def multiply(M: Csr, x: Vector, out: Vector) -> None:
    """out = M @ x"""
    for i in range(len(out)):
        out[i] = row_dot(M, i, x)


@kernel
def _transpose_into(M: Csr, out: Csr) -> None:
    plain_loops()
    # out.starts is zero on entry. Filling backwards turns each row's end into its start.
    for column in M.columns:
        out.starts[column] += np.uint64(1)
    for j in range(1, len(out.starts)):
        out.starts[j] += out.starts[j - 1]
    for i in range(len(M.starts) - 2, -1, -1):
        for k in range(M.starts[i], M.starts[i + 1]):
            place = out.starts[M.columns[k]] - np.uint64(1)
            out.starts[M.columns[k]] = place
            out.columns[place], out.values[place] = i, M.values[k]


def transpose(M: Csr, width: int) -> Csr:
    """The transpose of a matrix with `width` columns."""
    out = Csr(np.zeros(width + 1, np.uint64), np.empty_like(M.columns), np.empty_like(M.values))
    _transpose_into(M, out)
    return out
