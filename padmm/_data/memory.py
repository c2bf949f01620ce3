"""Whether an allocation would fit. Linux grants any request and kills the process on first use."""

import contextlib
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

from padmm._data.control_groups import group_folders

_TRIFLE = 2**26  # bytes; not worth reading files for
_PROC = Path("/proc")
# By controller, which version 2 leaves blank: the limit, the use, and the caches within that use,
# which the kernel frees on demand. Shared memory is in none of them.
_CGROUP_FILES = {
    "": ("memory.max", "memory.current", "active_file|inactive_file|slab_reclaimable"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_(?:in)?active_file"),
}
_PROCESS_LIMITS = {"Max address space": "VmSize", "Max data size": "VmData"}  # ulimit -v and -d


def _figure(path: Path, label: str) -> int:
    """The sum over the lines whose label matches."""
    found = re.findall(rf"^(?:{label}):?\s+(\d+)", path.read_text(), re.MULTILINE)
    if not found:
        raise ValueError(f"{path} has no {label}")
    return sum(map(int, found))


def _left_in_groups() -> Iterator[int]:
    for controller, (limit, usage, droppable) in _CGROUP_FILES.items():
        for folder in group_folders(controller):
            with contextlib.suppress(OSError, ValueError):  # no such group here, or no limit
                left = int((folder / limit).read_text()) - int((folder / usage).read_text())
                yield left + _figure(folder / "memory.stat", droppable)


def available_bytes() -> float:
    """The least that the machine, the process's limits and its groups allow; inf if none says."""
    left = [math.inf, *_left_in_groups()]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        left.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(OSError, ValueError):
        left.append(1024 * _figure(_PROC / "meminfo", "MemAvailable"))
    for limit, usage in _PROCESS_LIMITS.items():
        with contextlib.suppress(OSError, ValueError):
            allowed = _figure(_PROC / "self/limits", limit)
            left.append(allowed - 1024 * _figure(_PROC / "self/status", usage))
    return max(min(left), 0)


def fits(size: float) -> bool:
    return size < _TRIFLE or size < 0.9 * available_bytes()


def require(size: float, purpose: str, mend: str) -> None:
    if not fits(size):
        raise MemoryError(
            f"{purpose} needs about {size / 2**30:.2f} GiB, but only "
            f"{available_bytes() / 2**30:.2f} GiB are available: {mend}."
        )
