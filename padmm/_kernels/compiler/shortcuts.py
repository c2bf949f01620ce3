"""Compiles a function the quick way. It is imported only on a Numba that has been tested.

Reference counting is off (`_nrt=False`), so passing a named tuple of arrays costs no atomic
operations.
"""

from collections.abc import Callable
from typing import Any

from numba import njit

from padmm._kernels.compiler.cache import KernelCache
from padmm._kernels.compiler.dispatch import shorten_calls
from padmm._kernels.compiler.pipeline import LeanCompiler, LinkOnlyCompiler


def with_shortcuts(function: Callable[..., Any], from_python: bool, **options: Any) -> Any:
    options |= {"_nrt": False, "no_cfunc_wrapper": True}
    if not from_python:
        return njit(no_cpython_wrapper=True, pipeline_class=LinkOnlyCompiler, **options)(function)
    dispatcher = njit(pipeline_class=LeanCompiler, **options)(function)
    dispatcher._cache = KernelCache(function)
    shorten_calls(dispatcher, function)
    return dispatcher
