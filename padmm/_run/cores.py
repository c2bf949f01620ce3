"""How many cores this process may use, and whether it really gets them."""

import contextlib
import math
import os
import threading
from functools import cache
from types import BuiltinFunctionType

from padmm._data.control_groups import group_folders

# By controller: the files that hold the microseconds allowed, and the period.
_QUOTA_FILES = {"": ("cpu.max",), "cpu": ("cpu.cfs_quota_us", "cpu.cfs_period_us")}
_SCHEDULER = "/proc/thread-self/schedstat"


@cache
def _quota() -> float:
    """A container sees all of its host's cores, but may run for only so many at a time."""
    least = math.inf
    for controller, names in _QUOTA_FILES.items():
        for folder in group_folders(controller):
            with contextlib.suppress(OSError, ValueError):  # no such group, or no quota
                allowed, period = (
                    int(word) for name in names for word in (folder / name).read_text().split()
                )
                least = min(least, allowed / period) if allowed > 0 else least
    return least


def cores() -> int:
    # gevent and eventlet replace it, and run all "threads" on one. A team would wait for ever.
    if not isinstance(threading.get_ident, BuiltinFunctionType):
        return 1
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, int(min(visible or 1, _quota() + 0.5)))


def seconds_queued() -> float:
    """How long this thread has been ready to run and has had no core. 0 where that is not known."""
    try:
        with open(_SCHEDULER, "rb", buffering=0) as figures:
            return int(figures.read(100).split()[1]) / 1e9
    except (OSError, ValueError, IndexError):
        return 0.0
