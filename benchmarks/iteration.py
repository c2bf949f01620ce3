"""One iteration with `steps=`, against the same iteration in NumPy and SciPy.

python -m benchmarks.iteration
"""

import contextlib
import time
from dataclasses import astuple

import numpy as np
import scipy.sparse as sp
from numba import njit

import padmm
from benchmarks import problems
from padmm._data.options import Options
from padmm._primal.fixed_steps import PaperIteration
from padmm._run.endings import LimitReached
from padmm._run.monitor import Monitor

ROUNDS = 5


def numpy_iteration(qp, steps):
    """Three products an iteration, 32-bit indices, A' stored by rows, and updates in place."""
    penalty, p, alpha, beta, c = astuple(steps)
    P, A, At = qp.P, qp.A, qp.A.T.tocsr()
    assert P.indices.dtype == A.indices.dtype == At.indices.dtype == np.int32
    x, z, y, work = qp.x0.copy(), qp.x0.copy(), np.zeros(len(qp.l)), np.empty(len(qp.q))

    def run(count):
        nonlocal x, z, y, work
        for _ in range(count):
            residual = A @ x
            residual -= qp.l
            y += alpha * residual
            residual *= penalty
            residual += y
            gradient = P @ x
            gradient += At @ residual
            gradient += qp.q
            np.subtract(x, z, out=work)
            work *= p
            gradient += work
            gradient *= c
            x -= gradient
            np.maximum(x, qp.lb, out=x)
            np.minimum(x, qp.ub, out=x)
            np.subtract(x, z, out=work)
            work *= beta
            z += work
        return x

    return run


def safe_steps(qp):
    L = abs(qp.P).sum(axis=1).max()
    norm = np.sqrt(abs(qp.A).sum(axis=0).max() * abs(qp.A).sum(axis=1).max())
    return padmm.Steps.from_theorem(L, -L, norm)


def padmm_iteration(qp, steps, threads):
    """What solve_qp runs after its set-up, in the same chunks and with the same checks."""
    problem = padmm.QP(qp.P, qp.q, qp.A, qp.l, lb=qp.lb, ub=qp.ub)._problem
    iteration = PaperIteration(problem, qp.x0, None, steps, Options(tol=1e-30, threads=threads))

    def run(count):
        monitor = Monitor(Options(max_iter=count), time.perf_counter())
        with contextlib.suppress(LimitReached):
            monitor.run(iteration)
        assert monitor.nit == count
        return iteration.x

    return run


def seconds_each(runs, count):
    """The best of several rounds for each run, taken in turns so that all meet the same noise."""
    best = np.full(len(runs), np.inf)
    for _ in range(ROUNDS):
        for k, run in enumerate(runs):
            start = time.perf_counter()
            run(count)
            best[k] = min(best[k], (time.perf_counter() - start) / count)
    return best


def compare(qp, count, threads=(1,)):
    """Seconds an iteration: NumPy's first, then padmm's for each thread count."""
    steps = safe_steps(qp)
    runs = [numpy_iteration(qp, steps), *(padmm_iteration(qp, steps, k) for k in threads)]
    expected, *ours = (run(3) for run in runs)
    for x in ours:
        np.testing.assert_allclose(x, expected, atol=1e-10)
    return seconds_each(runs, count)


def banded(n):
    """Every variable has limits of its own, so that none of the vectors can be left unread."""
    rng, m = np.random.default_rng(0), n // 2
    B = sp.diags([rng.standard_normal(n - k) for k in range(4)], range(4), format="csr")
    columns = (2 * np.arange(m)[:, None] + np.arange(4)).ravel() % n
    A = sp.csr_matrix((rng.standard_normal(4 * m), (np.arange(4 * m) // 4, columns)), (m, n))
    b, lb, ub = A @ rng.random(n), -rng.random(n), 1 + rng.random(n)
    return problems.QP("banded", B + B.T, rng.standard_normal(n), 0.0, A, b, b, lb, ub, np.zeros(n))


def least_bytes(qp):
    """A value and an index for each nonzero of P, A and A', and each vector once in each pass.

    Rows read x, b and y, and write y and w. Variables read x, w, q, z and two limits, and write x
    and z. As in STREAM, a write counts once.
    """
    return 12 * (qp.P.nnz + 2 * qp.A.nnz) + 8 * (8 * len(qp.q) + 5 * len(qp.l))


@njit(fastmath=True)
def _triad(a, b, c, count):
    for _ in range(count):
        for i in range(len(a)):
            a[i] = b[i] + 3.0 * c[i]


def bandwidth(qp):
    """Bytes a second of an iteration, and of a STREAM triad on as many bytes."""
    a, b, c = np.ones((3, least_bytes(qp) // 24))
    runs = [padmm_iteration(qp, safe_steps(qp), 1), lambda count: _triad(a, b, c, count)]
    return least_bytes(qp) / seconds_each(runs, 4)


def main(large=10**6):
    print("| what | target | measured | padmm | baseline |\n|---|---|---|---|---|")

    def row(what, target, ours, theirs):
        times = f"{1e6 * ours:,.1f} µs | {1e6 * theirs:,.1f} µs"
        print(f"| {what} | {target}× | {theirs / ours:.1f}× | {times} |", flush=True)

    for name in ("ncvxqp", "random_sparse"):
        theirs, ours = compare(getattr(problems, name)(1000), 1000)
        row(f"{name}, n = 1,000", 5, ours, theirs)
    for name in ("ncvxqp", "random_sparse"):
        theirs, one, two = compare(getattr(problems, name)(large), 6, (1, 2))
        row(f"{name}, n = {large:,}, one thread", 1.8, one, theirs)
        row(f"{name}, n = {large:,}, two threads", 3, two, theirs)
    ours, triad = bandwidth(banded(large))
    rates = f"{ours / 1e9:.1f} GB/s | {triad / 1e9:.1f} GB/s"
    print(f"| banded, n = {large:,}, against a STREAM triad | 70% | {ours / triad:.0%} | {rates} |")


if __name__ == "__main__":
    main()
