"""Further starts, side by side on threads."""

import threading
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeVar

from padmm._data.options import Cancellation
from padmm._data.result import Status
from padmm._run.endings import LimitReached
from padmm._run.monitor import Monitor

Best = TypeVar("Best")
Found = TypeVar("Found")

_ROUND = 8  # starts that go from the same best point, and so can run side by side


class Abandoned(threading.Event):
    """Also set when the caller's own event is."""

    def __init__(self, cancel: Cancellation | None) -> None:
        super().__init__()
        self._cancel = cancel

    def is_set(self) -> bool:
        return super().is_set() or (self._cancel is not None and self._cancel.is_set())


def run_starts(
    attempt: Callable[[int, Best, Monitor], Found],
    numbers: range,
    best: Callable[[], Best],
    parent: Monitor,
    threads: int,
) -> Generator[Found, None, None]:
    """attempt(number, best(), monitor) for each number, in order. Raises LimitReached.

    `best` is asked once a round. Nothing depends on the threads or on how many numbers follow,
    so more starts only add to what fewer find. What an attempt spends is added to the parent's
    counts. Close the iterator when done.
    """
    limit, abandoned = parent.options.max_iter, Abandoned(parent.options.cancel)

    def run(origin: Best, number: int) -> tuple[Found, Monitor]:
        monitor = parent.quiet_child(max_iter=limit - parent.nit, cancel=abandoned, threads=1)
        return attempt(number, origin, monitor), monitor

    pool = ThreadPoolExecutor(threads)  # it starts no thread before its first task
    spread = map if threads == 1 or len(numbers) == 1 else pool.map
    try:
        for first in range(0, len(numbers), _ROUND):
            for found, spent in spread(partial(run, best()), numbers[first : first + _ROUND]):
                # On a thread it may have been allowed more than is left by now.
                parent.nit = min(parent.nit + spent.nit, limit)
                if parent.nit == limit:
                    raise LimitReached(Status.ITERATION_LIMIT)
                parent.factorizations += spent.factorizations
                yield found
                parent.check_clock()
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)
