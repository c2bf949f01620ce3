"""The decorators that every compiled function uses.

Reference counting is off (`_nrt=False`). Kernels therefore cannot allocate or return arrays to
Python, and passing a named tuple of arrays costs no atomic operations.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

from padmm._kernels.compiler.cache import KernelCache
from padmm._kernels.compiler.dispatch import shorten_calls
from padmm._kernels.compiler.pipeline import link_only_compiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Full fastmath would remove the tests for inf and NaN.
_REORDER = {"contract", "reassoc"}


def _decorator(from_python: bool, **options: Any) -> Callable[[Function], Function]:
    # Left unset, this would be inherited from whichever caller is compiled first.
    options.setdefault("forceinline", False)
    if not from_python:
        options["pipeline_class"] = link_only_compiler()

    def decorate(function: Function) -> Function:
        dispatcher = njit(
            nogil=True,
            error_model="numpy",
            _nrt=False,
            no_cfunc_wrapper=True,
            no_cpython_wrapper=not from_python,
            **options,
        )(function)
        if from_python:
            dispatcher._cache = KernelCache(function)
            shorten_calls(dispatcher, function)
        return cast(Function, dispatcher)

    return decorate


# Callable from Python and from compiled code, and cached on disk.
kernel = _decorator(True, fastmath=_REORDER)
# The same, with floating-point operations done exactly as written.
exact_kernel = _decorator(True, fastmath=False)
# Callable from compiled code only, which makes it much quicker to compile.
inner = _decorator(False, fastmath=_REORDER)
# The same, for a few lines in a hot loop.
inline = _decorator(False, fastmath=_REORDER, forceinline=True)
