"""`minimize` beside SciPy's trust-constr, given the same derivatives.

    python -m benchmarks.smooth [--sizes 1000 2000] [--cap 3] [--only entropy wells]

trust-constr is stopped once it has run for both the cap and 12 times as long as padmm. The ratio
is then a lower limit, marked with >.
"""

import argparse
import time
import warnings

import numpy as np
from scipy import optimize

import padmm
from benchmarks.smooth_problems import FAMILIES


def by_padmm(problem, hess):
    """The result, and the median time of three runs."""
    runs = [
        padmm.minimize(problem.fun, problem.x0, jac=problem.jac, hess=hess, **problem.limits)
        for _ in range(3)
    ]
    return runs[0], np.median([run.seconds for run in runs])


def by_trust_constr(problem, hess, cap):
    """The result and its time. Iterates stay within the bounds only if f needs that."""
    data = problem.linearized(problem.x0)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        inside = not np.isfinite(problem.fun(problem.x0 - 10))
        started = time.perf_counter()
        result = optimize.minimize(
            problem.fun,
            problem.x0,
            jac=problem.jac,
            hess=hess,
            method="trust-constr",
            bounds=optimize.Bounds(data.lb, data.ub, keep_feasible=inside),
            constraints=optimize.LinearConstraint(data.A, data.l, data.u),
            callback=lambda *_: time.perf_counter() - started > cap,
            options={"gtol": 1e-6, "maxiter": 10**6},
        )
    return result, time.perf_counter() - started


def compare(name, n, with_hessian, cap):
    problem = FAMILIES[name](n)
    hess = problem.hess if with_hessian else None
    ours, our_time = by_padmm(problem, hess)
    cap = max(cap, 12 * our_time)
    theirs, their_time = by_trust_constr(problem, hess, cap)
    errors = problem.kkt_error(ours.x, ours.y), problem.kkt_error(theirs.x, theirs.v[0])
    ratio = f"{'>' if their_time > cap else ''}{their_time / our_time:.0f}"
    print(
        f"{name:10} {len(ours.x):6} {'yes' if with_hessian else 'no':>4} {ours.status:>8}"
        f" {our_time:7.3f} {their_time:7.3f} {ratio:>6} {ours.njev:5} {theirs.njev:5}"
        f" {errors[0]:7.0e} {errors[1]:7.0e} {ours.fun:11.4f} {theirs.fun:11.4f}",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sizes", type=int, nargs="+", default=[1000, 2000])
    parser.add_argument("--cap", type=float, default=3.0, help="seconds for trust-constr")
    parser.add_argument("--only", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    given = parser.parse_args()
    padmm.warmup()
    small = FAMILIES["wells"](40)
    by_trust_constr(small, small.hess, 0.1)
    print("Each pair is padmm, then trust-constr. With >, trust-constr was stopped unfinished.")
    print(
        f"{'problem':10} {'n':>6} hess {'status':>8} {'seconds':>15} {'ratio':>6}"
        f" {'gradients':>11} {'KKT error':>15} {'objective':>23}"
    )
    for n in given.sizes:
        for name in given.only:
            for with_hessian in (True, False):
                compare(name, n, with_hessian, given.cap)


if __name__ == "__main__":
    main()
