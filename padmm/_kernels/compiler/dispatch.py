"""Calls from Python that skip most of Numba's look-up of argument types.

That look-up visits every array in a named tuple, at up to 30 µs a call, and holds the GIL. Our
named tuples always hold the same types, so their class says enough. Plain arrays are still checked.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core.registry import CPUDispatcher


class Kernel(CPUDispatcher):
    entry_points: dict[tuple, Callable[..., Any]]

    def __call__(self, *arguments: Any) -> Any:
        key = tuple(
            [
                (a.dtype, a.ndim, a.flags.carray) if type(a) is np.ndarray else type(a)
                for a in arguments
            ]
        )
        if (entry_point := self.entry_points.get(key)) is not None:
            return entry_point(*arguments)
        value = super().__call__(*arguments)
        if len(versions := list(self.overloads.values())) == 1:
            self.entry_points[key] = versions[0].entry_point
        return value


def shorten_calls(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Only where there is a named tuple: Numba is quicker than Python on plain arrays."""
    wanted = function.__annotations__.values()
    if type(dispatcher) is CPUDispatcher and any(hasattr(kind, "_fields") for kind in wanted):
        dispatcher.__class__, dispatcher.entry_points = Kernel, {}
