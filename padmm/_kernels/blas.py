"""Dense products through SciPy's BLAS, from compiled code."""

from typing import NamedTuple

import numpy as np
from numba.extending import get_cython_function_address

from padmm._kernels.arrays import Vector
from padmm._kernels.compiler.foreign import call_by_reference
from padmm._kernels.compiler.jit import inline

_LOWER, _PLAIN, _TRANSPOSED = map(ord, "LNT")


class Dense(NamedTuple):
    """A row-major matrix, which BLAS sees as its transpose. No values: the matrix is elsewhere."""

    values: Vector
    routine: int  # an address is data, so it stays out of the disk cache


def new_dense(values: Vector, symmetric: bool) -> Dense:
    if not len(values):
        return Dense(values, 0)
    name = "dsymv" if symmetric else "dgemv"
    return Dense(values, get_cython_function_address("scipy.linalg.cython_blas", name))


@inline
def add_symmetric_product(M: Dense, x: Vector, out: Vector) -> None:
    """out += M @ x, from one triangle."""
    n, one = len(x), np.int64(1)
    call_by_reference(M.routine, (np.int64(_LOWER), n, 1.0, M.values, n, x, one, 1.0, out, one))


@inline
def dense_product(M: Dense, x: Vector, out: Vector) -> None:
    """out = M @ x"""
    n, m, one, mode = len(x), len(out), np.int64(1), np.int64(_TRANSPOSED)
    call_by_reference(M.routine, (mode, n, m, 1.0, M.values, n, x, one, 0.0, out, one))


@inline
def add_transposed_product(M: Dense, y: Vector, out: Vector) -> None:
    """out += M.T @ y"""
    n, m, one, mode = len(out), len(y), np.int64(1), np.int64(_PLAIN)
    call_by_reference(M.routine, (mode, n, m, 1.0, M.values, n, y, one, 1.0, out, one))
