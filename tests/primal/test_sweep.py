"""The coordinate sweep: its kernel against slow NumPy, and what it solves on its own."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import padmm
from benchmarks import problems
from padmm._data.matrices import to_scipy
from padmm._kernels.sweep.iteration import SMOOTHING
from padmm._primal.protocol import Start
from padmm._primal.sweep.step import kept_sweep
from padmm._primal.workspace import Workspace
from padmm._run import monitor
from tests.oracle import arguments, planted, raw, solve_checked


def slow_sweeps(scaled, x, y, penalty, prox, step, smoothing, count):
    P, A = to_scipy(scaled.P, len(x)).toarray(), to_scipy(scaled.A, len(x)).toarray()
    x, z = x.copy(), x.copy()
    s = (A @ x + y / penalty).clip(scaled.row_lb, scaled.row_ub)
    for _ in range(count):
        for j in range(len(x)):
            w = y + penalty * (A @ x - s)
            slope = P[j] @ x + scaled.q[j] + A[:, j] @ w + prox[j] * (x[j] - z[j])
            x[j] = np.clip(x[j] - step[j] * slope, scaled.lb[j], scaled.ub[j])
        z += smoothing * (x - z)
        s = (A @ x + y / penalty).clip(scaled.row_lb, scaled.row_ub)
        y = y + penalty * (A @ x - s)
    return x, y


@given(st.integers(0, 10**6))
def test_the_first_epoch_matches_numpy(seed):
    qp = planted(seed, density=0.7)[0]
    qp.P = qp.P - 20 * sp.eye(30)
    workspace = Workspace(padmm.QP(**arguments(qp))._problem, 1e-6)
    sweep, rng = kept_sweep(workspace), np.random.default_rng(seed)
    sweep.start(Start(rng.standard_normal(30), rng.standard_normal(15)))
    x, y = sweep.x.copy(), sweep.y.copy()
    sweep.advance(np.inf, 4)
    own = sweep._sweep
    parameters = own.penalty, own.variables["prox"], own.variables["step"], SMOOTHING
    expected = slow_sweeps(workspace.model.scaled, x, y, *parameters, 4)
    np.testing.assert_allclose(sweep.x, expected[0], atol=1e-10)
    np.testing.assert_allclose(sweep.y, expected[1], atol=1e-10)


@given(st.integers(0, 10**6))
def test_planted_solutions(seed):
    qp, x, _ = planted(seed)
    np.testing.assert_allclose(solve_checked(qp, method="sweep", tol=1e-9).x, x, atol=1e-5)


@pytest.mark.parametrize(
    ("qp", "ceiling"),
    [
        (problems.ncvxqp(1000, 0.25, 0.5), 1500),
        (problems.ncvxqp(1000, 0.5, 0.25), 2500),  # one penalty for all rows stalls here
        (problems.ncvxqp(1000, 0.75, 0.5), 2500),
        (problems.ncvxqp(1000, 0.5, 1.0), 1500),
        (problems.random_sparse(1000, convex=True), 400),
    ],
    ids=lambda value: getattr(value, "name", value),
)
def test_sparse_families_within_an_iteration_ceiling(qp, ceiling):
    assert solve_checked(qp, x0=qp.x0, method="sweep").nit <= ceiling


@pytest.mark.parametrize("seed", range(6))
def test_problems_that_oscillate_without_smoothing(seed):
    solve_checked(problems.oscillating(seed, 50, 10), method="sweep", explore=False)


def test_settled_parts_are_left_alone():
    """Beside a slow chain, a thousand times as many easy variables add few passes."""
    chain = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(60, 60))
    qp = raw(sp.block_diag([chain, sp.eye(60_000)]), -np.ones(60_060), lb=0)
    workspace = Workspace(padmm.QP(**arguments(qp))._problem, 1e-6)
    sweep = kept_sweep(workspace)
    sweep.start(Start(qp.x0, np.zeros(0)))
    _, sweeps, work = sweep.advance(np.inf, 150)
    assert sweeps == 150 and work < 25 * workspace.pass_work


@pytest.mark.parametrize("method", ["sweep", "auto"])
def test_chunks_and_reports_change_no_bit(method, monkeypatch):
    qp = problems.ncvxqp(200, 0.5, 0.5)
    plain = solve_checked(qp, method=method)
    monkeypatch.setattr(monitor.Monitor, "chunk", lambda _: 1000.0)
    chunked = solve_checked(qp, method=method, history=True, report_every=7)
    np.testing.assert_array_equal(chunked.x, plain.x)
    assert chunked.nit == plain.nit
