"""Runs a kernel on pointers and lanes as plain Python, which spares a tiny problem the compiler.

A pointer becomes the tail of an array, and a set of lanes an array of eight. A kernel whose
arithmetic is exact gives the bits that it gives compiled.
"""

import functools
import math
import operator
import os
import types
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from padmm._kernels.compiler import lanes, pointers
from padmm._kernels.compiler.lanes import LANES
from padmm._kernels.compiler.versions import SHORTCUTS


def _fold(combine: Callable[[Any, Any], Any], vector: Any) -> Any:
    while half := len(vector) // 2:
        vector = combine(vector[:half], vector[half:])
    return vector[0]


def _larger(a: Any, b: Any) -> Any:
    return np.where(a > b, a, b)


def _pair_sums(a: Any, b: Any) -> Any:
    both = np.concatenate([a, b])
    return both[::2] + both[1::2]


def _put(pointer: Any, i: int, vector: Any) -> None:
    pointer[i : i + LANES] = vector


# NumPy's own logarithm and exponential may round otherwise than the C library's.
_NUMPY = types.SimpleNamespace(
    inf=np.inf,
    nan=np.nan,
    int64=np.int64,
    uint64=np.uint64,
    sqrt=np.sqrt,
    log=lambda x: np.float64(math.log(x)) if x > 0 else np.log(x),
    exp=lambda x: np.float64(math.exp(x)) if x < 700 else np.exp(x),
)
_STAND_INS: dict[int, Any] = {
    id(original): stand_in
    for original, stand_in in (
        (np, _NUMPY),
        (lanes.plain_loops, lambda: None),
        (lanes.splat, lambda value: np.full(LANES, value)),
        (lanes.times, operator.mul),
        (lanes.lane_sum, functools.partial(_fold, operator.add)),
        (pointers.plus, operator.add),
        (pointers.minus, operator.sub),
        (pointers.pair_sums, _pair_sums),
        (pointers.magnitude, abs),
        (pointers.larger, _larger),
        (pointers.lane_max, functools.partial(_fold, _larger)),
        (pointers.first, np.ravel),
        (pointers.doubles_at, lambda absent: np.empty(0)),
        (pointers.at, lambda pointer, i: pointer[i:]),
        (pointers.as_integers, lambda pointer: pointer.view(np.int64)),
        (pointers.as_vector, lambda pointer, length: pointer[:length]),
        (pointers.fetch, lambda pointer, i: pointer[i : i + LANES].copy()),
        (pointers.put, _put),
    )
}


@functools.cache
def _in_python(compiled: Any) -> Callable[..., Any]:
    function = compiled.py_func
    names = {}
    for name in function.__globals__.keys() & function.__code__.co_names:
        value = function.__globals__[name]
        is_compiled = hasattr(value, "py_func")
        names[name] = _in_python(value) if is_compiled else _STAND_INS.get(id(value), value)
    return types.FunctionType(function.__code__, names)


def interpret(kernel: Any, *arguments: Any) -> tuple:
    """The kernel's tuple of numbers, if it returns any."""
    with np.errstate(all="ignore"):
        return tuple(np.asarray(value).item() for value in _in_python(kernel)(*arguments) or ())


def would_compile(kernel: Any, *arguments: Any) -> bool:
    """Whether this call is known to need the compiler, as it is neither loaded nor on disk."""
    if not SHORTCUTS or kernel.overloads:
        return False
    from padmm._kernels.compiler.cache import folders

    name = kernel._cache._file_name(tuple(map(numba.typeof, arguments)), kernel.targetctx)
    return not any(os.path.isfile(folder / name) for folder in folders())
