"""How the time grows when a hard problem gets about ten times as many variables.

    python -m benchmarks.growth [PATTERN] [--limit 90]

The rules are those of benchmarks.compare.
"""

import argparse
import re
from functools import partial

from benchmarks import compare  # which sets the threads of BLAS, and so comes before NumPy

# isort: split
import padmm
from benchmarks import applications, problems

PAIRS = {
    "NCVXQP1": (problems.ncvxqp, 10_000, 100_000),
    "NCVXQP8": (partial(problems.ncvxqp, rows=0.75, convex_share=0.5), 10_000, 100_000),
    "CVXQP1": (partial(problems.ncvxqp, convex_share=1), 10_000, 100_000),
    "random_sparse": (problems.random_sparse, 10_000, 100_000),
    "phase_field": (applications.phase_field, 200, 632),
    "obstacle": (applications.obstacle, 316, 1000),
    "obstacle_3d": (applications.obstacle_3d, 46, 100),
    "heating_3d": (applications.heating_3d, 25, 54),
    "linear_svm": (applications.linear_svm, 20_000, 200_000),
    "transport": (applications.transport, 474, 1500),
    "isotonic": (applications.isotonic, 100_000, 1_000_000),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pattern", nargs="?", default="")
    parser.add_argument("--limit", type=float, default=90.0, help="seconds for one solve")
    arguments = parser.parse_args()
    padmm.warmup()
    print("| family | variables | time | at ten times | growth |\n|---|--:|--:|--:|--:|")
    for name, (make, *sizes) in PAIRS.items():
        if not re.search(arguments.pattern, name):
            continue
        qps = [make(size) for size in sizes]
        small, large = outcomes = [
            compare.solve_in_child(q, "padmm", arguments.limit, 1) for q in qps
        ]
        solved = [o.solved and o.status == "solved" for o in outcomes]
        cells = [
            f"{o.seconds:.3g} s" if ok else "unsolved"
            for o, ok in zip(outcomes, solved, strict=True)
        ]
        cells.append(f"{large.seconds / small.seconds:.0f}" if all(solved) else "")
        print(f"| {name} | {len(qps[0].q):,} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
