"""Eight doubles held in vector registers, and control over how loops are compiled.

LLVM splits the eight lanes over whatever registers the processor has. Nothing here checks bounds
or wraps a negative index, and all of it is callable from compiled code only.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from padmm._kernels.compiler.emitting import declared, operation

# Casts for indices. `natural` spares Numba's test for a negative one; `signed` keeps a variable
# to one type, which spares a second compilation of whatever it is passed to.
natural = cast(Callable[[Any], int], np.uint32)
signed = cast(Callable[[Any], int], np.int64)

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):
    pass


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_LANES = _LanesType("padmm.lanes")
_ARRAY = types.float64[::1]


def _address(builder: Any, data: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _pick(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, len(lanes))(lanes))


def _splat(builder: Any, value: Any) -> Any:
    return _pick(builder, builder.insert_element(_VECTOR(None), value, _INDEX(0)), [0] * LANES)


def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
    fused = declared(builder, kind, f"llvm.fmuladd.v{LANES}f64")
    return builder.call(fused, [a, b, c])


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """The value in every lane."""
    return operation(_LANES(types.float64), _splat)


@intrinsic
def load(_: Any, array: Any, i: Any) -> Any:
    """array[i : i + 8]"""
    return operation(
        _LANES(_ARRAY, types.int64), lambda b, data, i: b.load(_address(b, data, i), align=8)
    )


@intrinsic
def spread(_: Any, array: Any, i: Any) -> Any:
    """array[i] in every lane."""
    return operation(
        _LANES(_ARRAY, types.int64), lambda b, data, i: _splat(b, b.load(b.gep(data, [i])))
    )


@intrinsic
def store(_: Any, array: Any, i: Any, vector: Any) -> Any:
    """array[i : i + 8] = vector"""
    return operation(
        types.none(_ARRAY, types.int64, _LANES),
        lambda b, data, i, vector: b.store(vector, _address(b, data, i), align=8),
    )


@intrinsic
def add_to(_: Any, array: Any, i: Any, vector: Any) -> Any:
    """array[i : i + 8] += vector"""

    def emit(builder: Any, data: Any, i: Any, vector: Any) -> None:
        address = _address(builder, data, i)
        builder.store(builder.fadd(builder.load(address, align=8), vector), address, align=8)

    return operation(types.none(_ARRAY, types.int64, _LANES), emit)


@intrinsic
def times(_: Any, a: Any, b: Any) -> Any:
    """a * b"""
    return operation(_LANES(_LANES, _LANES), lambda builder, a, b: builder.fmul(a, b))


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c"""
    return operation(_LANES(_LANES, _LANES, _LANES), _multiply_add)


@intrinsic
def lane_sum(_: Any, vector: Any) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        while half := vector.type.count // 2:
            lanes = list(range(2 * half))
            low, high = _pick(builder, vector, lanes[:half]), _pick(builder, vector, lanes[half:])
            vector = builder.fadd(low, high)
        return builder.extract_element(vector, _INDEX(0))

    return operation(types.float64(_LANES), emit)


@intrinsic
def substitute(_: Any, vector: Any, triangle: Any) -> Any:
    """For k = 0, ..., 6 in turn: vector += vector[k] * triangle[8k : 8k + 8]."""

    def emit(builder: Any, vector: Any, data: Any) -> Any:
        for k in range(LANES - 1):
            row = builder.load(_address(builder, data, _INDEX(k * LANES)), align=8)
            vector = _multiply_add(builder, _pick(builder, vector, [k] * LANES), row, vector)
        return vector

    return operation(_LANES(_LANES, _ARRAY), emit)


@intrinsic
def plain_loops(_: Any) -> Any:
    """Keep LLVM from unrolling or vectorising the calling function's loops.

    Loops of a few turns then run faster, and all compile sooner. With AVX-512 LLVM would vectorise
    even for size, by gather instructions that make a short sparse row three times as slow.
    """

    def emit(builder: Any) -> None:
        attributes = builder.function.attributes
        attributes.add("optsize")
        if "alwaysinline" not in attributes:  # a caller's settings would take over
            attributes.add("noinline")
            attributes.add("noimplicitfloat")

    return operation(types.none(), emit)


@intrinsic
def vector_loops(_: Any) -> Any:
    """Keep the calling function out of callers with `plain_loops`, where it would not vectorise."""
    return operation(types.none(), lambda builder: builder.function.attributes.add("noinline"))
