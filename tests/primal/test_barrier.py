"""The barrier step by itself: what it solves, in how many factorizations, and how it gives up."""

import dataclasses
import time
import zlib

import numba
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import padmm
from benchmarks import applications, problems
from padmm._data.options import parse_options
from padmm._kernels.arrays import DIVERGED, RUNNING, SOLVED, STALLED, Csr
from padmm._kernels.barrier.matrix import bound_pivots
from padmm._kernels.ldl.kkt import assemble
from padmm._linalg.kkt import plan_kkt
from padmm._primal.barrier import Barrier
from padmm._primal.workspace import Workspace
from padmm._run.monitor import Monitor
from tests import families
from tests.oracle import arguments, planted, raw
from tests.variants import rescaled

seeds = st.integers(0, 10**6)


def started(qp, tol=1e-6, nonconvex=False, warm=None, plan=None):
    workspace = Workspace(padmm.QP(**arguments(qp))._problem, tol)
    monitor = Monitor(parse_options({}, len(qp.q)), time.perf_counter())
    workspace.pricing.plan = plan or plan_kkt(workspace.model, monitor)
    workspace._convexity = workspace.convexity._replace(concavity=float(nonconvex))
    barrier = Barrier(workspace, monitor)
    x, y, error = warm or (qp.x0, None, 0.0)
    barrier.start(workspace.start_at(x, y)._replace(error=error))
    return barrier


def solved(qp, tol=1e-6, most=30, **how):
    barrier = started(qp, tol, **how)
    assert barrier.monitor.run(barrier) == SOLVED
    point = barrier.observe()
    assert problems.kkt_error(qp, point.x, point.y) <= tol
    assert barrier.monitor.factorizations <= most
    return barrier


@pytest.mark.parametrize(
    "family, size, most", [(applications.control, 25, 17), (applications.network_flow, 70, 19)]
)
def test_small_multipliers_and_a_few_blocking_limits_cost_few_iterations(family, size, most):
    solved(family(size), most=most)  # over 22 without the restart and the overshoot


def test_the_matrix_is_the_kkt_matrix():
    barrier = started(raw([[0, 2, 0], [2, -1, 1], [0, 1, 5]], [1, 1, 1], [[1, 0, 2]], 1.0))
    model, M = barrier.model, barrier.plan.matrix
    diagonal, deficit = np.empty(4), np.empty(4)
    assemble(model.scaled.P, model.scaled.A, model.At, M, diagonal, deficit)

    def dense(M, width):
        parts = (M.values, M.columns.astype(int), M.starts.astype(int))
        return sp.csr_array(parts, shape=(len(M.starts) - 1, width)).toarray()

    P, A = dense(model.scaled.P, 3), dense(model.scaled.A, 3)
    M.values[M.starts[:-1]] = diagonal
    np.testing.assert_array_equal(dense(M, 4), np.block([[P, A.T], [A, 0]]))
    others = abs(P).sum(axis=1) - abs(P.diagonal())
    np.testing.assert_allclose(deficit[:3], np.maximum(others - P.diagonal(), 0))


@given(seeds, st.sampled_from([0, 15, 45]))
def test_it_finds_the_planted_solution(seed, m):
    qp, x, _ = planted(seed, m=m)
    np.testing.assert_allclose(solved(qp, 1e-9).observe().x, x, atol=1e-5)


@given(seeds, st.sampled_from([None, 0, 5]), st.sampled_from([1.0, 2.0]))
def test_scaling_and_order_do_not_change_the_optimum(seed, rank, spread):
    qp, x, _ = planted(seed, rank=rank)
    other, cost = (
        rescaled(qp, seed, spread),
        rescaled(dataclasses.replace(qp, r=1.0), seed, spread).r,
    )
    found = other.objective(solved(other, 1e-9, most=40).observe().x)
    assert found / cost == pytest.approx(qp.objective(x), rel=1e-6, abs=1e-6)


def test_equalities_alone_take_at_most_two_factorizations():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((10, 30))
    A = np.vstack([A, A[:3] + A[3:6], np.zeros(30)])
    solved(raw(np.eye(30), rng.standard_normal(30), A, A @ rng.standard_normal(30)), most=2)


@pytest.mark.parametrize(("n", "stencil"), [(10_000, [1.0, -2, 1]), (500, [-1.0, 3, -3, 1])])
def test_ill_conditioned_rows(n, stencil):
    """Signs of differences: the multipliers grow late, after μ has fallen."""
    data = np.cos(4 * np.pi * np.linspace(0, 1, n)) + 0.1 * np.sin(np.arange(1, n + 1))
    A = sp.diags(stencil, range(len(stencil)), shape=(n + 1 - len(stencil), n))
    solved(raw(sp.eye(n), -data, A, row_lb=0.0), most=50)


def test_a_split_free_variable_does_not_drift():
    qp, x, _ = planted(3, rank=0)
    A = sp.vstack([qp.A, sp.eye(30)])
    lower, upper = np.r_[qp.l, qp.lb], np.r_[qp.u, qp.ub]
    split = raw(None, np.r_[qp.q, -qp.q], sp.hstack([A, -A]), row_lb=lower, row_ub=upper, lb=0.0)
    assert solved(split, 1e-9).observe().x.max() < 1e4 * abs(x).max()


def test_limits_alone_may_set_the_scale():
    rng = np.random.default_rng(1)
    A = rng.standard_normal((20, 60)) * (rng.random((20, 60)) < 0.2)
    solved(raw(None, -rng.random(60), A, 0.0, lb=0.0, ub=1e6 * (1 + rng.random(60))), most=20)


@pytest.mark.parametrize("told", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_negative_curvature_is_noticed_and_leads_to_a_minimum(seed, told):
    qp = problems.random_sparse(60, seed)
    x = solved(qp, 1e-9, most=150, nonconvex=told).observe().x
    free = (x > 1e-5) & (x < 1 - 1e-5)
    P, A = qp.P.toarray()[np.ix_(free, free)], qp.A.toarray()[:, free]
    assert np.linalg.eigvalsh(P + 1e8 * A.T @ A).min() > -1e-4


def test_evidence_of_convexity_is_withheld_on_a_saddle():
    assert solved(planted(0)[0], 1e-9).rules_out_saddle
    for limit in (1.0, np.inf):
        saddle = raw([[1, 0], [0, -1e-2]], [1, 0], lb=[-5, -limit], ub=[5, limit])
        assert not solved(saddle, most=100).rules_out_saddle


def test_a_warm_start_stays_in_its_basin():
    qp = raw(-np.eye(2), [0.1, 0.1], [[1, 1]], row_ub=3.0, lb=-1.0, ub=1.0)
    barrier = solved(qp, most=6, nonconvex=True, warm=(np.full(2, 0.99), np.zeros(1), 1e-2))
    np.testing.assert_allclose(barrier.observe().x, 1.0, atol=1e-5)


def test_a_plan_serves_other_limits_and_a_warm_start_is_shorter():
    qp, x, y = planted(5)
    cold = solved(qp)
    nearby = dataclasses.replace(qp, q=qp.q * 1.001)
    solved(nearby, most=cold.monitor.factorizations // 2, warm=(x, y, 1e-3), plan=cold.plan)
    other = dataclasses.replace(qp, P=2 * qp.P, l=qp.A @ x, u=qp.A @ x, lb=np.full(30, -np.inf))
    solved(other, plan=cold.plan)


def test_pausing_changes_no_bit():
    qp = problems.ncvxqp(100)
    whole, paused, pauses = solved(qp, most=150, nonconvex=True), started(qp, nonconvex=True), 0
    while paused.advance(500.0, 1)[0] == RUNNING:
        pauses += 1
    assert pauses > 2 * whole.monitor.factorizations
    np.testing.assert_array_equal(paused.x, whole.x)


def test_it_gives_up_promptly():
    barrier = started(planted(0)[0], 1e-20)
    assert barrier.monitor.run(barrier) == STALLED
    assert barrier.monitor.nit < 60 and barrier.kkt.best.error < 1e-12
    barrier = started(raw(None, [-1.0]))
    assert barrier.monitor.run(barrier) == DIVERGED and barrier.monitor.nit < 10


def test_a_dear_factorization_is_refused():
    barrier = started(problems.random_sparse(300))
    assert plan_kkt(barrier.model, barrier.monitor, barrier.plan.analysis.work / 2) is None


def test_limits_with_no_interior_keep_the_multipliers_small():
    """Rows that force their variables to zero, beside one huge cost."""
    rng, n = np.random.default_rng(0), 400
    A = sp.random(150, n, 0.01, random_state=rng, format="csr")
    x = rng.random(n) * (A[:40].sum(axis=0).A1 == 0)
    q = np.r_[1e6, rng.random(n - 1)]
    assert abs(solved(raw(None, q, A, A @ x, lb=0.0), 1e-9, most=40).observe().y).max() < 1e10


def test_a_cold_start_bears_dependent_rows_and_free_variables():
    for seed in (102, 103, 104):
        case = families.dependent(np.random.default_rng([zlib.crc32(b"dependent"), seed]), "mid")
        data = case.data()
        assert abs(solved(raw(data.pop("P"), **data), most=15).observe().y).max(initial=0) < 1e6


def test_a_row_that_goes_first_leaves_its_variables_their_pivots():
    """x1 = x2, with hardly any 1/Γ. The last pivot is the sum of their two small curvatures."""
    K = np.array([[1e-6, 0, 1], [0, 3e-6, -1], [1, -1, -1e-16]])
    rows, columns = np.array([[0, 0, 1, 1, 2, 2, 2], [0, 2, 1, 2, 2, 0, 1]], np.uint32)
    M, signs = Csr(np.array([0, 2, 4, 7], np.uint64), columns, K[rows, columns]), np.empty(3)
    order = np.array([2, 0, 1], np.uint32)
    numba.njit(lambda *given: bound_pivots(*given))(M, order, signs, np.empty(3), 2, 1.0)
    K[2, 2] = M.values[4]
    left = K[:2, :2] - np.outer(K[2, :2], K[2, :2]) / K[2, 2]
    last = left[1, 1] - left[0, 1] ** 2 / left[0, 0]
    assert -1e-7 < K[2, 2] < 0 and last == pytest.approx(4e-6, rel=0.02)
    assert (signs * [left[0, 0], last, K[2, 2]] > 1).all()  # so none is taken for noise
