"""`minimize` on large applications, beside plain projected L-BFGS where that applies.

    python -m benchmarks.smooth_large [PATTERN] [--scale 10] [--limit 60]

Each family runs with a gradient only, and again with `hess` if it has one. An answer counts if the
KKT error of f's linearization is at most 1e-6. The baseline has no test of its own, so it is
stopped by that one, every 20 steps. Times are processor time, and "own" is the part outside f.
"""

import argparse
import itertools
import re
import time
from dataclasses import replace

from benchmarks import compare  # noqa: F401  It sets the threads of BLAS, and so comes before NumPy.

# isort: split
import numpy as np

import padmm
from benchmarks import objectives, plain_lbfgs, problems

TOL = 1e-6


class Counted:
    """A function that counts its calls and its time, and is not called twice at one point."""

    def __init__(self, function):
        self.function, self.calls, self.seconds, self.x = function, 0, 0.0, None

    def __call__(self, x):
        started = time.process_time()
        if not np.array_equal(x, self.x):
            self.x, self.value, self.calls = x.copy(), self.function(x), self.calls + 1
        self.seconds += time.process_time() - started
        return self.value


def error_at(problem, x, y):
    return problems.kkt_error(replace(problem.limits, q=problem.fun(x)[1]), x, y)


def by_padmm(problem, limit):
    result = padmm.minimize(**problem.arguments(), time_limit=limit)
    return result.x, result.y if result.success else np.nan * result.y


def by_plain(problem, limit):
    end, count = time.perf_counter() + limit, itertools.count(1)

    def is_done(x, y):
        return time.perf_counter() > end or (
            not next(count) % 20 and error_at(problem, x, y) <= TOL
        )

    return plain_lbfgs.minimize(problem.fun, problem.limits, is_done)


def measure(name, solver, problem, limit):
    """The seconds, inf for a failure, and the own seconds for each gradient."""
    fun, hess = Counted(problem.fun), Counted(problem.hess)
    with np.errstate(all="ignore"):
        started = time.process_time()
        x, y = solver(replace(problem, fun=fun, hess=problem.hess and hess), limit)
        seconds = time.process_time() - started
        error, value = error_at(problem, x, y), problem.fun(x)[0]
    own = (seconds - fun.seconds - hess.seconds) / fun.calls
    print(
        f"{problem.limits.name:19}{len(x):8} {name:12}{seconds:8.2f} s{fun.calls:6} gradients"
        f"  own {1e3 * own:7.2f} ms  error {error:5.0e}  f {value:.9g}",
        flush=True,
    )
    return seconds if error <= TOL else np.inf, own


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pattern", nargs="?", default="")
    parser.add_argument("--scale", type=float, default=1.0, help="times the usual variables")
    parser.add_argument("--limit", type=float, default=60.0, help="seconds for one solve")
    given, solved, ratios = parser.parse_args(), [], []
    padmm.warmup()
    by_plain(objectives.droplets(5), given.limit)  # compiles it
    for family in objectives.FAMILIES:
        if not re.search(given.pattern, family.__name__):
            continue
        problem = objectives.scaled(family, given.scale)
        runs = [measure("padmm", by_padmm, replace(problem, hess=None), given.limit)]
        if problem.hess:
            runs.append(measure("padmm, hess", by_padmm, problem, given.limit))
        solved += [seconds < np.inf for seconds, _ in runs]
        if plain_lbfgs.applies(problem.limits):
            seconds, own = measure("plain", by_plain, problem, given.limit)
            ratios += [np.divide(run, (min(seconds, given.limit), own)) for run in runs]
    print(f"{sum(solved)} of {len(solved)} solved.")
    if ratios:
        whole, own = np.exp(np.log(ratios).mean(0))
        print(f"Over plain, geometric mean: time {whole:.2f}, own time for each gradient {own:.2f}")


if __name__ == "__main__":
    main()
