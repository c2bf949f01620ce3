"""A hint that brings one array element into the cache ahead of its use."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from padmm._kernels.compiler.emitting import declared, operation

_BYTES, _INT = ir.IntType(8).as_pointer(), ir.IntType(32)


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """prefetch(array, index), for a contiguous vector. It never faults and has no other effect."""

    def emit(builder: Any, data: Any, offset: Any) -> None:
        address = builder.bitcast(builder.gep(data, [offset]), _BYTES)
        kind = ir.FunctionType(ir.VoidType(), [_BYTES] + [_INT] * 3)
        # For reading, into every cache level, as data.
        builder.call(declared(builder, kind, "llvm.prefetch.p0"), [address, *map(_INT, (0, 3, 1))])

    return operation(types.none(array, types.uintp), emit)
