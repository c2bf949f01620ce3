"""An answer is right in x, wherever the origin is and whatever the units."""

import time

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.sparse.linalg import aslinearoperator

import padmm
from benchmarks import accuracy, problems
from padmm._data.options import parse_options
from padmm._primal.face.newton import FaceNewton, Outcome
from padmm._primal.workspace import Workspace
from padmm._run.monitor import Monitor
from tests.oracle import arguments, planted, raw, solve_checked

seeds = st.integers(0, 10**6)
# A method keeps a small problem from the dense step, so both forms of the face step are met.
forms = pytest.mark.parametrize("method", ["auto", "barrier"], ids=["dense", "sparse"])

DISGUISES = {
    "shifted": {"shift": 1e5},
    "tiny": {"unit": 1e-7},
    "huge": {"unit": 1e9},
    "variables": {"spread": 4},
    "far bounds": {"shift": 1e3, "far": 1e8},
    "everything": {"shift": 1e4, "unit": 1e-3, "spread": 2, "rows": 4, "cost": 1e-6},
}


def disguised(qp, seed, shift=0.0, unit=1.0, spread=0, rows=0, cost=1.0, far=np.inf):
    """The same problem in the variables u * (x + c), and the way back from those."""
    rng, n = np.random.default_rng(seed), len(qp.q)
    c, u = shift * rng.uniform(0.5, 1, n), unit * 10 ** rng.uniform(-spread, spread, n)
    r, back = 10 ** rng.uniform(-rows, rows, len(qp.l)), sp.diags(1 / u)
    P = cost * back @ qp.P @ back
    other = raw(
        (P + P.T) / 2,
        cost * (qp.q - qp.P @ c) / u,
        sp.diags(r) @ qp.A @ back,
        row_lb=r * (qp.l + qp.A @ c),
        row_ub=r * (qp.u + qp.A @ c),
        lb=np.maximum(u * (qp.lb + c), -far),
        ub=np.minimum(u * (qp.ub + c), far),
    )
    return other, lambda x: x / u - c


@forms
@pytest.mark.parametrize("disguise", DISGUISES)
@settings(max_examples=8)
@given(seeds)
def test_a_planted_solution_is_found_to_rounding(method, disguise, seed):
    qp, x, _ = planted(seed)
    other, back = disguised(qp, seed, **DISGUISES[disguise])
    result = padmm.solve_qp(**arguments(other), method=method)
    assert result.success and result.exact
    np.testing.assert_allclose(back(result.x), x, rtol=0, atol=1e-7)
    np.testing.assert_array_equal(result.x == other.lb, x == qp.lb)
    np.testing.assert_array_equal(result.x == other.ub, x == qp.ub)


@pytest.mark.parametrize("method", ["auto", "sweep", "gradient"])
@pytest.mark.parametrize("disguise", DISGUISES)
@settings(max_examples=3)
@given(seeds)
def test_without_the_finish_the_disguise_costs_no_accuracy(method, disguise, seed):
    qp, x, _ = planted(seed, 60, 30, 0.08)
    other, back = disguised(qp, seed, **DISGUISES[disguise])
    result = padmm.solve_qp(**arguments(other), polish=False, method=method, history=True)
    assert result.success and "face" not in result.history.method
    np.testing.assert_allclose(back(result.x), x, rtol=0, atol=1e-3)


@pytest.mark.parametrize("disguise", ["shifted", "tiny", "huge", "far bounds"])
def test_operators_too(disguise):
    qp, x, _ = planted(1, 60, 30, 0.08)
    other, back = disguised(qp, 1, **DISGUISES[disguise])
    operators = {"P": aslinearoperator(other.P), "A": aslinearoperator(other.A)}
    result = padmm.solve_qp(**arguments(other) | operators)
    assert result.success
    np.testing.assert_allclose(back(result.x), x, rtol=0, atol=1e-3)
    insisted = padmm.solve_qp(**arguments(other) | operators, polish=True)
    assert insisted.exact and not result.exact
    np.testing.assert_allclose(back(insisted.x), x, rtol=0, atol=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_an_operator_copes_with_data_near_1e9_and_owns_up_to_their_rounding(seed):
    qp, x, _ = planted(seed, 60, 30, 0.08)
    other, back = disguised(qp, seed, shift=1e9)
    result = padmm.solve_qp(**arguments(other) | {"P": aslinearoperator(other.P)}, max_iter=3000)
    assert result.success and not result.exact and "double precision" in result.message
    np.testing.assert_allclose(back(result.x), x, rtol=0, atol=1e-3)


def test_sides_that_the_point_contradicts_are_not_trusted():
    qp, x, y = planted(0)
    workspace = Workspace(padmm.QP(**arguments(qp))._problem, 1e-6)
    newton = FaceNewton(workspace.problem, workspace.units, workspace.kkt.products)
    unequal = np.r_[qp.lb < qp.ub, qp.l < qp.u]
    right = np.r_[1 * (x == qp.ub) - (x == qp.lb), np.sign(y)]
    for side in (-1, 0, 1):
        newton.guess(x, y, np.full(len(right), side, np.int8))
        np.testing.assert_array_equal(newton.face.side[unequal], right[unequal])


def test_the_papers_iteration_too():
    data = 1e5 + np.array([1.0, 3, 2, 4])
    steps, A = padmm.Steps(1.0, 0.0, 0.5, 1.0, 0.19), np.diff(np.eye(4), axis=0)
    result = padmm.solve_qp(np.eye(4), -data, A, row_lb=0, steps=steps)
    assert result.success
    np.testing.assert_allclose(result.x - 1e5, [1, 2.5, 2.5, 4], atol=1e-4)


@pytest.mark.parametrize("options", [{}, {"polish": False}, {"method": "sweep", "polish": False}])
def test_a_tiny_part_of_the_objective_is_minimised_too(options):
    (one, x, _), (two, z, _) = planted(1, 100, 50, 0.05), planted(2, 100, 50, 0.05)
    limits = {
        k: np.r_[v, arguments(two)[k]] for k, v in arguments(one).items() if k[-2:] in "lb ub"
    }
    P, A = sp.block_diag([one.P, 1e-8 * two.P]), sp.block_diag([one.A, two.A])
    result = padmm.solve_qp(P, np.r_[one.q, 1e-8 * two.q], A, **limits, **options)
    assert result.success
    np.testing.assert_allclose(result.x, np.r_[x, z], rtol=0, atol=1e-3 if options else 1e-9)


@pytest.mark.parametrize("disguise", accuracy.DISGUISES)
def test_large_planted_problems(disguise):
    qp, x, unit, resting = accuracy.planted(1500, disguise, 7)
    result = padmm.solve_qp(**qp.arguments())
    assert result.exact and abs((result.x - x) / unit).max() < 1e-8
    assert (result.x == qp.lb)[resting].all() and (result.active_bounds[resting] == -1).all()


@forms
@given(seeds, st.sampled_from([0, 5]))
def test_linear_and_singular_problems_end_exactly(method, seed, rank):
    qp, x, _ = planted(seed, rank=rank)
    result = solve_checked(qp, method=method)
    assert result.exact and problems.kkt_error(qp, result.x, result.y) < 1e-11
    assert result.fun == pytest.approx(qp.objective(x), abs=1e-9)


@pytest.mark.parametrize(
    "qp", [problems.ncvxqp(500), problems.random_sparse(400)], ids=["ncvxqp", "random"]
)
def test_a_nonconvex_problem_ends_exactly_in_its_basin(qp):
    rough, result = (solve_checked(qp, polish=polish) for polish in (False, None))
    assert result.exact and problems.kkt_error(qp, result.x, result.y) < 1e-12
    assert result.fun <= rough.fun + 1e-5 * abs(rough.fun)


@pytest.mark.parametrize("options", [{}, {"method": "barrier"}, {"polish": False}])
def test_the_active_limits_and_row_values(options):
    qp, x, y = planted(4)
    result = solve_checked(qp, **options)
    np.testing.assert_allclose(result.row_values, qp.A @ result.x, atol=1e-13)
    assert result.active_bounds.dtype == result.active_rows.dtype == np.int8
    np.testing.assert_array_equal(result.active_rows != 0, y != 0)
    np.testing.assert_array_equal(result.active_rows[qp.l < qp.u], np.sign(y)[qp.l < qp.u])
    sides = (x == qp.ub).astype(int) - (x == qp.lb)
    np.testing.assert_array_equal(result.active_bounds[qp.lb < qp.ub], sides[qp.lb < qp.ub])
    assert f"{np.count_nonzero(y)} of 15 rows" in str(result)


def test_a_dear_finish_is_left_out_unless_it_is_asked_for():
    qp = problems.random_sparse(4000, convex=True)
    usual, insisted = solve_checked(qp), solve_checked(qp, polish=True)
    assert not usual.exact and usual.factorizations == 0
    assert insisted.exact and problems.kkt_error(qp, insisted.x, insisted.y) < 1e-12


def test_a_face_that_fills_in_is_solved_by_products():
    qp = problems.random_sparse(6000, convex=True, rows=0)
    qp.P, qp.lb, qp.ub = qp.P + 3 * sp.eye(6000), qp.lb - 0.3, qp.ub + 1
    result = solve_checked(qp)
    assert result.exact and result.factorizations == 0
    assert problems.kkt_error(qp, result.x, result.y) < 1e-13


@pytest.mark.parametrize("ending", [Outcome.SETTLED, Outcome.UNSETTLED])
def test_a_finish_that_goes_astray_spoils_nothing(monkeypatch, ending):
    def astray(newton, monitor, *_):
        newton.x[:] = np.clip(newton.x + 0.1, newton.problem.lb, newton.problem.ub)
        newton._measure(monitor)
        return ending

    monkeypatch.setattr(FaceNewton, "settle", astray)
    qp, x, _ = planted(0)
    result = solve_checked(qp, method="barrier")
    assert not result.exact
    np.testing.assert_allclose(result.x, x, atol=1e-4)


def test_an_iteration_limit_during_the_finish_keeps_the_answer():
    qp = planted(0)[0]
    rough = solve_checked(qp, polish=False, tol=0.02)  # before the face step would take over
    assert not solve_checked(qp, method="barrier", tol=0.02, max_iter=rough.nit).exact


def test_the_face_step_takes_over_early_enough_to_pay_for_itself():
    rough = exact = 0
    for seed in range(10):
        qp, x, _ = planted(seed, n=80, m=40, density=0.1)
        result = solve_checked(qp, method="barrier")
        assert result.exact
        np.testing.assert_allclose(result.x, x, atol=1e-11)
        exact += result.factorizations
        rough += solve_checked(qp, method="barrier", polish=False).factorizations
    assert exact < rough


def test_equations_alone_take_one_factorization():
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((20, 50)), rng.standard_normal(20)
    result = padmm.solve_qp(np.eye(50), 0.0, A, b, method="barrier")
    np.testing.assert_allclose(result.x, np.linalg.pinv(A) @ b, atol=1e-14)
    assert result.exact and result.factorizations == 1


@forms
def test_bounds_that_are_not_meant_leave_a_flat_minimum_small(method):
    B = np.random.default_rng(0).standard_normal((5, 20))
    result = solve_checked(raw(B.T @ B, -B.T @ np.ones(5), lb=0.0, ub=1e8), method=method)
    assert result.x.max() < 1e4 and result.fun == pytest.approx(-2.5, abs=1e-7)


@forms
def test_the_message_says_where_rounding_decides(method):
    A, readings = np.diff(np.eye(6), axis=0), np.array([1, 3, 2, 4, 6, 5.0])
    for origin, warned in ((1e5, False), (1e15, True)):
        result = padmm.solve_qp(np.eye(6), -origin - readings, A, row_lb=0, method=method)
        assert result.success and ("double precision" in result.message) == warned
    hilbert = 1 / (np.arange(11.0) + np.arange(1.0, 12)[:, None])
    result = padmm.solve_qp(hilbert, -hilbert.sum(axis=1), method=method)
    assert result.success and "double precision" in result.message


@forms
def test_pressure_readings(method):
    data, A = 1e5 + np.array([1, 3, 2, 4, 6, 5.0]), np.diff(np.eye(6), axis=0)
    result = padmm.solve_qp(np.eye(6), -data, A, row_lb=0, method=method)
    np.testing.assert_allclose(result.x - 1e5, [1, 2.5, 2.5, 4, 5.5, 5.5], rtol=0, atol=1e-9)


@forms
def test_a_line_against_unix_time(method):
    y = np.arange(10.0)
    X = np.c_[1.7e9 + 86400 * y, np.ones(10)]
    result = padmm.solve_qp(X.T @ X, -X.T @ y, lb=[0, -np.inf], method=method)
    assert result.success and ((X @ result.x - y) ** 2).sum() < 1e-10


@forms
def test_a_degenerate_vertex(method):
    result = padmm.solve_qp(np.diag([2, 4]), [-2, 0], [1, 1], 1, lb=0, method=method)
    np.testing.assert_allclose(result.x, [1, 0], rtol=0, atol=1e-15)


@forms
def test_cash_like_assets_beside_an_outlying_return(method):
    """The outlier takes its cap, and the rest is split in inverse proportion to the variances."""
    variance, returns = np.array([1e-12, 3e-12, 1e-4, 4e-4]), np.array([0, 0, -1e-3, 1e4])
    qp = raw(np.diag(variance), -returns, np.ones((1, 4)), 1.0, lb=0.0, ub=0.6)
    result = padmm.solve_qp(**arguments(qp), method=method)
    np.testing.assert_allclose(result.x, [0.3, 0.1, 0, 0.6], rtol=0, atol=1e-9)


def test_a_support_vector_machine_has_exact_zeros():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, 4))
    label = np.sign(X[:, 0] + 0.3 * rng.standard_normal(300))
    Z = label[:, None] * X
    result = solve_checked(raw(Z @ Z.T, -np.ones(300), label[None], 0.0, lb=0.0, ub=1.0))
    clear = Z @ (Z.T @ result.x) + label * result.y > 1 + 1e-6
    assert clear.sum() > 150 and not result.x[clear].any()


def test_small_least_squares_through_cvxpy():
    cp, rng = pytest.importorskip("cvxpy"), np.random.default_rng(1)
    A, b, x = 1e-3 * rng.standard_normal((20, 20)), 1e-3 * rng.standard_normal(20), cp.Variable(20)
    cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b))).solve(solver=padmm.cvxpy.PADMM())
    np.testing.assert_allclose(x.value, np.linalg.solve(A, b), rtol=1e-9)


@forms
def test_least_deviations_near_a_billion_through_cvxpy(method):
    cp, rng = pytest.importorskip("cvxpy"), np.random.default_rng(2)
    X = np.c_[np.ones(60), 1e6 * rng.lognormal(6.8, 0.4, 60)]
    y = (8e7 + 0.55 * X[:, 1]) * (1 + 0.1 * rng.standard_normal(60))
    right = -1e9 * linprog(-y / 1e9, A_eq=(X / [1, 1e9]).T, b_eq=[0, 0], bounds=(-1, 1)).fun
    fit = cp.Problem(cp.Minimize(cp.norm1(y - X @ cp.Variable(2))))
    assert fit.solve(solver=padmm.cvxpy.PADMM(method=method)) == pytest.approx(right, rel=1e-9)


def test_steps_on_a_face_with_no_solution_stop_before_they_overflow():
    n = 50
    problem = padmm.QP(np.eye(n), 0.0, np.ones((1, n)), 1.0, lb=0.0, ub=0.001)._problem
    workspace = Workspace(problem, 1e-6)
    newton = FaceNewton(problem, workspace.units, workspace.kkt.products)
    newton.guess(np.full(n, 0.001), np.array([-1.0]))
    monitor = Monitor(parse_options({}, n), time.perf_counter(), 0.0)
    assert newton.settle(monitor, np.inf, 40, convex=True) is Outcome.UNSETTLED
    assert abs(newton.y[0]) < 1e100


def test_rows_that_contradict_the_bounds_within_the_tolerance_end_soon():
    rng, absent = np.random.default_rng(0), np.arange(300) < 3
    A = np.r_[rng.integers(0, 3, (12, 300)) * (rng.random((12, 300)) < 0.2), [absent]]
    b = A @ (rng.uniform(0.1, 2, 300) * ~absent)
    result = padmm.solve_qp(sp.eye(300), -0.1, sp.csr_array(A), b, lb=1e-7)
    assert result.success and "contradict" in result.message and result.nit < 10_000
    assert abs(A @ result.x - b).max() < 1e-6
