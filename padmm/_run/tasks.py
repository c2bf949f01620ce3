"""Independent tasks, taken in turn by the calling thread and its helpers.

`ThreadPoolExecutor` would refuse them once the main thread has ended, and leave the caller idle.
"""

import contextlib
import queue
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from typing import Any, TypeVar

from padmm._data.options import Cancellation, Options
from padmm._kernels.compiler.stopwatch import seconds_since

Value = TypeVar("Value")
Worker = Callable[[int], None]


class Abandoned:
    """An event that is also set when the caller's own is."""

    def __init__(self, cancel: Cancellation | None) -> None:
        self._cancel, self._set = cancel, False

    def set(self) -> None:
        self._set = True

    def is_set(self) -> bool:
        return self._set or (self._cancel is not None and self._cancel.is_set())


class Pool:
    """Helpers start when there is work for them, and end with the `with` block.

    Attributes:
        cancel: For the tasks to heed. It is set when a `map` ends early, as after Ctrl-C.
    """

    def __init__(self, threads: int, cancel: Cancellation | None = None) -> None:
        self.threads, self.cancel = threads, Abandoned(cancel)
        self._helpers: list[threading.Thread] = []
        self._calls: Any = queue.Queue() if threads > 1 else None

    def __enter__(self) -> "Pool":
        return self

    def __exit__(self, *_: object) -> None:
        for _helper in self._helpers:
            self._calls.put(None)
        for helper in self._helpers:
            if helper.is_alive():
                helper.join()

    def map(
        self, function: Callable[[Any], Value], tasks: Iterable
    ) -> Generator[Value, None, None]:
        """The values in order, up to the first exception. Close it when done.

        Then no further task begins, and those under way are waited for.
        """
        if self.threads == 1:
            yield from map(function, tasks)
            return
        waiting = deque(enumerate(tasks))
        outcomes: dict[int, tuple[Any, BaseException | None]] = {}
        pending = [threading.Lock() for _ in waiting]
        shifts = [threading.Lock() for _ in range(min(self.threads, len(waiting)) - 1)]
        for lock in pending:
            lock.acquire()

        def take(caught: type[BaseException]) -> bool:
            try:
                number, task = waiting.popleft()
            except IndexError:
                return False
            try:
                outcomes[number] = function(task), None
            except caught as error:
                waiting.clear()
                outcomes[number] = None, error
            pending[number].release()
            return True

        def work(shift: Any) -> None:
            with shift:
                while take(BaseException):
                    pass

        try:
            for shift in shifts[: self._hire(len(shifts))]:
                self._calls.put((work, shift))
            for number, lock in enumerate(pending):
                while lock.locked() and take(Exception):  # Ctrl-C does not wait for its turn
                    pass
                lock.acquire()
                value, error = outcomes.pop(number)
                if error is not None:
                    raise error
                yield value
        except BaseException:
            self.cancel.set()
            raise
        finally:
            waiting.clear()
            for shift in shifts:
                with shift:
                    pass

    def _hire(self, wanted: int) -> int:
        """How many helpers there are. Python may be shutting down, or the system out of threads."""
        while len(self._helpers) < wanted:
            self._helpers.append(threading.Thread(target=self._serve, name="padmm", daemon=True))
            try:
                self._helpers[-1].start()
            except RuntimeError:
                self._helpers.pop()
                break
        return len(self._helpers)

    def _serve(self) -> None:
        for work, shift in iter(self._calls.get, None):
            work(shift)
            del work  # and with it the tasks' arrays


def share_out(
    new_worker: Callable[[Options], Worker], tasks: Sequence[int], options: Options, started: float
) -> None:
    """Run the tasks on `options.threads` threads, each with a worker of its own.

    No task begins after the time limit or a cancellation. A worker gets the options for one thread.
    """
    own = threading.local()

    def run(task: int) -> bool:
        if seconds_since(started) >= options.time_limit or pool.cancel.is_set():
            return False
        if not hasattr(own, "worker"):
            own.worker = new_worker(options._replace(threads=1, cancel=pool.cancel))
        own.worker(task)
        return True

    pool = Pool(min(options.threads, len(tasks)) or 1, options.cancel)
    with pool, contextlib.closing(pool.map(run, tasks)) as done:
        all(done)
