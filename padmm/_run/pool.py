"""Further starts, side by side on threads."""

import threading
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from padmm._data.options import Cancellation
from padmm._run.monitor import Monitor

Found = TypeVar("Found")


class _Abandoned(threading.Event):
    """Also set when the caller's own event is."""

    def __init__(self, cancel: Cancellation | None) -> None:
        super().__init__()
        self._cancel = cancel

    def is_set(self) -> bool:
        return super().is_set() or (self._cancel is not None and self._cancel.is_set())


def run_starts(
    descend: Callable[[int, Monitor], Found], count: int, parent: Monitor
) -> Generator[Found, None, None]:
    """descend(number, monitor) for each number below `count`, in order. Raises LimitReached.

    Each has an equal share of the iterations left, and adds what it spent to the parent's counts.
    If it depends on its number alone, threads change no answer. Close the iterator when done.
    """
    options, abandoned = parent.options, _Abandoned(parent.options.cancel)
    iterations = (options.max_iter - parent.nit) // count

    def run(number: int) -> tuple[Found, Monitor]:
        monitor = parent.quiet_child(max_iter=iterations, cancel=abandoned, threads=1)
        return descend(number, monitor), monitor

    pool = ThreadPoolExecutor(options.threads)  # it starts no thread before its first task
    try:
        for found, spent in (map if options.threads == 1 else pool.map)(run, range(count)):
            parent.nit += spent.nit
            parent.factorizations += spent.factorizations
            yield found
            parent.check_clock()
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)
