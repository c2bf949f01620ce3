"""Time, memory and set-up against problem size, up to ten million variables.

    python -m benchmarks.size [pattern] [--smallest 1000] [--largest 1000000] [--threads 1,2]
        [--plot size.png]

Each solve runs in a new process. Its memory is the rise of the peak resident size over the size
once the input exists and the kernels are loaded, which needs Linux.
"""

import argparse
import ctypes
import multiprocessing
import re
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import padmm
from benchmarks import problems

FAMILIES = {
    "ncvxqp(n, 0.25, 0.5)": lambda n: problems.ncvxqp(n, 0.25, 0.5),
    "random_sparse(n, convex=True)": lambda n: problems.random_sparse(n, convex=True),
    "NCVXQP1": problems.ncvxqp,
}


class Measurement(NamedTuple):
    status: str
    error: float
    nit: int
    seconds: float
    memory: float  # bytes
    memory_share: float  # over the input's bytes
    setup: float  # in iterations


def resident_bytes(field: str) -> int:
    return 1024 * int(re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[1])


def input_bytes(qp: problems.QP) -> int:
    arrays = [array for M in (qp.P, qp.A) for array in (M.data, M.indices, M.indptr)]
    return sum(array.nbytes for array in (*arrays, qp.q, qp.l, qp.lb, qp.ub, qp.x0))


def measure(family: str, n: int, threads: int) -> Measurement:
    qp = FAMILIES[family](n)
    padmm.warmup()
    ctypes.CDLL(None).malloc_trim(0)  # or the solve would reuse the generator's freed memory
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before, began = resident_bytes("VmRSS"), time.perf_counter()
    result = padmm.solve_qp(**qp.arguments(), x0=qp.x0, time_limit=3000, threads=threads)
    seconds, memory = time.perf_counter() - began, resident_bytes("VmHWM") - before
    # Set-up is counted generously: it includes the first iteration and the result.
    setup = time_of(qp, 1, threads)
    iteration = (time_of(qp, 31, threads) - setup) / 30
    error, share = problems.kkt_error(qp, result.x, result.y), memory / input_bytes(qp)
    figures = result.nit, seconds, memory, share, setup / iteration
    return Measurement(str(result.status), error, *figures)


def time_of(qp: problems.QP, iterations: int, threads: int) -> float:
    options = {"method": "sweep", "max_iter": iterations, "threads": threads}
    return padmm.solve_qp(**qp.arguments(), x0=qp.x0, **options).seconds


def draw(curves: dict[str, dict[int, float]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for label, curve in curves.items():
        axes.loglog(list(curve), list(curve.values()), "o-", label=label)
    axes.set(xlabel="variables", ylabel="seconds to solve")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pattern", nargs="?", default="")
    parser.add_argument("--smallest", type=int, default=1000)
    parser.add_argument("--largest", type=int, default=10**6)
    parser.add_argument("--threads", default="1")
    parser.add_argument("--plot", type=Path)
    arguments = parser.parse_args()
    sizes = [10**k for k in range(3, 8) if arguments.smallest <= 10**k <= arguments.largest]
    print("| problem | threads | n | status | error | iterations | seconds | over n/10 | ", end="")
    print("GiB | over input | set-up, iterations |\n|---|--:|--:|---" + "|--:" * 7 + "|")
    curves: dict[str, dict[int, float]] = {}
    for family in filter(re.compile(arguments.pattern).search, FAMILIES):
        for threads in map(int, arguments.threads.split(",")):
            curve = curves[f"{family}, threads={threads}"] = {}
            for n in sizes:
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                    out = process.submit(measure, family, n, threads).result()
                curve[n] = out.seconds
                growth = f"{out.seconds / curve[n // 10]:.1f}" if n // 10 in curve else ""
                print(
                    f"| `{family}` | {threads} | {n:,} | {out.status} | {out.error:.0e} | "
                    f"{out.nit:,} | {out.seconds:.3g} | {growth} | {out.memory / 2**30:.2f} | "
                    f"{out.memory_share:.1f} | {out.setup:.0f} |",
                    flush=True,
                )
    if arguments.plot:
        draw(curves, arguments.plot)


if __name__ == "__main__":
    main()
