"""What an untested Numba costs: processor time with the shortcuts and without. Unix only.

python -m benchmarks.shortcuts
"""

import json
import os
import subprocess
import sys
import tempfile

import padmm
from benchmarks.problems import random_sparse
from benchmarks.sensitivity import least_time

WARM_UP = "import padmm; padmm.warmup()"
SOLVES = "from benchmarks.shortcuts import time_solves; time_solves()"


def time_solves() -> None:
    seconds = {}
    for n, convex in ((20, True), (100, False), (10_000, False)):
        qp = padmm.QP(**random_sparse(n, convex=convex).arguments())
        qp.solve()
        seconds[f"a solve of {n:,} variables"] = least_time(qp.solve, 1.0)
    print(json.dumps(seconds))


def measure(plain: str) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        variables = os.environ | {"NUMBA_CACHE_DIR": folder, "PADMM_PLAIN_NUMBA": plain}
        seconds = {}
        for state in ("an empty", "a filled"):
            before = sum(os.times()[2:4])
            subprocess.run([sys.executable, "-c", WARM_UP], env=variables, check=True)
            seconds[f"a process's warmup(), with {state} cache"] = sum(os.times()[2:4]) - before
        printed = subprocess.check_output([sys.executable, "-c", SOLVES], env=variables)
        return seconds | json.loads(printed)


if __name__ == "__main__":
    quick, plain = measure(""), measure("1")
    for what, seconds in quick.items():
        print(f"{what}: {seconds:.3g} s, and without {plain[what] / seconds:.1f} times as long")
