"""Whether an allocation would fit. Linux grants any request and kills the process on first use."""

import contextlib
import math
import os
import re
from pathlib import Path

_TRIFLE = 2**26  # bytes; not worth reading files for
_CGROUP = Path("/sys/fs/cgroup")
_CGROUP_FILES = (
    ("memory.max", "memory.current", "memory.stat"),
    ("memory/memory.limit_in_bytes", "memory/memory.usage_in_bytes", "memory/memory.stat"),
)


def _figure(path: Path, label: str) -> int:
    found = re.search(rf"^{label}:?\s+(\d+)", path.read_text(), re.MULTILINE)
    if found is None:
        raise ValueError(f"{path} has no {label}")
    return int(found[1])


def available_bytes() -> float:
    """The least that the machine and the container allow; inf if neither says."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(OSError, ValueError):
        limits.append(1024 * _figure(Path("/proc/meminfo"), "MemAvailable"))
    for limit, usage, stat in _CGROUP_FILES:
        with contextlib.suppress(OSError, ValueError):
            used = int((_CGROUP / usage).read_text()) - _figure(_CGROUP / stat, "inactive_file")
            limits.append(int((_CGROUP / limit).read_text()) - used)
    return min(limits)


def fits(size: float) -> bool:
    return size < _TRIFLE or size < 0.9 * available_bytes()


def require(size: float, purpose: str, mend: str) -> None:
    if not fits(size):
        raise MemoryError(
            f"{purpose} needs about {size / 2**30:.2f} GiB, but only "
            f"{available_bytes() / 2**30:.2f} GiB are available: {mend}."
        )
