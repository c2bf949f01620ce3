"""Passes over a large problem, spread over the threads of the solve that is running.

No result may depend on how a pass is cut up, so the count need not be handed down to each caller.
Nobody spins here, and a helper that gets no core leaves its jobs to the calling thread.
"""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from functools import partial
from itertools import pairwise
from typing import Any

from padmm._kernels.arrays import Csr
from padmm._run.cores import cores
from padmm._run.tasks import Pool
from padmm._run.team import shards

LARGE = 300_000  # entries; a pass over fewer is over before a helper wakes
_LEAST_PIECE = LARGE // 2
_PIECES, _LONG = 4, 2_000_000  # of a long pass for each thread, so that a late one takes fewer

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


def over_rows(M: Csr, job: Callable[[Csr, slice], None]) -> None:
    """Call job(M[rows], rows) for ranges of rows that together cover M."""
    if (threads := threads_at_hand()) == 1 or len(M.values) < LARGE:
        job(M, slice(0, len(M.starts) - 1))
        return
    pieces = min(len(M.values) // _LEAST_PIECE, threads * (1 + len(M.values) // _LONG))
    cuts = shards(M.starts, min(pieces, _PIECES * threads)).tolist()
    side_by_side(
        *(
            partial(job, M._replace(starts=M.starts[first : last + 1]), slice(first, last))
            for first, last in pairwise(cuts)
        )
    )
