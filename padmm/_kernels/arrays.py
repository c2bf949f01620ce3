"""The array layouts that kernels share, and small vector helpers."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from padmm._kernels.compiler.jit import inline, inner
from padmm._kernels.compiler.lanes import vector_loops

Vector = NDArray[np.float64]
Indices = NDArray[np.uint32]
Offsets = NDArray[np.uint64]
Flags = NDArray[np.bool_]
State = NDArray[Any]  # a record array of length one


class Csr(NamedTuple):
    """Compressed rows, with sorted columns and no duplicates.

    Unsigned types spare Numba's test for negative indices. Offsets are always 64 bits wide, so
    one compiled version serves any number of nonzeros.
    """

    starts: Offsets  # (rows + 1,)
    columns: Indices  # (nonzeros,)
    values: Vector  # (nonzeros,)


class Problem(NamedTuple):
    """min x'Px/2 + q'x  s.t.  row_lb <= Ax <= row_ub,  lb <= x <= ub. Absent limits are ±inf."""

    P: Csr  # (n, n), both triangles
    q: Vector  # (n,)
    A: Csr  # (m, n)
    row_lb: Vector  # (m,)
    row_ub: Vector  # (m,)
    lb: Vector  # (n,)
    ub: Vector  # (n,)


class Model(NamedTuple):
    """A problem beside its scaled copy.

    x = column_scale * scaled x,  y = row_scale * scaled y / cost_scale,  scaled f = cost_scale * f.
    """

    given: Problem
    scaled: Problem
    At: Csr  # the transpose of scaled.A
    column_scale: Vector  # (n,)
    row_scale: Vector  # (m,)
    cost_scale: float


# What a primal step's loop reports when it returns.
RUNNING = 0  # its allowance of work or iterations is used up
SOLVED = 1  # the KKT check accepted a point
STALLED = 2  # it has stopped making progress
DIVERGED = 3  # x or y runs away, or is no longer finite


def empty_csr(rows: int) -> Csr:
    return Csr(np.zeros(rows + 1, np.uint64), np.empty(0, np.uint32), np.empty(0))


@inline
def clip(value: float, lower: float, upper: float) -> float:
    """A NaN stays a NaN."""
    value = lower if value < lower else value
    return upper if value > upper else value


@inner
def copy(source: Vector, target: Vector) -> None:
    vector_loops()
    for i in range(len(source)):
        target[i] = source[i]


@inner
def fill(target: Vector, value: float) -> None:
    vector_loops()
    for i in range(len(target)):
        target[i] = value


@inner
def subtract(factor: float, source: Vector, target: Vector) -> None:
    vector_loops()
    for k in range(len(target)):
        target[k] -= factor * source[k]


@inner
def dot(a: Vector, b: Vector) -> float:
    vector_loops()
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total
