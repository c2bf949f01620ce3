"""`minimize`'s own time on small problems, beside L-BFGS-B's and SLSQP's.

    python -m benchmarks.smooth_small [--repeats 30]

A solver's own time is that of a whole call in which f and its gradient are replayed from a record,
less the time of the replay. Each figure is the least CPU time of the repeats. Problems with bounds
alone go to L-BFGS-B, and the others to SLSQP, with tolerances that give about padmm's accuracy.
"""

import argparse
import time

import numpy as np
from scipy import optimize

import padmm
from benchmarks.smooth_problems import FAMILIES, hock_schittkowski


def problems():
    yield from ((f"HS{number}", problem) for number, problem in hock_schittkowski().items())
    for n in (10, 30):
        for name, family in FAMILIES.items():
            problem = family(n)
            if name == "entropy":  # the peers evaluate f on the bounds
                problem = problem._replace(limits=problem.limits | {"lb": 1e-10})
            yield f"{name}({n})", problem
            if name in ("rosenbrock", "logistic", "wells"):
                box = {key: problem.limits[key] for key in ("lb", "ub") if key in problem.limits}
                yield f"{name}({n}), box", problem._replace(limits=box)


def solvers(problem):
    """Two functions of (fun, jac), and the peer's name. All arguments are built beforehand."""
    data = problem.linearized(problem.x0)
    A, limits = data.A.toarray(), {"lb": data.lb, "ub": data.ub}
    peer = {"bounds": optimize.Bounds(data.lb, data.ub)}
    if len(A):
        limits |= {"A": A, "row_lb": data.l, "row_ub": data.u}
        peer |= {"constraints": optimize.LinearConstraint(A, data.l, data.u), "method": "SLSQP"}
        peer |= {"options": {"ftol": 1e-12, "maxiter": 1000}}
    else:
        peer |= {"method": "L-BFGS-B", "options": {"ftol": 1e-15, "gtol": 1e-6}}
    return (
        lambda fun, jac: padmm.minimize(fun, problem.x0, jac=jac, **limits),
        lambda fun, jac: optimize.minimize(fun, problem.x0, jac=jac, **peer),
        peer["method"],
    )


class Recorded:
    """One solver's run on one problem."""

    def __init__(self, solve, problem):
        self._solve, self._values, self._gradients = solve, [], []
        fun, jac = (
            self._noting(problem.fun, self._values),
            self._noting(problem.jac, self._gradients),
        )
        self.result, self.gradients = solve(fun, jac), len(self._gradients)

    @staticmethod
    def _noting(function, record):
        return lambda x: record.append(function(x)) or record[-1]

    def own_time(self):
        values, gradients = iter(self._values * 2), iter(self._gradients * 2)
        fun, jac = (lambda _: next(values)), (lambda _: next(gradients))
        started = time.process_time()
        self._solve(fun, jac)
        solved = time.process_time()
        for function, record in ((fun, self._values), (jac, self._gradients)):
            for _ in record:
                function(None)
        return 2 * solved - started - time.process_time()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=30)
    repeats, ratios = parser.parse_args().repeats, {}
    print("Each pair is padmm, then the peer.")
    print(f"{'problem':20} {'peer':>8} {'own µs':>13} ratio {'gradients':>9} {'objective':>25}")
    for name, problem in problems():
        *calls, peer = solvers(problem)
        runs = [Recorded(call, problem) for call in calls]
        ours, theirs = np.min([[run.own_time() for run in runs] for _ in range(repeats)], 0) * 1e6
        ratios.setdefault(peer, []).append(ours / theirs)
        print(
            f"{name:20} {peer:>8} {ours:6.0f} {theirs:6.0f} {ours / theirs:5.2f}"
            f" {runs[0].gradients:4} {runs[1].gradients:4}"
            f" {runs[0].result.fun:12.6g} {runs[1].result.fun:12.6g}"
        )
    for peer, found in ratios.items():
        print(f"Geometric mean against {peer}: {np.exp(np.log(found).mean()):.2f}")


if __name__ == "__main__":
    main()
