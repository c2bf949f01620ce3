"""Fits against planted solutions, SciPy, and the optimality conditions from the raw data."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear, nnls
from scipy.sparse.linalg import aslinearoperator

import padmm
from benchmarks.least_squares import dense_fit
from tests import families

FORMS = [np.array, sp.csc_array, aslinearoperator]


def assert_optimal(C, d, result, A=None, row_lb=-np.inf, row_ub=np.inf, lb=-np.inf, ub=np.inf,
                   tol=1e-11):  # fmt: skip
    x, y, z = result.x, result.y, result.bound_multipliers
    A = np.zeros((0, len(x))) if A is None else A
    assert result.success and result.fun == pytest.approx(
        ((C @ x - d) ** 2).sum() / 2, 1e-12, 1e-24
    )
    terms = abs(C).T @ (abs(C) @ abs(x) + abs(d)) + abs(A).T @ abs(y)
    assert (abs(C.T @ (C @ x - d) + A.T @ y + z) <= tol * terms.max()).all()
    assert_allclose(result.row_values, A @ x, atol=1e-12 * (1 + abs(x).max()))
    for value, force, lower, upper in ((x, z, lb, ub), (A @ x, y, row_lb, row_ub)):
        blur, pushes = tol * (1 + abs(x).max()), abs(force) > tol * terms.max()
        assert (value >= lower - blur).all() and (value <= upper + blur).all()
        assert (np.where(force > 0, upper - value, value - lower)[pushes] <= blur).all()


def with_rows(x, rng, m=6):
    """Limits that x meets: a sum, the same sum again, and ranges."""
    A = np.vstack([np.ones((2, len(x))), rng.standard_normal((m - 2, len(x)))])
    below, above = np.r_[0, 0, rng.random(m - 2)], np.r_[0, 0, 0, rng.random(m - 3)]
    return {"A": A, "row_lb": A @ x - below, "row_ub": A @ x + above}


@pytest.mark.parametrize("rows", [False, True])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("condition", [10, 1e4, 1e7])
def test_the_condition_number_is_not_squared(condition, form, rows):
    C, d, x = dense_fit(60, 30, condition, 0.0)
    limits = with_rows(x, np.random.default_rng(0)) if rows else {}
    result = padmm.solve_ls(form(C), d, lb=0, **limits)
    assert result.success and result.exact and result.fun < 1e-26
    assert abs(result.x - x).max() < 2e-15 * condition


@pytest.mark.parametrize("shape", [(40, 15), (15, 15), (12, 25), (10, 230), (1, 3), (3, 1)])
@pytest.mark.parametrize("condition", [None, 1e7])
def test_a_noisy_fit_in_a_box_is_as_good_as_scipys(shape, condition):
    C, d, _ = dense_fit(*shape, condition, 1.0)
    lb = np.resize([-0.1, 0, -np.inf if shape[0] > shape[1] else -1], shape[1])
    result = padmm.solve_ls(C, d, lb=lb, ub=0.1)
    assert_optimal(C, d, result, lb=lb, ub=0.1)
    other = lsq_linear(C, d, (lb, 0.1), "bvls", tol=1e-15, max_iter=1000)
    assert result.fun <= other.cost * (1 + 1e-10) + 1e-25


@pytest.mark.parametrize("shape", [(40, 15), (12, 25), (10, 230)])
@pytest.mark.parametrize("seed", range(3))
def test_repeated_and_empty_columns_under_rows(shape, seed):
    C, d, x = dense_fit(*shape, 1e5, 1.0, seed)
    C[:, 1], C[:, 2] = C[:, 0], 0
    limits = with_rows(x, np.random.default_rng(seed)) | {"lb": 0, "ub": 4}
    assert_optimal(C, d, padmm.solve_ls(C, d, **limits), **limits)


@pytest.mark.parametrize("seed", range(6))
def test_a_monotone_fit_whose_held_limits_are_dependent(seed):
    rng = np.random.default_rng(seed)
    C, d = rng.integers(-2, 3, (7, 30)), rng.integers(-9, 9, 7)
    limits = {"A": np.diff(np.eye(30), axis=0), "row_lb": 0, "lb": 0, "ub": 1}
    assert_optimal(C, d, padmm.solve_ls(C, d, **limits), **limits)


def test_without_limits_it_is_lstsq_in_any_units():
    C, d, _ = dense_fit(50, 20, 1e6, 1e-3)
    units = np.geomspace(1e-8, 1e8, 20)
    assert_allclose(padmm.solve_ls(C * units, d).x * units, np.linalg.lstsq(C, d, -1)[0], 1e-7)


def smoothing(n=700):
    rng = np.random.default_rng(0)
    C = sp.vstack([sp.eye_array(n), 3 * (sp.eye_array(n - 1, n) - sp.eye_array(n - 1, n, k=1))])
    return C.tocsr(), np.r_[rng.standard_normal(n), np.zeros(n - 1)]


@pytest.mark.parametrize("kind", ["sparse", "operator", "a full row"])
def test_large_fits_stay_sparse(kind):
    C, d = smoothing()
    if kind == "a full row":
        C, d = sp.vstack([C, np.ones((1, 700))]).tocsr(), np.r_[d, 50]
    limits, seen = {"A": np.ones((1, 700)), "row_ub": 40, "lb": 0}, set()
    given = aslinearoperator(C) if kind == "operator" else C
    result = padmm.solve_ls(
        given, d, **limits, tol=1e-9, callback=lambda at: seen.add((len(at.x), len(at.y)))
    )
    assert_optimal(C, d, result, **limits, tol=1e-7)
    assert seen == {(700, 1)} and result.active_rows.tolist() == [1]


def test_a_scattered_sparse_fit():
    rng = np.random.default_rng(0)
    where = (np.arange(1200).repeat(6), rng.integers(500, size=7200))
    C, d = sp.csr_array((rng.standard_normal(7200), where)), rng.standard_normal(1200)
    assert_optimal(C, d, padmm.solve_ls(C, d, lb=0, ub=0.2), lb=0, ub=0.2)


@pytest.mark.parametrize("noise", [0, 1])
@pytest.mark.parametrize("per_row", [3, 6])  # C'C fills in with the second
def test_a_large_sparse_fit_in_a_box_is_exact(per_row, noise):
    rng, rows, n = np.random.default_rng(0), 20_000, 5000
    where = (np.arange(rows).repeat(per_row), rng.integers(n, size=per_row * rows))
    C = sp.csr_array((rng.standard_normal(per_row * rows), where), shape=(rows, n))
    x, units = rng.standard_normal(n).clip(0, 1), 10 ** rng.uniform(-2, 2, n)
    C, d = C @ sp.diags_array(1 / units), C @ x + noise * rng.standard_normal(rows)
    result = padmm.solve_ls(C, d, lb=0, ub=units)
    assert_optimal(C, d, result, lb=0, ub=units, tol=1e-13)
    assert result.exact and (noise or abs(result.x / units - x).max() < 1e-11)
    assert padmm.solve_ls(C, d, lb=0, max_iter=3).status == "iteration_limit"


def test_a_flat_direction_does_not_hide_in_a_scattered_fit():
    rng = np.random.default_rng(0)
    where = (np.arange(1500).repeat(6), rng.integers(300, size=9000))
    C, x = sp.csr_array((rng.standard_normal(9000), where)), rng.random(301)
    C = sp.hstack([C, C[:, [0]] + 1e-7 * C[:, [1]].multiply(rng.random((1500, 1)))])
    assert abs(padmm.solve_ls(C, C @ x, lb=0).x - x).max() < 1e-7


@pytest.mark.parametrize("condition", [1e10, 1e13])
def test_a_wide_fit_whose_x_is_huge(condition):
    C, d, _ = dense_fit(50, 600, condition, 1.0)
    result = padmm.solve_ls(C, d, lb=0)
    assert result.success and "rounding" in result.message
    assert result.fun**0.5 < 1e-15 * np.linalg.norm(abs(C) @ result.x)


def test_an_ill_conditioned_sparse_fit():
    n = 600
    blur = sp.diags_array([1.0, 4, 6, 4, 1], offsets=range(-2, 3), shape=(n, n)) / 16
    C, x = sp.vstack([blur, 1e-6 * sp.eye_array(n)]), np.random.default_rng(0).random(n)
    assert abs(padmm.solve_ls(C, C @ x, lb=0).x - x).max() < 1e-8


@pytest.mark.parametrize("shape", [(8, 4), (3, 210)])
def test_contradicting_limits_are_proved(shape):
    C, d, _ = dense_fit(*shape, None, 1.0)
    result = padmm.solve_ls(C, d, np.ones(shape[1]), -1, lb=0)
    assert result.status == "infeasible" and result.certificate.shape == (1,)
    assert result.fun == pytest.approx(((C @ result.x - d) ** 2).sum() / 2)


@pytest.mark.parametrize("shape", [(60, 30), (20, 300)])
def test_options_are_kept(shape):
    C, d, _ = dense_fit(*shape, 1e6, 0.0)
    assert padmm.solve_ls(C, d, lb=0, max_iter=2).status == "iteration_limit"
    assert padmm.solve_ls(C, d, lb=0, time_limit=1e-9).status == "time_limit"
    assert len(padmm.solve_ls(C, d, lb=0, history=True).history) > 1


def test_labels_are_matched():
    C, d, _ = dense_fit(6, 3, None, 1.0)
    table = pd.DataFrame(C, list("uvwxyz"), list("abc"))
    lb = pd.Series({"c": 3.0, "a": 1.0, "b": 2.0})
    result = padmm.solve_ls(table, pd.Series(d, table.index)[::-1], lb=lb)
    assert_allclose(result.x, padmm.solve_ls(C, d, lb=[1, 2, 3]).x)


@pytest.mark.parametrize(
    "C, d, more, words",
    [
        ([[1, np.nan]], [1], {}, r"C\[0, 1\] is nan"),
        (np.full((1, 300), np.inf), [1], {}, r"C\[0, 0\] is inf"),
        ([[1e200]], [1], {}, "overflow"),
        ([[1e-170]], [1e-170], {}, "underflow"),
        ([[1.0]], [1e200], {}, "overflow"),
        ([1, 2], [1, 2], {}, "pass a matrix"),
        (np.zeros((0, 2)), [], {}, "at least one row"),
        (np.eye(2), [1, 2, 3], {}, "row of C"),
        (np.eye(2), [1, np.inf], {}, r"d\[1\]"),
        (np.eye(2), [1, 2], {"lb": [0, 0, 0]}, "lb has length 3"),
        (np.eye(2), [1, 2], {"offset": 1}, "Unknown option"),
        (1j * np.eye(2), [1, 2], {}, "C is complex"),
    ],
)
def test_bad_input_is_refused(C, d, more, words):
    with pytest.raises((ValueError, TypeError), match=words):
        padmm.solve_ls(C, d, **more)


@pytest.mark.parametrize("seed", [130, 131, 244, 334, 533])
@pytest.mark.parametrize("columns", [(), (2,)])
def test_dependent_columns_do_not_carry_x_away(seed, columns):
    rng = np.random.default_rng(seed)
    C, d = families.matrix(rng, 25, 51, "local").toarray(), rng.standard_normal(25)
    result = padmm.solve_ls(C, np.multiply.outer(d, np.ones(columns)), lb=0)
    result = result[1] if columns else result
    assert result.success and result.x.max() < 1e6
    assert 2 * result.fun == pytest.approx(nnls(C, d, maxiter=9999)[1] ** 2, abs=1e-8)
