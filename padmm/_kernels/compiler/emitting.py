"""Helpers for intrinsics, on Numba's extension interface and llvmlite."""

from typing import Any

from llvmlite import ir
from numba import types


def plain_value(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """An array becomes the pointer to its data."""
    is_array = isinstance(kind, types.Array)
    return context.make_array(kind)(context, builder, value).data if is_array else value


def operation(signature: Any, emit: Any) -> tuple[Any, Any]:
    """What `intrinsic` expects. `emit` gets the builder and the arguments, arrays as pointers."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        pairs = zip(signature.args, arguments, strict=True)
        result = emit(builder, *(plain_value(context, builder, *pair) for pair in pairs))
        return context.get_dummy_value() if signature.return_type == types.none else result

    return signature, generate


def declared(builder: Any, kind: ir.FunctionType, name: str) -> ir.Function:
    return builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
