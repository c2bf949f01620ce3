"""Independent tasks, taken in turn by the calling thread and its helpers.

Nobody spins, and a helper that gets no core leaves its tasks to the others. `ThreadPoolExecutor`
would refuse them once the main thread has ended, and leave the caller idle.
"""

import contextlib
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import Future
from typing import Any, TypeVar

from padmm._data.options import Cancellation, Options
from padmm._kernels.compiler.stopwatch import seconds_since
from padmm._run.cores import cores

Value = TypeVar("Value")


class Signal:
    """An event that is set when it is `raised`, or when the caller's own is set."""

    def __init__(self, event: Cancellation | None) -> None:
        self.raised, self.event = False, event

    def is_set(self) -> bool:
        return self.raised or (self.event is not None and self.event.is_set())


class Pool:
    """After its `with` block no task begins, and those under way have ended.

    Attributes:
        cancel: For the tasks to heed. It is set when the block raises, as after Ctrl-C.
    """

    def __init__(self, threads: int, cancel: Cancellation | None = None) -> None:
        self._threads, self.cancel = threads, Signal(cancel)
        self._helpers: list[threading.Thread] = []
        self._waiting: deque[tuple[Callable[[Any], Any], Any, Future]] = deque()

    def __enter__(self) -> "Pool":
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        self.cancel.raised = kind is not None
        self._waiting.clear()
        self._join()

    def map(
        self, function: Callable[[Any], Value], tasks: Iterable
    ) -> Generator[Value, None, None]:
        """The values in order, up to the first exception."""
        if self._threads <= 1:
            yield from map(function, tasks)
            return
        self._waiting.extend((function, task, Future()) for task in tasks)
        outcomes = [outcome for *_, outcome in self._waiting]
        with contextlib.suppress(RuntimeError):  # Python is shutting down, or has no more threads
            for _ in range(min(self._threads, len(outcomes)) - 1):
                self._helpers.append(threading.Thread(target=self._help, name="padmm", daemon=True))
                self._helpers[-1].start()
        for outcome in outcomes:
            while not outcome.done() and self._take(Exception):  # Ctrl-C does not wait its turn
                pass
            yield outcome.result()
        self._join()

    def _take(self, caught: type[BaseException]) -> bool:
        try:
            function, task, outcome = self._waiting.popleft()
        except IndexError:
            return False
        try:
            outcome.set_result(function(task))
        except caught as error:
            self._waiting.clear()
            outcome.set_exception(error)
        return True

    def _help(self) -> None:
        while self._take(BaseException):
            pass

    def _join(self) -> None:
        for helper in self._helpers:
            if helper.is_alive():
                helper.join()
        self._helpers.clear()


def side_by_side(*jobs: Callable[[], Value]) -> list[Value]:
    """The values of jobs that release the GIL, on no more threads than there are cores."""
    with Pool(min(len(jobs), cores())) as pool:
        return list(pool.map(lambda job: job(), jobs))


def share_out(
    run: Callable[[int, Options], None], tasks: Sequence[int], options: Options, started: float
) -> None:
    """run(task, options for one thread), for each task that begins within the options' limits."""

    def run_if_wanted(task: int) -> bool:
        if wanted := seconds_since(started) < options.time_limit and not pool.cancel.is_set():
            run(task, serial)
        return wanted

    with Pool(min(options.threads, len(tasks)), options.cancel) as pool:
        serial = options._replace(threads=1, cancel=pool.cancel)
        all(pool.map(run_if_wanted, tasks))
