"""Independent checks of an answer, computed with NumPy and SciPy from the raw data."""

import time

import numpy as np
import scipy.sparse as sp

import padmm
from benchmarks import problems
from padmm._data.options import Options
from padmm._kernels.arrays import RUNNING, SOLVED
from padmm._primal.workspace import Workspace
from padmm._run.monitor import Monitor

arguments = problems.QP.arguments


def raw(P, q, A=None, b=None, *, row_lb=None, row_ub=None, lb=None, ub=None, offset=0.0):
    """The arguments of solve_qp as one of benchmarks.problems' QPs."""

    def limit(value, absent, size):
        return np.broadcast_to(absent if value is None else value, size).astype(float)

    q = np.asarray(q, float)
    n = len(q)
    P = sp.csr_matrix((n, n) if P is None else P, dtype=float)
    A = sp.csr_matrix((0, n) if A is None else A, dtype=float)
    row_lb, row_ub = (row_lb, row_ub) if b is None else (b, b)
    l, u = limit(row_lb, -np.inf, A.shape[0]), limit(row_ub, np.inf, A.shape[0])
    lb, ub = limit(lb, -np.inf, n), limit(ub, np.inf, n)
    return problems.QP("", P, q, offset, A, l, u, lb, ub, np.zeros(n).clip(lb, ub))


def assert_solved(qp, result, tol=1e-6):
    assert result.status == "solved", result.message
    assert np.all(qp.lb <= result.x) and np.all(result.x <= qp.ub)
    assert problems.kkt_error(qp, result.x, result.y) <= tol
    np.testing.assert_allclose(result.fun, qp.objective(result.x), rtol=1e-9, atol=1e-9)


def solve_checked(qp, **options):
    """Solve, and fail unless the answer meets the KKT conditions."""
    result = padmm.solve_qp(**arguments(qp), **options)
    assert_solved(qp, result, options.get("tol", 1e-6))
    return result


def by_step(kind, qp, x=None, y=None, tol=1e-6, work=3e8, threads=1):
    """One primal step alone, from a start in the caller's units: its signal, point and monitor."""
    workspace = Workspace(padmm.QP(**arguments(qp))._problem, tol, threads)
    monitor = Monitor(Options(), time.perf_counter())
    step, signal = kind(workspace, monitor), RUNNING
    step.start(workspace.start_at(qp.x0 if x is None else x, y))
    while signal != SOLVED and not step.hopeless and monitor.work < work:
        signal = step.run(monitor, work)
    return signal, step.observe(), monitor


def planted(seed, n=30, m=15, density=0.3, rank=None, P=None, A=None):
    """A convex QP with every kind of limit, and a solution (x, y) of it.

    x is the only solution unless P is given, or `rank` makes it singular.
    """
    rng = np.random.default_rng(seed)

    def sparse(rows):
        return rng.standard_normal((rows, n)) * (rng.random((rows, n)) < density)

    def limits_around(value):
        """0: at the lower limit, 1: at the upper, 2: fixed, 3: strictly inside, 4: free."""
        kind = rng.choice(5, len(value), p=[0.2, 0.2, 0.1, 0.3, 0.2])
        room = np.where(rng.random((2, len(value))) < 0.3, np.inf, rng.uniform(0.5, 2, len(value)))
        lower = np.select([np.isin(kind, (0, 2)), kind == 4], [value, -np.inf], value - room[0])
        upper = np.select([np.isin(kind, (1, 2)), kind == 4], [value, np.inf], value + room[1])
        sign = np.select([kind == 0, kind == 1, kind == 2], [-1, 1, rng.choice([-1, 1])], 0)
        return lower, upper, sign * rng.uniform(0.5, 2, len(value))

    B, drawn, x = sparse(n if rank is None else rank), sparse(m), rng.standard_normal(n)
    P = B.T @ B + (0.5 * np.eye(n) if rank is None else 0) if P is None else P
    A = drawn if A is None else A
    row_lb, row_ub, y = limits_around(A @ x)
    lb, ub, bound_multipliers = limits_around(x)
    q = -(P @ x + A.T @ y + bound_multipliers)
    return raw(P, q, A, row_lb=row_lb, row_ub=row_ub, lb=lb, ub=ub), x, y
