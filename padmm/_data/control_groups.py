"""Where Linux keeps the limits of a container or job."""

import contextlib
from pathlib import Path

_OWN, _ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def group_folders(controller: str) -> list[Path]:
    """The process's group and all above it, since Slurm and systemd set their limits further up.

    Version 2 leaves the controller blank. The folders need not exist.
    """
    own: dict[str, str] = {}
    with contextlib.suppress(OSError, ValueError):
        for line in _OWN.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            own |= dict.fromkeys(controllers.split(","), path.lstrip("/"))
    group = Path(own.get(controller, ""))
    return [_ROOT / controller / level for level in (group, *group.parents)]
