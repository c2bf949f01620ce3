"""Independent tasks, taken in turn by the calling thread and its helpers."""

import threading
from collections.abc import Callable, Sequence

from padmm._data.options import Cancellation, Options
from padmm._kernels.compiler.stopwatch import seconds_since

Worker = Callable[[int], None]


class _Stop:
    """Set by an exception in any thread, Ctrl-C included, or by the caller's own event."""

    def __init__(self, cancel: Cancellation | None) -> None:
        self.errors: list[BaseException] = []
        self._cancel = cancel

    def is_set(self) -> bool:
        return bool(self.errors) or (self._cancel is not None and self._cancel.is_set())


def share_out(
    new_worker: Callable[[Options], Worker], tasks: Sequence[int], options: Options, started: float
) -> None:
    """Run the tasks on `options.threads` threads, each with a worker of its own.

    No task begins after the time limit or a cancellation. A worker gets the options for one thread.
    """
    stop, waiting, lock = _Stop(options.cancel), iter(tasks), threading.Lock()
    serial = options._replace(threads=1, cancel=stop)

    def work() -> None:
        try:
            worker = new_worker(serial)
            while seconds_since(started) < options.time_limit and not stop.is_set():
                with lock:
                    task = next(waiting, None)
                if task is None:
                    return
                worker(task)
        except BaseException as error:
            stop.errors.append(error)

    helpers = [threading.Thread(target=work) for _ in range(min(options.threads, len(tasks)) - 1)]
    for helper in helpers:
        helper.start()
    work()
    try:
        for helper in helpers:
            helper.join()
    except KeyboardInterrupt as interrupt:
        stop.errors.append(interrupt)
    if stop.errors:
        raise stop.errors[0]
