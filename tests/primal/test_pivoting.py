"""Pivots near a vertex, and the narrowed sweep that prepares them."""

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize

import padmm
from benchmarks import problems
from padmm._kernels.arrays import SOLVED
from padmm._primal.pivoting.narrowed import Narrowed
from padmm._primal.pivoting.step import Pivoting
from tests.oracle import arguments, by_step, planted, raw, solve_checked


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", [Pivoting, Narrowed])
def test_it_finds_a_planted_solution_from_an_infeasible_start(kind, seed):
    qp, x, _ = planted(seed)
    signal, point, _ = by_step(kind, qp, tol=1e-9)
    assert signal == SOLVED
    np.testing.assert_allclose(point.x, x, atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_it_solves_a_degenerate_linear_program_with_dependent_rows(seed):
    rng = np.random.default_rng(seed)
    A = np.vstack([np.kron(np.eye(12), np.ones(12)), np.kron(np.ones(12), np.eye(12))])
    qp = raw(None, rng.random(144), A, 1.0, lb=0.0)
    signal, point, _ = by_step(Pivoting, qp)
    cost = qp.q.reshape(12, 12)
    assert signal == SOLVED
    assert point.objective == pytest.approx(cost[scipy.optimize.linear_sum_assignment(cost)].sum())


@pytest.mark.parametrize("seed", range(3))
def test_on_a_nonconvex_problem_it_ends_at_a_local_minimum(seed):
    qp = problems.random_sparse(400, seed)
    rough = padmm.solve_qp(**arguments(qp), x0=qp.x0, method="sweep", max_iter=100)
    signal, point, _ = by_step(Pivoting, qp, rough.x, rough.y)
    assert signal == SOLVED and problems.kkt_error(qp, point.x, point.y) < 1e-12
    free = (qp.lb < point.x) & (point.x < qp.ub)
    Z = scipy.linalg.null_space(qp.A[:, free].toarray())
    assert (np.linalg.eigvalsh(Z.T @ (qp.P[free][:, free] @ Z)) > 0).all()


@pytest.mark.parametrize(
    "qp", [raw(None, [-1.0, 0], [[1.0, -1]], 0, lb=0), raw(None, [1.0, 1], [[1.0, 1]], -1, lb=0)]
)
def test_it_gives_up_where_there_is_no_solution(qp):
    signal, _, monitor = by_step(Pivoting, qp)
    assert signal != SOLVED and monitor.nit < 100


def test_it_ends_a_sweep_that_no_factor_can():
    qp = problems.random_sparse(12_000, 1)
    result = solve_checked(qp, x0=qp.x0, history=True, report_every=5)
    assert result.exact and "pivot" in result.history.method and result.nit < 2500
    history = result.history
    limit = int(history.nit[history.method == "sweep"].max()) + 10
    result = padmm.solve_qp(**arguments(qp), x0=qp.x0, max_iter=limit)
    assert result.status == "iteration_limit" and result.nit == limit
