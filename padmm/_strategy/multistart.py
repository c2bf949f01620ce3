"""Further starts: the one loop behind `starts`, for matrices, operators and functions."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from functools import partial
from itertools import islice
from typing import Protocol, TypeVar

import numpy as np

from padmm._data.point import Point
from padmm._data.result import Status
from padmm._kernels.arrays import Vector
from padmm._primal.paths import Candidate
from padmm._run.endings import LimitReached
from padmm._run.monitor import Monitor
from padmm._run.tasks import Pool

End = TypeVar("End", contravariant=True)

_ROUND = 8  # starts that go from the same best point, and so can run side by side


class Keeper(Protocol[End]):
    """Whoever holds the lowest minimum."""

    def best(self) -> Candidate: ...

    def offer(self, end: End) -> Point:
        """Finish and keep a point that promises a record. Returns the lowest minimum."""


def run_starts(
    keeper: Keeper[End],
    attempt: Callable[[int, Candidate, np.random.Generator, Monitor], End | None],
    numbers: Iterable[int],
    parent: Monitor,
    threads: int = 1,
) -> None:
    """Offer attempt(number, best, rng, monitor) for each number, in order. Raises LimitReached.

    Nothing depends on the threads or on how many numbers follow, so more starts only add to what
    fewer find. What an attempt spends is added to the parent's counts.
    """
    options, waiting = parent.options, iter(numbers)

    def run(origin: Candidate, number: int) -> tuple[End | None, Monitor]:
        left = options.max_iter - parent.nit
        monitor = parent.quiet_child(max_iter=left, cancel=pool.cancel, threads=1)
        rng = np.random.default_rng([options.seed, number])
        try:
            return attempt(number, origin, rng, monitor), monitor
        except LimitReached:
            return None, monitor

    with Pool(threads, options.cancel) as pool:
        while batch := list(islice(waiting, _ROUND)):
            with closing(pool.map(partial(run, keeper.best()), batch)) as ends:
                for end, spent in ends:
                    # On a thread it may have been allowed more than is left by now.
                    parent.nit = min(parent.nit + spent.nit, options.max_iter)
                    parent.factorizations += spent.factorizations
                    if parent.nit == options.max_iter:
                        raise LimitReached(Status.ITERATION_LIMIT)
                    if end is not None:
                        with parent.unreported():
                            lowest = keeper.offer(end)
                        if parent.report_due():
                            parent.report(lowest, "starts")
                    parent.check_clock()


def flight_length(number: int) -> int:
    """In starts, or 0. They are saved up for flights that end at 1, 2, 3, 4, 6, 8, 12, 16, ..."""
    length = min(1 << max(number.bit_length() - 2, 0), 64)
    return 0 if (number + 1) % length else length


def flights(first: int, starts: int) -> Iterator[int]:
    return filter(flight_length, range(first, starts))


def random_point(x0: Vector, lb: Vector, ub: Vector, rng: np.random.Generator) -> Vector:
    """In the box, and not absurdly far from x0, which is in it too."""
    reach = np.where(ub - lb < np.inf, 1e3, 2.0) * (1 + abs(x0))
    return rng.uniform(np.maximum(lb, x0 - reach), np.minimum(ub, x0 + reach))
