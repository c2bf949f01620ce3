"""Sixteen singles held in vector registers, with + - * / lane by lane.

An array of packs is a float32 array of shape (count, 16). Nothing here checks bounds, and all of it
is callable from compiled code only.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from padmm._kernels.compiler.emitting import operation

Pack = Any
WIDTH = 16
_VECTOR, _INDEX = ir.VectorType(ir.FloatType(), WIDTH), ir.IntType(32)


class _PackType(types.Type):
    pass


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_PACK, _PACKS = _PackType("padmm.pack"), types.float32[:, ::1]


def _define(function: Any, instruction: str) -> None:
    @type_callable(function)
    def _(_: Any) -> Any:
        return lambda a, b: _PACK if a == b == _PACK else None

    @lower_builtin(function, _PackType, _PackType)
    def _(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=("contract",))


for _name, _instruction in ("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv"):
    _define(getattr(operator, _name), _instruction)


def _address(builder: Any, data: Any, i: Any) -> Any:
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [i])


@intrinsic
def every(_: Any, value: Any) -> Any:
    """The value in every lane."""

    def emit(builder: Any, value: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), value, _INDEX(0))
        return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, WIDTH)(None))

    return operation(_PACK(types.float32), emit)


@intrinsic
def read(_: Any, packs: Any, i: Any) -> Any:
    """packs[i]"""
    return operation(
        _PACK(_PACKS, types.int64), lambda b, data, i: b.load(_address(b, data, i), align=4)
    )


@intrinsic
def write(_: Any, packs: Any, i: Any, pack: Any) -> Any:
    """packs[i] = pack"""
    return operation(
        types.none(_PACKS, types.int64, _PACK),
        lambda b, data, i, pack: b.store(pack, _address(b, data, i), align=4),
    )


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` where a < b"""
    return operation(
        _PACK(_PACK, _PACK, _PACK, _PACK),
        lambda builder, a, b, *choices: builder.select(builder.fcmp_ordered("<", a, b), *choices),
    )
