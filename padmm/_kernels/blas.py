"""Dense products through SciPy's BLAS, from compiled code."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from padmm._kernels.arrays import Vector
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


@intrinsic
def _call_by_reference(_: Any, address: Any, values: Any) -> Any:
    """Fortran's convention. On a little-endian machine an int64 serves as any narrower type."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointers = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else cgutils.alloca_once_value(builder, value)
            for kind, value in zip(values, cgutils.unpack_tuple(builder, arguments[1]), strict=True)
        ]
        kind = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), pointers)
        return context.get_dummy_value()

    return types.void(types.int64, values), generate


@inline
def add_symmetric_product(M: Dense, x: Vector, out: Vector) -> None:
    """out += M @ x, from one triangle."""
    n, one = len(x), np.int64(1)
    _call_by_reference(M.routine, (np.int64(_LOWER), n, 1.0, M.values, n, x, one, 1.0, out, one))


@inline
def dense_product(M: Dense, x: Vector, out: Vector) -> None:
    """out = M @ x"""
    n, m, one, mode = len(x), len(out), np.int64(1), np.int64(_TRANSPOSED)
    _call_by_reference(M.routine, (mode, n, m, 1.0, M.values, n, x, one, 0.0, out, one))


@inline
def add_transposed_product(M: Dense, y: Vector, out: Vector) -> None:
    """out += M.T @ y"""
    n, m, one, mode = len(out), len(y), np.int64(1), np.int64(_PLAIN)
    _call_by_reference(M.routine, (mode, n, m, 1.0, M.values, n, y, one, 1.0, out, one))
