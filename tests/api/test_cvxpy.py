"""The CVXPY solver, against Clarabel on the same models."""

import dataclasses
import itertools
import runpy
import sys

import cvxpy as cp
import numpy as np
import pytest

import padmm


def portfolio(rng):
    x, B = cp.Variable(8), rng.standard_normal((8, 8))
    risk = cp.quad_form(x, B.T @ B + np.eye(8))
    rows = [cp.sum(x) == 1, x >= 0, 2 * x <= 0.6, x[:3] <= 0.25, x[7] == 0.1]
    return cp.Problem(cp.Maximize(5 * rng.standard_normal(8) @ x - risk + 3), rows)


def lasso(rng):
    x, A, b = cp.Variable(6), rng.standard_normal((12, 6)), rng.standard_normal(12)
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) + cp.norm1(x)))


def linear(rng):
    x, A = cp.Variable(5, nonneg=True), rng.uniform(0.1, 1, (7, 5))
    return cp.Problem(cp.Maximize(rng.uniform(1, 2, 5) @ x), [A @ x <= 1])


def matrix(rng):
    X = cp.Variable((3, 4), bounds=[-0.3, 0.8])
    fit = cp.sum_squares(X - rng.standard_normal((3, 4)))
    return cp.Problem(cp.Minimize(fit), [cp.sum(X, axis=0) == 0.45, X[:2, :3] >= -0.1])


def robust_fit(rng):
    x, A, b = cp.Variable(3), rng.standard_normal((15, 3)), 3 * rng.standard_normal(15)
    return cp.Problem(cp.Minimize(cp.sum(cp.huber(A @ x - b))), [-0.5 * x <= 0.05])


def answer(problem, **arguments):
    problem.solve(**arguments)
    assert problem.status == "optimal"
    duals = [row.dual_value for row in problem.constraints]
    return [problem.solution.opt_val, *(x.value for x in problem.variables()), *duals]


def assert_agrees_with_clarabel(problem):
    ours = answer(problem, solver=padmm.cvxpy.PADMM(), tol=1e-9)
    twin = cp.Problem(problem.objective, problem.constraints)
    tight = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], 1e-11)
    for mine, theirs in zip(ours, answer(twin, solver="CLARABEL", **tight), strict=True):
        np.testing.assert_allclose(mine, theirs, atol=2e-5)
        assert np.shape(mine) == np.shape(theirs)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("model", [portfolio, lasso, linear, matrix, robust_fit])
def test_values_and_duals(model, seed):
    assert_agrees_with_clarabel(model(np.random.default_rng(seed)))


def test_parameters_in_the_objective_the_matrix_and_the_limits():
    rng, x = np.random.default_rng(0), cp.Variable(4)
    weight, cost, row = cp.Parameter(nonneg=True), cp.Parameter(4), cp.Parameter(4)
    cap = cp.Parameter()
    objective = cp.Minimize(weight * cp.sum_squares(x) + cost @ x)
    problem = cp.Problem(objective, [row @ x == 0.1, x <= cap])
    for step in range(6):
        weight.value, cost.value, cap.value = 1 + step // 2, rng.standard_normal(4), 0.2 + step / 20
        row.value = [0, 0, 2, 0] if step == 4 else rng.uniform(1, 2, 4)  # once it is a bound
        assert_agrees_with_clarabel(problem)


def test_a_second_solve_is_warm_unless_that_is_refused():
    problem = linear(np.random.default_rng(0))
    counts = []
    for warm in (True, True, False):
        problem.solve(solver=padmm.cvxpy.PADMM(), warm_start=warm)
        counts.append(problem.solver_stats.num_iters)
    assert counts[0] > 0 and counts[1:] == [0, counts[0]]


def test_statuses():
    x, solver = cp.Variable(2), padmm.cvxpy.PADMM()
    for rows in ([x >= 1, cp.sum(x) <= 1], [x >= 1, x[0] <= 0]):
        problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), rows)
        assert problem.solve(solver=solver) == np.inf and problem.status == "infeasible"
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [x[0] - x[1] <= 1])
    assert problem.solve(solver=solver) == np.inf and problem.status == "unbounded"
    problem = linear(np.random.default_rng(0))
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=solver, max_iter=1)
    assert problem.status == "user_limit"
    assert problem.solver_stats.extra_stats.status == "iteration_limit"


def test_bounds_that_cross_are_infeasible():
    pytest.importorskip("cvxpy", minversion="1.8", reason="bounds cannot be parameters before")
    cap = cp.Parameter(value=2.0)
    x = cp.Variable(2, bounds=[1.0, cap])
    problem = cp.Problem(cp.Maximize(cp.sum(x)))
    assert problem.solve(solver=padmm.cvxpy.PADMM()) == pytest.approx(4)
    cap.value = 0.0
    problem.solve(solver=padmm.cvxpy.PADMM())
    assert problem.status == "infeasible"


def test_a_concave_objective_reaches_the_best_corner():
    rng = np.random.default_rng(1)
    B, q, x = rng.standard_normal((6, 6)), rng.standard_normal(6), cp.Variable(6)
    P = -B.T @ B
    lowest = min(c @ P @ c + q @ c for c in map(np.array, itertools.product([0, 1], repeat=6)))
    with pytest.raises(cp.DCPError):
        cp.Problem(cp.Minimize(cp.quad_form(x, P))).solve(solver=padmm.cvxpy.PADMM())
    objective = cp.Minimize(cp.quad_form(x, P, assume_PSD=True) + q @ x)
    problem = cp.Problem(objective, [x >= 0, x <= 1])
    assert problem.solve(solver=padmm.cvxpy.PADMM(), starts=20) == pytest.approx(lowest)
    below, above = (row.dual_value for row in problem.constraints)
    np.testing.assert_allclose(2 * P @ x.value + q, below - above, atol=1e-6)


def test_what_padmm_cannot_solve_is_refused():
    x, k = cp.Variable(2), cp.Variable(integer=True)
    for problem in (cp.Problem(cp.Minimize(cp.norm(x - 1))), cp.Problem(cp.Minimize(k), [k >= 0])):
        with pytest.raises(cp.SolverError):
            problem.solve(solver=padmm.cvxpy.PADMM())
    with pytest.raises(TypeError, match="Did you mean tol"):
        linear(np.random.default_rng(0)).solve(solver=padmm.cvxpy.PADMM(), eps_abs=1e-3)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(ImportError, match=r"padmm\[cvxpy\]"):
        runpy.run_path(padmm.cvxpy.__file__)


@pytest.mark.parametrize("seed", range(4))
def test_an_infeasible_model_gets_a_certificate_as_its_duals(seed):
    pytest.importorskip("cvxpy", minversion="1.9", reason="earlier versions drop it")
    rng, x = np.random.default_rng(seed), cp.Variable(4)
    a, c = rng.uniform(1, 2, (2, 4))
    F = np.vstack([-2 * np.eye(4)[:3], [0, 0, 0, 1], a * [1, 1, 1, 0]])
    g, b = np.array([-2, -2, -2, 5, 20 if seed % 2 else 1]), 1000.0
    below, equal = F @ x <= g, c @ x == b
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [below, equal])
    assert problem.solve(solver=padmm.cvxpy.PADMM()) == np.inf and x.value is None
    z, y = below.dual_value, equal.dual_value
    assert (z >= 0).all() and z @ g + y * b < -1e-3
    np.testing.assert_allclose(z @ F + y * c, 0, atol=1e-9)


def test_a_failure_comes_with_its_reason(monkeypatch):
    solve = padmm.Solver.solve
    failure = {"status": padmm.Status.NUMERICAL_ERROR, "message": "The iterates overflowed."}
    monkeypatch.setattr(padmm.Solver, "solve", lambda s: dataclasses.replace(solve(s), **failure))
    with pytest.raises(cp.SolverError, match="PADMM.*The iterates overflowed"):
        linear(np.random.default_rng(0)).solve(solver=padmm.cvxpy.PADMM())


def test_options_of_the_solver_object_are_those_of_the_latest():
    """CVXPY keeps the first object that it has met, for as long as others equal it."""
    problem = portfolio(np.random.default_rng(0))
    value = problem.solve(solver=cp.CLARABEL)
    for method in ("barrier", "gradient", "sweep"):
        solver = padmm.cvxpy.PADMM(method=method, polish=False, max_iter=1)
        found = problem.solve(solver=solver, warm_start=False, history=True, max_iter=10**5)
        assert set(problem.solver_stats.extra_stats.history.method) == {method, "result"}
        assert found == pytest.approx(value, 1e-4)
    with pytest.raises(ValueError, match="method is 'simplex'"):
        padmm.cvxpy.PADMM(method="simplex")
