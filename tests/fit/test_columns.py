"""A matrix d, against SciPy's nnls, planted solutions and the optimality conditions."""

import pickle
import threading

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import nnls

import padmm
from benchmarks.least_squares import dense_fit, mixtures
from tests.fit.test_solve_ls import FORMS, assert_optimal, with_rows


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("shape", [(30, 8), (8, 8), (5, 8), (1, 3), (120, 60)])
@pytest.mark.parametrize("mean", [0, 3])
def test_each_column_is_a_fit(form, shape, mean):
    rng = np.random.default_rng(0)
    C = rng.random(shape)
    D = mean * C.sum(axis=1, keepdims=True) + rng.random((shape[0], 5))
    batch = padmm.solve_ls(form(C), D, lb=0)
    assert type(batch) is padmm.Batch and batch.x.shape == (5, shape[1])
    assert_allclose(batch.fun, [nnls(C, d)[1] ** 2 / 2 for d in D.T], 1e-10, 1e-22)
    for d, result in zip(D.T, pickle.loads(pickle.dumps(batch)), strict=True):
        assert_optimal(C, d, result, lb=0)
    assert_array_equal(padmm.solve_ls(form(C), D, lb=0, threads=3).x, batch.x)


@pytest.mark.parametrize("condition", [1e3, 1e5, 1e6, 1e9])
@pytest.mark.parametrize("n", [8, 60])
@pytest.mark.parametrize("sums", [False, True])
def test_the_condition_number_is_not_squared(condition, n, sums):
    C, x = dense_fit(90, n, condition, 0.0)[0], np.random.default_rng(1).normal(size=(6, n)).clip(0)
    rows = {"A": np.ones(n), "b": x.sum(axis=1, keepdims=True)} if sums else {}
    batch = padmm.solve_ls(C, C @ x.T, lb=0, **rows)
    assert batch.success.all() and batch.fun.max() < 1e-26 and (batch.x >= 0).all()
    assert abs(batch.x - x).max() < 1e-15 * condition * x.max()
    assert n > 8 or condition > 1e6 or not batch._alone


@pytest.mark.parametrize("width", [None, 0.3])
def test_limits_of_each_member_and_their_multipliers(width):
    C, D, x = mixtures(40, 8, width, 6, 0.3)
    rows, ub = with_rows(x[0], np.random.default_rng(0)), x[0] + np.arange(6)[:, None] / 10
    batch = padmm.solve_ls(C, D, lb=0, ub=ub, **rows)
    assert batch.exact.all() and batch.active_rows[:, 2:].any()
    for i, result in enumerate(batch):
        assert_optimal(C, D[:, i], result, lb=0, ub=ub[i], **rows)
        assert_array_equal(result.x[result.active_bounds > 0], ub[i, result.active_bounds > 0])


@pytest.mark.parametrize("n, width", [(8, None), (8, 0.3), (60, 0.1)])
def test_a_bad_member_spoils_no_other(n, width):
    C, D, _ = mixtures(80, n, width, 5)
    D[3, 0], D[0, 2], b = np.nan, np.inf, np.array([[1.0], [1], [1], [-1], [1]])
    boxed, summed = padmm.solve_ls(C, D, lb=0), padmm.solve_ls(C, D, np.ones(n), b, lb=0)
    assert boxed.success.tolist() == [False, True, False, True, True] and np.isnan(boxed.fun[0])
    assert "must be a finite number" in boxed[0].message
    assert summed.status[[0, 1, 3]].tolist() == ["numerical_error", "solved", "infeasible"]
    assert_allclose(boxed.x[4], nnls(C, D[:, 4])[0], atol=1e-9)


@pytest.mark.parametrize("n, width", [(8, None), (8, 0.3), (60, 0.1)])
def test_options_hold(n, width):
    C, D, _ = mixtures(80, n, width, 3)
    (cancel := threading.Event()).set()
    assert set(padmm.solve_ls(C, D, lb=0, cancel=cancel).status) == {"stopped"}
    assert set(padmm.solve_ls(C, D, lb=0, time_limit=1e-9).status) == {"time_limit"}
    assert (padmm.solve_ls(C, D, lb=0, max_iter=2).nit <= 2).all()
    barrier = padmm.solve_ls(C, D, lb=0, method="barrier", history=True)
    assert "barrier" in barrier[2].history.method
    assert_allclose(barrier.x[2], nnls(C, D[:, 2])[0], atol=1e-8)


@pytest.mark.filterwarnings("error::UserWarning")
def test_labels_of_rows_variables_and_members():
    C, D, x = mixtures(4, 3, None, 6, 0.0)
    bands, spectra, pixels = pd.date_range("2024", periods=4), list("abc"), list("uvwxyz")
    ub = pd.DataFrame(x + 1e-9, pixels, spectra).iloc[::-1, [1, 2, 0]]
    batch = padmm.solve_ls(
        pd.DataFrame(C, bands, spectra), pd.DataFrame(D, bands, pixels)[::-1], ub=ub
    )
    assert_allclose(batch.x, x, atol=1e-10)


def test_shapes():
    C = np.eye(3)
    for d in (np.ones((3, 1)), np.ones((1, 3))):
        assert_array_equal(padmm.solve_ls(C, d).x, np.ones(3), strict=True)
    assert padmm.solve_ls(C, np.ones((3, 0))).x.shape == (0, 3)
    assert_allclose(padmm.solve_ls(C, [[1, 2], [3, 4], [5, 6]]).x, [[1, 3, 5], [2, 4, 6]])
    for bad, d, more, words in [
        (C, np.ones((2, 3)), {}, "pass 3 rows"),
        (C, np.ones((3, 2)), {"lb": np.zeros((3, 3))}, "2 columns, but lb has 3"),
        (C, np.ma.masked_equal(C, 1), {}, "masked"),
        (C * np.nan, C, {}, r"C\[0, 0\] is nan"),
        (C[:2] * np.nan, C[:2], {}, r"C\[0, 0\] is nan"),
        (C, C, {"lb": 1, "ub": 0}, "lb"),
    ]:
        with pytest.raises(ValueError, match=words):
            padmm.solve_ls(bad, d, **more)
