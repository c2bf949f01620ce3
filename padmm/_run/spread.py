"""Jobs on a large problem, spread over the threads of the solve that is running.

No result may depend on who runs a job, so the count need not be handed down to each caller.
Nobody spins here, and a helper that gets no core leaves its jobs to the calling thread.
"""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

from padmm._run.cores import cores
from padmm._run.tasks import Pool

LARGE = 300_000  # entries; a pass over fewer is over before a helper wakes

_CREW: ContextVar[Pool | None] = ContextVar("crew", default=None)


@contextlib.contextmanager
def spreading(threads: int) -> Iterator[None]:
    """Within it, the calling thread has helpers. They end with it."""
    with Pool(min(threads, cores()) if threads > 1 else 1) as pool:
        token = _CREW.set(pool)
        try:
            yield
        finally:
            _CREW.reset(token)


def threads_at_hand() -> int:
    return 1 if (crew := _CREW.get()) is None else crew.threads


def side_by_side(*jobs: Callable[[], Any]) -> list[Any]:
    """The jobs' values. They gain only if they release the GIL, as kernels and NumPy do.

    After an exception or Ctrl-C no further job begins, and those under way are waited for.
    """
    return list((_CREW.get() or Pool(1)).map(lambda job: job(), jobs))
