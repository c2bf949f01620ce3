"""The figures that matter inside a service, other than latency. Linux only.

python -m benchmarks.service [--compile]
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from statistics import median

import padmm
from benchmarks import peers, sequences
from benchmarks.problems import QP, oscillating, random_sparse
from benchmarks.size import resident_bytes

FIRST_ANSWER = "import padmm; padmm.solve_qp([[2, 1], [1, 2]], [1, -1], [[1, 1]], 1, lb=0)"
WARM_UP = "import padmm; padmm.warmup()"


def seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def process_seconds(script: str, **environment: str) -> float:
    command = [sys.executable, "-c", script]
    return seconds(lambda: subprocess.run(command, env=os.environ | environment, check=True))


def cold_solve() -> str:
    qps = [random_sparse(20, seed, convex=True) for seed in range(100)]
    ours = median(padmm.solve_qp(**qp.arguments()).seconds for qp in qps)
    theirs = median(peers.osqp(qp, 1e-6, 1.0)[2] for qp in qps)
    return f"{ours * 1e6:.0f} µs, OSQP {theirs * 1e6:.0f} µs"


def batch_gain(problems: list[QP]) -> str:
    """The best of three runs each, taken in turns."""
    qps = [padmm.QP(**qp.arguments()) for qp in problems]
    runs = [partial(padmm.solve_many, qps, workers=k) for k in (1, 2)] * 3
    times = list(map(seconds, runs))
    return f"{min(times[::2]) / min(times[1::2]):.2f}× of {min(times[::2]):.2f} s"


def batch() -> str:
    kinds = {
        "sparse convex": lambda seed: random_sparse(100, seed, convex=True),
        "sparse nonconvex": lambda seed: random_sparse(100, seed),
        "dense nonconvex": lambda seed: oscillating(seed, 100, 20),
    }
    return "; ".join(f"{name} {batch_gain([*map(f, range(1000))])}" for name, f in kinds.items())


def first_answer() -> str:
    ours = min(process_seconds(FIRST_ANSWER) for _ in range(2))
    return f"{ours / min(process_seconds('import numba, scipy.sparse') for _ in range(2)):.2f}×"


def overshoot() -> str:
    figures = []
    for n, limit in ((2000, 0.002), (100_000, 0.02), (100_000, 0.2)):
        solver = padmm.Solver(**random_sparse(n).arguments(), tol=1e-13, time_limit=limit)
        solver.solve(time_limit=0.2, max_iter=2)
        late = max(seconds(solver.solve) for _ in range(3)) - limit
        figures.append(f"{late * 1e3:.1f} ms on {limit * 1e3:g} ms at n = {n:,}")
    return "; ".join(figures)


def growth() -> str:
    stream = sequences.control(2, 1, 5)
    solver, sizes = padmm.Solver(**stream[0].arguments()), []
    for count in (1000, 100_000):
        for k in range(count):
            solver.update(b=stream[k % len(stream)].l)
            solver.solve()
        sizes.append(resident_bytes("VmRSS"))
    return f"{(sizes[1] - sizes[0]) / 1024:.0f} KiB"


def with_empty_cache(script: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        return f"{process_seconds(script, NUMBA_CACHE_DIR=folder):.1f} s"


def main() -> None:
    padmm.warmup()
    rows = [
        ("cold solve of 20 variables", "no slower than OSQP", cold_solve),
        ("1,000 problems of 100 variables, two workers", "1.7× one worker", batch),
        ("new process to first answer", "2× importing numba and scipy.sparse", first_answer),
        ("worst overshoot of time_limit", "10% or 1 ms", overshoot),
        ("memory growth over 100,000 re-solves", "none", growth),
    ]
    if "--compile" in sys.argv:
        first, everything = (partial(with_empty_cache, s) for s in (FIRST_ANSWER, WARM_UP))
        rows.append(("new process to first answer, with an empty cache", "5 s", first))
        rows.append(("warmup() with an empty cache", "about a minute", everything))
    print("| what | target | measured |\n|---|---|---|")
    for what, target, measure in rows:
        print(f"| {what} | {target} | {measure()} |", flush=True)


if __name__ == "__main__":
    main()
