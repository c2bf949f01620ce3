"""The decorators that every compiled function uses.

Kernels cannot allocate or return arrays to Python: the shortcuts leave out Numba's run time.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

from padmm._kernels.compiler.versions import SHORTCUTS

Function = TypeVar("Function", bound=Callable[..., Any])

# Full fastmath would remove the tests for inf and NaN.
_REORDER = {"contract", "reassoc"}


def _plainly(function: Callable[..., Any], from_python: bool, **options: Any) -> Any:
    """With Numba's public options alone."""
    try:
        return njit(cache=from_python, **options)(function)
    except RuntimeError:  # no folder is writable
        return njit(**options)(function)


if SHORTCUTS:
    from padmm._kernels.compiler.shortcuts import with_shortcuts as _compile
else:
    _compile = _plainly


def _decorator(from_python: bool, **options: Any) -> Callable[[Function], Function]:
    # Left unset, `forceinline` would be inherited from whichever caller is compiled first.
    options = {"nogil": True, "error_model": "numpy", "forceinline": False} | options

    def decorate(function: Function) -> Function:
        return cast(Function, _compile(function, from_python, **options))

    return decorate


# Callable from Python and from compiled code, and cached on disk.
kernel = _decorator(True, fastmath=_REORDER)
# The same, with floating-point operations done exactly as written.
exact_kernel = _decorator(True, fastmath=False)
# Callable from compiled code only, which makes it much quicker to compile.
inner = _decorator(False, fastmath=_REORDER)
# The same, for a few lines in a hot loop.
inline = _decorator(False, fastmath=_REORDER, forceinline=True)
# Callable from compiled code only, with floating-point operations done exactly as written.
exact_inner = _decorator(False, fastmath=False)
# `inline`, with sums taken in order, so that LLVM does not vectorise a loop over a sparse row.
ordered_inline = _decorator(False, fastmath={"contract"}, forceinline=True)
