"""When padmm's kernels were being compiled, so that this time counts as no solve's."""

from collections.abc import Callable
from time import perf_counter
from typing import Any

from numba.core import event

spans: list[tuple[float, float]] = []
on_compile: list[Callable[[], None]] = []  # called as each span begins


class _Listener(event.Listener):
    """Numba compiles in one thread at a time, and callees within their callers."""

    def __init__(self) -> None:
        self._depth, self._began = 0, 0.0

    def on_start(self, happening: Any) -> None:
        if self._depth:
            self._depth += 1
        elif str(happening.data["dispatcher"].py_func.__module__).startswith("padmm."):
            self._depth, self._began = 1, perf_counter()
            for hook in on_compile:
                hook()

    def on_end(self, happening: Any) -> None:
        if self._depth == 1:
            spans.append((self._began, perf_counter()))
        self._depth = max(self._depth - 1, 0)


event.register("numba:compile", _Listener())


def seconds_since(started: float) -> float:
    """The wall-clock time since that reading of `perf_counter`, less what went into compiling."""
    seconds = perf_counter() - started
    if spans and spans[-1][1] > started:
        seconds -= sum(end - max(start, started) for start, end in spans if end > started)
    return seconds
