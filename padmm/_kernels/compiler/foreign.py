"""Atomic operations, and calls of C and Fortran routines from compiled code.

A routine's address is passed as data, so that it stays out of the disk cache.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from padmm._kernels.compiler.emitting import operation


def _call(builder: Any, address: Any, arguments: list[Any]) -> None:
    kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
    builder.call(builder.inttoptr(address, kind.as_pointer()), arguments)


@intrinsic
def atomic_read(_: Any, array: Any, i: Any) -> Any:
    return operation(
        types.int64(array, types.int64),
        lambda builder, data, i: builder.load_atomic(builder.gep(data, [i]), "acquire", 8),
    )


@intrinsic
def atomic_increment(_: Any, array: Any, i: Any) -> Any:
    """Returns the value before."""
    return operation(
        types.int64(array, types.int64),
        lambda builder, data, i: builder.atomic_rmw(
            "add", builder.gep(data, [i]), i.type(1), "acq_rel"
        ),
    )


@intrinsic
def call_with_int(_: Any, address: Any, argument: Any) -> Any:
    return operation(
        types.none(types.int64, types.int32),
        lambda builder, address, argument: _call(builder, address, [argument]),
    )
