"""`solved` is a promise, whatever the shape, scale and order of the data."""

import dataclasses
import pickle

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import spsolve

import padmm
from benchmarks import problems
from tests.oracle import arguments, planted, raw, solve_checked

seeds = st.integers(0, 10**6)


@given(seeds)
def test_planted_solution_and_multipliers(seed):
    qp, x, _ = planted(seed)
    result = solve_checked(qp, tol=1e-9)
    np.testing.assert_allclose(result.x, x, atol=1e-5)
    stationarity = qp.P @ result.x + qp.q + qp.A.T @ result.y + result.bound_multipliers
    np.testing.assert_allclose(stationarity, 0, atol=1e-6)
    assert np.all(
        qp.ub[result.bound_multipliers > 1e-3] - x[result.bound_multipliers > 1e-3] < 1e-4
    )


@given(seeds)
def test_invariance_under_scaling_and_permutation(seed):
    qp, x, _ = planted(seed)
    rng = np.random.default_rng(seed)
    rows, columns = 10 ** rng.uniform(-4, 4, 15), 10 ** rng.uniform(-2, 2, 30)
    R = sp.csr_array(np.diag(rows)[rng.permutation(15)])
    C = sp.csr_array(np.diag(columns)[:, rng.permutation(30)])
    inverse = C.T.power(-1)
    changed = raw(
        C.T @ qp.P @ C, C.T @ qp.q, R @ qp.A @ C,
        row_lb=R @ qp.l, row_ub=R @ qp.u, lb=inverse @ qp.lb, ub=inverse @ qp.ub,
    )  # fmt: skip
    np.testing.assert_allclose(C @ solve_checked(changed, tol=1e-8).x, x, atol=1e-3)


@pytest.mark.parametrize("factor", [1e-9, 1e9])
@pytest.mark.parametrize(
    "qp", [planted(1)[0], problems.ncvxqp(100, 0.25, 0.5)], ids=["convex", "nonconvex"]
)
def test_the_size_of_the_objective_does_not_matter(qp, factor):
    scaled = dataclasses.replace(qp, P=factor * qp.P, q=factor * qp.q)
    np.testing.assert_allclose(solve_checked(scaled).x, solve_checked(qp).x, atol=1e-3)


@pytest.mark.parametrize("method", ["auto", "sweep", "barrier"])
def test_one_huge_row_or_cost_loosens_no_other(method):
    A = [[1e9, 0, 0, 0], [0, 1, 1, 0]]
    qp = raw(np.diag([1.0, 1, 3, 2]), [1e9, 0, 0, -2], A, [1e9, 1])
    np.testing.assert_allclose(solve_checked(qp, method=method).x, [1, 0.75, 0.25, 1], atol=1e-5)


def test_a_linear_program_against_highs():
    rng = np.random.default_rng(0)
    A, q = rng.random((20, 40)), -rng.random(40)
    expected = scipy.optimize.linprog(q, A, np.ones(20)).fun
    assert solve_checked(raw(None, q, A, row_ub=1, lb=0)).fun == pytest.approx(expected, rel=1e-5)


def test_no_objective_and_no_freedom():
    result = solve_checked(raw(None, [0, 0], [[1, 1]], 3, lb=[1, 2], ub=[1, 2]))
    assert result.x.tolist() == [1, 2]


def test_an_unreachable_tolerance_is_reported():
    result = padmm.solve_qp(**arguments(planted(3)[0]), tol=1e-19)
    assert result.status == "numerical_error" and "Double precision" in result.message
    assert problems.kkt_error(planted(3)[0], result.x, result.y) < 1e-10


def test_a_result_is_frozen_and_pickles():
    result = padmm.solve_qp(np.eye(2), [1, 1], history=True)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.fun = 0
    restored = pickle.loads(pickle.dumps(result))
    assert restored.success and str(restored.status) == f"{restored.status}" == "solved"
    np.testing.assert_array_equal(restored.history, result.history)


@pytest.mark.parametrize("factor", [1, 1e-9])
def test_a_stiff_matrix_does_not_hide_a_small_load(factor):
    """A clamped beam, whose q is 1e-9 of P."""
    D = sp.diags([1.0, -2.0, 1.0], [0, -1, -2], shape=(102, 100))
    P, q = (1e8 * factor * D.T @ D).tocsc(), np.full(100, -factor)
    np.testing.assert_allclose(solve_checked(raw(P, q)).x, spsolve(P, -q), rtol=1e-3)


@pytest.mark.parametrize("factor", [1, 2.0**-10, 2.0**-20, 2.0**-30])
@pytest.mark.parametrize("method", ["auto", "barrier"])
def test_rounding_far_along_a_ray_is_no_solution(factor, method):
    rng = np.random.default_rng(0)
    for n in [2, 3, 4] * 8:
        B, q = rng.integers(-3, 4, (n - 1, n)), rng.integers(-3, 4, n)
        if np.linalg.matrix_rank(np.vstack([B, q])) > np.linalg.matrix_rank(B):
            assert padmm.solve_qp(factor * B.T @ B, factor * q, method=method).status == "unbounded"


@pytest.mark.parametrize("bound", [1e6, 1e9, np.inf])
def test_huge_bounds_hide_no_contradiction(bound):
    rows = {"row_lb": [-np.inf, 1], "row_ub": [0, np.inf]}
    result = padmm.solve_qp(None, [-1, -1], [[1, -1], [1, -1]], lb=0, ub=bound, **rows)
    assert result.status == "infeasible"


@pytest.mark.parametrize("sign", [1, -1])
def test_a_bilinear_term_that_rows_make_linear_is_unbounded(sign):
    P = [[0, sign, -sign], [sign, -2, 1], [-sign, 1, 0]]
    result = padmm.solve_qp(P, [-3 * sign, 2, -2], [[0, 1, 0], [0, 0, 1]], [-2, 2])
    assert result.status == "unbounded" and result.certificate.tolist() == [sign, 0, 0]


@pytest.mark.parametrize("options", [{}, {"polish": False}, {"method": "sweep"}], ids=str)
def test_no_objective(options):
    a = np.random.default_rng(0).standard_normal(3000)
    result = solve_checked(raw(None, np.zeros(3000), a[None], 1, lb=0, ub=1), **options)
    assert abs(a @ result.x - 1) < 1e-5 and not result.y.any()


def test_flat_free_variables_stay_near_the_data():
    rng, n = np.random.default_rng(2), 300
    P, A = sp.diags(1.0 * (rng.random(n) < 0.5)), rng.integers(-2, 3, (3, n)) * 1.0
    x = np.round(1e4 * rng.standard_normal(n))
    b = A @ x
    limits = {"row_lb": [-np.inf, b[1], b[2]], "row_ub": [b[0], np.inf, b[2]]}
    qp = raw(P, -(P @ x + A.T @ [2.0, -1.0, 0.0]), A, **limits)
    for start in (None, 1e15 * rng.standard_normal(n)):
        result = solve_checked(qp, x0=start)
        assert abs(result.x).max() < 1e7 and result.fun == pytest.approx(-8403604480.5, abs=1e-2)


def test_a_remote_answer_that_the_rows_demand_stands():
    n = 25
    doubling = sp.diags([-2.0, 1.0], [0, 1], shape=(n - 1, n))
    result = solve_checked(raw(None, np.eye(n)[0], doubling, 0.0, lb=np.r_[1, np.zeros(n - 1)]))
    np.testing.assert_allclose(result.x, 2.0 ** np.arange(n), rtol=1e-9)


def test_a_trend_does_not_depend_on_the_level_of_its_readings():
    n, weight = 5000, 1e4
    data = np.cumsum(0.01 * np.random.default_rng(0).standard_normal(n))
    D, eye = sp.diags([1.0, -2, 1], [0, 1, 2], (n - 2, n)), sp.eye(n - 2)
    P, A = sp.diags(np.r_[np.ones(n), np.zeros(n - 2)]), sp.bmat([[D, -eye], [-D, -eye]])
    x = solve_checked(raw(P, np.r_[-data - 300, np.full(n - 2, weight)], A, row_ub=0)).x[:n] - 300
    value = ((x - data) ** 2).sum() / 2 + weight * abs(D @ x).sum()
    assert value == pytest.approx(31.34993, abs=1e-3)


def test_big_m_rows_do_not_blur_an_exact_answer():
    rng, k = np.random.default_rng(0), 100
    P, q = sp.diags(np.r_[np.ones(k), np.zeros(k)]), np.r_[-rng.integers(-3, 4, k), np.ones(k)]
    A, limit = sp.hstack([sp.eye(k), -1e8 * sp.eye(k)]), rng.integers(-3, 4, k)
    qp = raw(P, q, A, row_ub=limit, lb=np.repeat([-5, 0], k), ub=np.repeat([5, 1], k))
    result = solve_checked(qp)
    free = (qp.lb < result.x) & (result.x < qp.ub)
    assert result.exact and abs(P @ result.x + q + A.T @ result.y)[free].max() < 1e-12


def test_a_raw_feature_in_a_support_vector_machine():
    rng, n = np.random.default_rng(0), 100
    X = np.c_[1e5 * np.exp(0.4 * rng.normal(size=n)), rng.normal(40, 10, n), rng.normal(size=n)]
    labels = np.sign(rng.standard_normal(n) + X[:, 2])
    Z = X * labels[:, None]
    result = padmm.solve_qp(Z @ Z.T, -1, labels, 0, lb=0, ub=1)
    value = ((Z.T @ result.x) ** 2).sum() / 2 - result.x.sum()
    assert result.success and value == pytest.approx(-46.505, abs=1e-3)
