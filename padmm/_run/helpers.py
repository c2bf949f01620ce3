"""Other Python processes that fill the kernel cache beside this one."""

import contextlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from padmm._data.memory import fits
from padmm._kernels.compiler.stopwatch import on_compile
from padmm._kernels.compiler.versions import SHORTCUTS
from padmm._run.cores import cores

Job = Callable[[], None]

_HELPER_BYTES = 6e8


def take_jobs(jobs: Sequence[Job], folder: str) -> list[Job]:
    """Run each job that no other process has claimed in the folder, and return the others."""
    others = []
    for number, job in enumerate(jobs):
        try:
            os.mkdir(os.path.join(folder, str(number)))
        except OSError:
            others.append(job)
        else:
            job()
    return others


def has_interpreter() -> bool:
    """Whether `sys.executable` starts a Python, and not a host or a frozen application."""
    is_python = os.path.basename(sys.executable or "").lower().startswith("python")
    return is_python and not getattr(sys, "frozen", False)


def _can_share() -> bool:
    """Whether there is a Python to start, and a cache in which it can leave its work."""
    if not (SHORTCUTS and has_interpreter()):
        return False
    from padmm._kernels.compiler.cache import folders

    for folder in folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return True
    return False


def _start_helpers(module: str, most: int, folder: str) -> Iterator[subprocess.Popen]:
    script = (
        "import sys; sys.path[:] = sys.argv[2:]; "
        f"import {module} as m, {__name__} as h; h.take_jobs(m.JOBS, sys.argv[1])"
    )
    command = [sys.executable, "-c", script, folder, *map(str, sys.path)]
    quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    for count in range(2, min(cores(), most) + 1):
        if fits(count * _HELPER_BYTES) and _can_share():
            with contextlib.suppress(OSError):
                yield subprocess.Popen(command, **quiet)


def _share(jobs: Sequence[Job], module: str, folder: str) -> list[Job]:
    helpers: list[subprocess.Popen] = []
    unstarted = _start_helpers(module, len(jobs), folder)
    on_compile.append(hook := lambda: helpers.extend(unstarted))
    try:
        others = take_jobs(jobs, folder)
        for helper in helpers:
            helper.wait()
        return others
    finally:
        on_compile.remove(hook)
        for helper in helpers:
            helper.kill()
            helper.wait()


def compile_together(jobs: Sequence[Job], module: str) -> None:
    """Run the jobs, which are that module's JOBS. Once one has to compile, helpers take the next.

    At the end this process runs theirs too, and so loads the kernels or makes up for a failure.
    """
    with contextlib.suppress(OSError), tempfile.TemporaryDirectory(prefix="padmm-") as folder:
        jobs = _share(jobs, module, folder)
    for job in jobs:
        job()
