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


@given(seeds, st.sampled_from([0, 5]))
def test_singular_and_linear_objectives(seed, rank):
    qp, x, _ = planted(seed, rank=rank)
    assert solve_checked(qp).fun == pytest.approx(qp.objective(x), rel=1e-4, abs=1e-4)


@given(seeds)
def test_indefinite_objectives_on_a_box(seed):
    qp, x, _ = planted(seed)
    qp.P, qp.lb, qp.ub = qp.P - 8 * sp.eye(30), np.maximum(qp.lb, x - 3), np.minimum(qp.ub, x + 3)
    solve_checked(qp)


@given(seeds)
def test_repeated_rows(seed):
    qp, x, _ = planted(seed)
    qp.A, qp.l, qp.u = sp.vstack([qp.A, 2 * qp.A]), np.r_[qp.l, 2 * qp.l], np.r_[qp.u, 2 * qp.u]
    np.testing.assert_allclose(solve_checked(qp).x, x, atol=1e-2)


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
