"""Bare pointers, for kernels that carve many arrays out of one.

A pointer is one word where an array is seven, and indexing it tests nothing, so such kernels are
quicker to call and to compile. All of this is callable from compiled code only.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from padmm._kernels.compiler.emitting import declared, operation
from padmm._kernels.compiler.jit import _decorator
from padmm._kernels.compiler.lanes import _INDEX, _LANES, _VECTOR, LANES, _address, _pick

Pointer = Any  # to doubles, unless a comment says otherwise
_DOUBLES = types.CPointer(types.float64)

# `inline`, with floating-point operations done exactly as written, as the interpreter does them.
exact_inline = _decorator(False, fastmath=False, forceinline=True)


@intrinsic
def first(_: Any, array: Any) -> Any:
    """&array[0], of a contiguous array."""
    return operation(types.CPointer(array.dtype)(array), lambda builder, data: data)


@intrinsic
def at(_: Any, pointer: Any, i: Any) -> Any:
    """&pointer[i]"""
    return operation(pointer(pointer, types.int64), lambda builder, p, i: builder.gep(p, [i]))


@intrinsic
def as_integers(_: Any, pointer: Any) -> Any:
    kind = ir.IntType(64).as_pointer()
    return operation(types.CPointer(types.int64)(pointer), lambda b, p: b.bitcast(p, kind))


@intrinsic
def doubles_at(_: Any, address: Any) -> Any:
    """For the caller's own arrays, whose flags would each ask for another signature."""
    kind = ir.DoubleType().as_pointer()
    return operation(_DOUBLES(types.int64), lambda builder, value: builder.inttoptr(value, kind))


@intrinsic
def as_vector(_: Any, pointer: Any, length: Any) -> Any:
    """pointer[:length]. Numba's `carray` needs the run time that kernels leave out."""
    kind = types.float64[::1]

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        array, size = context.make_array(kind)(context, builder), arguments[1].type(8)
        layout = {"shape": [arguments[1]], "strides": [size], "itemsize": size}
        context.populate_array(array, data=arguments[0], meminfo=None, **layout)
        return array._getvalue()

    return kind(_DOUBLES, types.int64), generate


@intrinsic
def fetch(_: Any, pointer: Any, i: Any) -> Any:
    """pointer[i : i + 8]"""
    return operation(
        _LANES(_DOUBLES, types.int64), lambda b, p, i: b.load(_address(b, p, i), align=8)
    )


@intrinsic
def put(_: Any, pointer: Any, i: Any, vector: Any) -> Any:
    """pointer[i : i + 8] = vector"""
    return operation(
        types.none(_DOUBLES, types.int64, _LANES),
        lambda b, p, i, vector: b.store(vector, _address(b, p, i), align=8),
    )


@intrinsic
def plus(_: Any, a: Any, b: Any) -> Any:
    return operation(_LANES(_LANES, _LANES), lambda builder, a, b: builder.fadd(a, b))


@intrinsic
def minus(_: Any, a: Any, b: Any) -> Any:
    return operation(_LANES(_LANES, _LANES), lambda builder, a, b: builder.fsub(a, b))


@intrinsic
def pair_sums(_: Any, a: Any, b: Any) -> Any:
    """a[0] + a[1], a[2] + a[3], ..., b[6] + b[7]"""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        picks = (ir.VectorType(_INDEX, LANES)(list(range(k, 2 * LANES, 2))) for k in (0, 1))
        return builder.fadd(*(builder.shuffle_vector(a, b, pick) for pick in picks))

    return operation(_LANES(_LANES, _LANES), emit)


@intrinsic
def magnitude(_: Any, vector: Any) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(declared(builder, kind, f"llvm.fabs.v{LANES}f64"), [vector])

    return operation(_LANES(_LANES), emit)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@intrinsic
def larger(_: Any, a: Any, b: Any) -> Any:
    return operation(_LANES(_LANES, _LANES), _larger)


@intrinsic
def lane_max(_: Any, vector: Any) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        while half := vector.type.count // 2:
            lanes = list(range(2 * half))
            low, high = _pick(builder, vector, lanes[:half]), _pick(builder, vector, lanes[half:])
            vector = _larger(builder, low, high)
        return builder.extract_element(vector, _INDEX(0))

    return operation(types.float64(_LANES), emit)
