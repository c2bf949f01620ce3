"""Dense problems with equations alone: `minimize` beside trust-constr, given the same derivatives.

    python -m benchmarks.smooth_dense [--sizes 200 500 1000] [--repeats 3]

There are n/5 equations. Each time is the least CPU time of the repeats, with the functions' own.
"""

import argparse
import time
import warnings

import numpy as np
from scipy import optimize
from scipy.special import expit, logsumexp, softmax

import padmm
from benchmarks.smooth_problems import Smooth


def _equations(rng, n):
    A = rng.standard_normal((n // 5, n))
    return {"A": A, "b": A @ rng.uniform(-0.5, 0.5, n)}


def quartic(n, seed=0):
    """A convex quadratic and fourth powers. The Hessian costs next to nothing."""
    rng = np.random.default_rng(seed)
    B, q = rng.standard_normal((n, n)) / n**0.5, rng.standard_normal(n)
    Q = B.T @ B + 0.1 * np.eye(n)
    return Smooth(
        lambda x: x @ (Q @ x) / 2 + q @ x + (x * x) @ (x * x) / 4,
        lambda x: Q @ x + q + x * x * x,
        np.zeros(n),
        _equations(rng, n),
        lambda x: Q + np.diag(3 * x * x),
    )


def logistic(n, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((2 * n, n)) * 2 / n**0.5
    X *= np.sign(X @ rng.standard_normal(n) + rng.standard_normal(2 * n))[:, None]

    def hess(w):
        weighted = X * np.sqrt(expit(X @ w) * expit(-X @ w))[:, None]
        return weighted.T @ weighted + 0.05 * np.eye(n)

    return Smooth(
        lambda w: np.logaddexp(0, -(X @ w)).sum() + 0.025 * w @ w,
        lambda w: 0.05 * w - expit(-(X @ w)) @ X,
        np.zeros(n),
        _equations(rng, n),
        hess,
    )


def soft_maximum(n, seed=0):
    rng = np.random.default_rng(seed)
    X, c = rng.standard_normal((2 * n, n)) * 3 / n**0.5, rng.standard_normal(2 * n)

    def hess(x):
        p = softmax(X @ x + c)
        weighted = (X - p @ X) * np.sqrt(p)[:, None]
        return n * weighted.T @ weighted + 0.1 * np.eye(n)

    return Smooth(
        lambda x: n * logsumexp(X @ x + c) + 0.05 * x @ x,
        lambda x: n * softmax(X @ x + c) @ X + 0.1 * x,
        np.zeros(n),
        _equations(rng, n),
        hess,
    )


def least_time(solve, repeats):
    times = []
    for _ in range(repeats):
        started = time.process_time()
        result = solve()
        times.append(time.process_time() - started)
    return result, min(times)


def compare(family, n, with_hessian, repeats):
    p = family(n)
    given = {"jac": p.jac, "hess": p.hess if with_hessian else None}
    rows = optimize.LinearConstraint(p.limits["A"], p.limits["b"], p.limits["b"])
    peer = {"method": "trust-constr", "constraints": rows, "options": {"gtol": 1e-6}}
    ours, our_time = least_time(lambda: padmm.minimize(p.fun, p.x0, **given, **p.limits), repeats)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs, their_time = least_time(
            lambda: optimize.minimize(p.fun, p.x0, **given, **peer), repeats
        )
    errors = p.kkt_error(ours.x, ours.y), p.kkt_error(theirs.x, theirs.v[0])
    print(
        f"{family.__name__:12} {n:5} {'yes' if with_hessian else 'no':>4} {ours.status:>7}"
        f" {our_time:7.3f} {their_time:7.3f} {their_time / our_time:5.1f}"
        f" {ours.njev:5} {theirs.njev:5} {errors[0]:7.0e} {errors[1]:7.0e}",
        flush=True,
    )
    return their_time / our_time


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sizes", type=int, nargs="+", default=[200, 500, 1000])
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    padmm.warmup()
    print("Each pair is padmm, then trust-constr.")
    print(
        f"{'problem':12} {'n':>5} hess  status {'seconds':>15} ratio   gradients {'KKT error':>15}"
    )
    for with_hessian in (True, False):
        ratios = [
            compare(family, n, with_hessian, given.repeats)
            for n in given.sizes
            for family in (quartic, logistic, soft_maximum)
        ]
        print(f"Geometric mean: {np.exp(np.log(ratios).mean()):.1f}")


if __name__ == "__main__":
    main()
