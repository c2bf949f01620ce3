"""Further starts, side by side on threads."""

from collections.abc import Callable, Generator
from contextlib import closing
from functools import partial
from typing import TypeVar

from padmm._data.result import Status
from padmm._run.endings import LimitReached
from padmm._run.monitor import Monitor
from padmm._run.spread import spreading
from padmm._run.tasks import Pool

Best = TypeVar("Best")
Found = TypeVar("Found")

_ROUND = 8  # starts that go from the same best point, and so can run side by side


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
    limit, pool = parent.options.max_iter, Pool(threads, parent.options.cancel)

    def run(origin: Best, number: int) -> tuple[Found, Monitor]:
        monitor = parent.quiet_child(max_iter=limit - parent.nit, cancel=pool.cancel, threads=1)
        with spreading(1):  # the same on the calling thread as on a helper
            return attempt(number, origin, monitor), monitor

    with pool:
        for first in range(0, len(numbers), _ROUND):
            with closing(pool.map(partial(run, best()), numbers[first : first + _ROUND])) as ends:
                for found, spent in ends:
                    # On a thread it may have been allowed more than is left by now.
                    parent.nit = min(parent.nit + spent.nit, limit)
                    if parent.nit == limit:
                        raise LimitReached(Status.ITERATION_LIMIT)
                    parent.factorizations += spent.factorizations
                    yield found
                    parent.check_clock()
