"""padmm beside the fastest general solver on each family of applications.

    python -m benchmarks.field [PATTERN]

The rules are those of benchmarks.compare. Where every peer fails, the ratio is an upper limit.
"""

import re
import sys

from benchmarks import compare  # which sets the threads of BLAS, and so comes before NumPy

# isort: split
import numpy as np

import padmm
from benchmarks import applications, peers
from benchmarks.problems import QP

LIMIT = 15.0


def rivals(qp: QP, convex: bool) -> list[str]:
    if not convex:
        return ["ipopt", "qpalm"]
    return ["piqp_dense", "daqp"] if peers.is_dense(qp) else ["piqp", "clarabel"]


def ratio(qp: QP, convex: bool) -> float:
    """padmm's time over the best peer's; inf if padmm fails."""
    ours = compare.solve_in_child(qp, "padmm", 2 * LIMIT, 1)
    theirs = {name: compare.solve_in_child(qp, name, LIMIT, 1) for name in rivals(qp, convex)}
    # A peer that stops on the saddle that it started from has not solved the problem.
    fair = ours.objective + 0.05 * (1 + abs(ours.objective))
    times = {name: o.seconds for name, o in theirs.items() if o.solved and o.objective <= fair}
    best = min(times, key=times.get, default="none")
    solved = ours.solved and ours.status == "solved"
    value = ours.seconds / times.get(best, LIMIT) if solved else np.inf
    shown = f"{'' if times else '< '}{value:.2f}"
    print(f"| {qp.name} | {len(qp.q):,} | {ours.seconds:.2g} s | {best} | {shown} |", flush=True)
    return value


def main() -> None:
    pattern = sys.argv[1] if len(sys.argv) > 1 else ""
    padmm.warmup()
    for convex, table in ((True, applications.CONVEX), (False, applications.NONCONVEX)):
        if chosen := [(f, size) for f, size in table.items() if re.search(pattern, f.__name__)]:
            print("| family | variables | padmm | best peer | ratio |\n|---|--:|--:|---|--:|")
            ratios = [ratio(family(size), convex) for family, size in chosen]
            print(
                f"\ngeometric mean {np.exp(np.log(ratios).mean()):.2f}, worst {max(ratios):.2f}\n"
            )


if __name__ == "__main__":
    main()
