"""What threads gain on whole solves, and what they lose when they get no core. It needs Linux.

python -m benchmarks.threads [pattern] [--threads 2] [--repeats 1] [--free-cores-only]

`Pinned` is the threaded solve on one core, over one thread's time. `Busy` is the same ratio with a
spinning process on all but one of the cores.
The longest wait is the longest time in which a limit or Ctrl-C would not have been noticed.
"""

import argparse
import contextlib
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

import padmm
from benchmarks import applications, problems

PROBLEMS = {
    "ncvxqp(10**6, 0.25, 0.5)": (lambda: problems.ncvxqp(10**6, 0.25, 0.5), "auto"),
    "lasso(100_000)": (lambda: applications.lasso(100_000), "auto"),
    "obstacle(600)": (lambda: applications.obstacle(600), "auto"),
    "obstacle(600), barrier": (lambda: applications.obstacle(600), "barrier"),
}


class Looks:
    """An event that is never set, and notes when the solve asks."""

    def __init__(self) -> None:
        self.times = [time.perf_counter()]

    def is_set(self) -> bool:
        self.times.append(time.perf_counter())
        return False

    def longest_wait(self) -> float:
        return float(np.diff([*self.times, time.perf_counter()]).max())


class Run(NamedTuple):
    seconds: float
    wait: float
    x: np.ndarray


def run(qp: problems.QP, method: str, repeats: int, threads: int) -> Run:
    runs = []
    for _ in range(repeats):
        looks = Looks()
        result = padmm.solve_qp(
            **qp.arguments(), x0=qp.x0, method=method, threads=threads, cancel=looks
        )
        runs.append(Run(result.seconds, looks.longest_wait(), result.x))
        if not (result.success and problems.kkt_error(qp, result.x, result.y) <= 1e-6):
            raise RuntimeError(f"{qp.name} was not solved: {result.message}")
    return min(runs, key=lambda one: one.seconds)


@contextlib.contextmanager
def pinned(count: int) -> Iterator[None]:
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


@contextlib.contextmanager
def busy_processes(count: int) -> Iterator[None]:
    spinning = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(count)]
    try:
        yield
    finally:
        for process in spinning:
            process.kill()
            process.wait()


def without_free_cores(solve: Callable[[int], Run], one: Run, many: Run, threads: int) -> str:
    with pinned(1):
        alone = solve(threads)
    with pinned(threads), busy_processes(threads - 1):
        one_beside, beside = solve(1), solve(threads)
    same = np.array_equal(many.x, alone.x) and np.array_equal(many.x, beside.x)
    return (
        f"{alone.seconds / one.seconds:.2f} | {beside.seconds / one_beside.seconds:.2f} | "
        f"{'yes' if same else 'NO'}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pattern", nargs="?", default="")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=1, help="the quickest counts")
    parser.add_argument("--free-cores-only", action="store_true")
    arguments = parser.parse_args()
    threads = arguments.threads
    if not 2 <= threads <= len(os.sched_getaffinity(0)):
        parser.error("--threads must lie between 2 and the number of cores")
    padmm.warmup()
    print(f"| problem | one thread | {threads} threads | gain | longest wait | pinned | ", end="")
    print("busy | same bits |\n|---" + "|--:" * 7 + "|")
    for name, (make, method) in PROBLEMS.items():
        if re.search(arguments.pattern, name):
            solve, rest = partial(run, make(), method, arguments.repeats), " | " * 2
            one, many = solve(1), solve(threads)
            if not arguments.free_cores_only:
                rest = without_free_cores(solve, one, many, threads)
            print(
                f"| `{name}` | {one.seconds:.1f} s | {many.seconds:.1f} s | "
                f"{one.seconds / many.seconds:.2f} | {max(one.wait, many.wait):.1f} s | {rest} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
