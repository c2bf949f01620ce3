"""How many cores this process may use."""

import contextlib
import math
import os
from functools import cache

from padmm._data.control_groups import group_folders

# By controller: the files that hold the microseconds allowed, and the period.
_QUOTA_FILES = {"": ("cpu.max",), "cpu": ("cpu.cfs_quota_us", "cpu.cfs_period_us")}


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
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, int(min(visible or 1, _quota() + 0.5)))
