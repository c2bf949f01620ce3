"""A Hessian never does harm, and rows that barely contradict each other cost nothing."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import optimize

import padmm
from benchmarks.smooth_problems import Smooth, analytic
from tests.smooth.test_minimize import run, with_and_without_hess


@pytest.mark.parametrize("copies", [1, 40], ids=["dense", "sparse"])
def test_f_does_not_rise_along_negative_curvature(copies):
    """The model falls towards (1, 1), though it starts uphill. f is higher there."""
    c = 9e4 + 0.5

    def hess(x):
        blocks = [[[12 * c * u * u, -1e5], [-1e5, 0]] for u in x[::2]]
        return sp.block_diag(blocks, format="csr")

    problem = Smooth(
        lambda x: (1e4 * x[1::2] - 1e5 * x[::2] * x[1::2] + c * x[::2] ** 4).sum(),
        lambda x: np.c_[4 * c * x[::2] ** 3 - 1e5 * x[1::2], 1e4 - 1e5 * x[::2]].ravel(),
        np.zeros(2 * copies),
        {"lb": -0.1, "ub": 1},
        hess,
    )
    result = run(problem, True, history=True, report_every=1)
    assert result.success and np.diff(np.r_[0, result.history.fun]).max() <= 1e-9


def test_a_fit_whose_columns_coincide_on_a_bound():
    t = np.linspace(0, 1.5, 12) ** 2
    V, data = t[:, None] ** np.arange(6), 8 - 25 * t + 17 * t**2 + 5 * np.exp(-14 * t)
    problem = analytic(
        lambda x: ((V @ x[:6] + x[7] * np.exp(-x[6] * t) - data) ** 2).sum(),
        np.ones(8),
        lb=np.r_[[-np.inf] * 6, 0, -np.inf],
    )
    result = padmm.minimize(
        problem.fun, problem.x0, jac=problem.jac, hess=problem.hess, **problem.limits
    )
    assert result.success and result.nit < 200
    assert min(result.fun, abs(result.fun - 1.376323)) < 1e-6


def test_a_plateau_is_left():
    """Hock and Schittkowski's 54th. Meeting the row first takes x to where f is 1e-88."""
    centre = np.array([1e4, 1, 2e6, 10, 1e-3, 1e8])
    unit = np.array([8e3, 1, 7e6, 50, 5e-2, 5e8])

    def bell(x):
        u = (x - centre) / unit
        return -np.exp(-((u[0] ** 2 + 0.4 * u[0] * u[1] + u[1] ** 2) / 0.96 + u[2:] @ u[2:]) / 2)

    bounds = {"lb": [0, -10, 0, 0, -1, 0], "ub": [2e4, 10, 1e7, 20, 1, 2e8]}
    x0, row = [6e3, 1.5, 4e6, 2, 3e-3, 5e7], [[1, 4e3, 0, 0, 0, 0]]
    result = run(analytic(bell, x0, A=row, b=17600, **bounds))
    assert result.success and result.fun == pytest.approx(-np.exp(-27 / 280))


def test_three_moments_are_matched_with_hess():
    def squares(x):
        a, r, h = x
        first, second, rest = a * r * h, a * (a + 1) * r * h * h, 1 - (1 + h) ** -(a + np.arange(3))
        misses = first - second / 2 - r * rest[0] + 8, first * rest[1] - second + 56 / 3
        return misses[0] ** 2 + misses[1] ** 2 + (208 / 9 - second * rest[2]) ** 2

    p = analytic(squares, [1, 0, 1], lb=[-np.inf, -np.inf, -0.5])
    result = padmm.minimize(p.fun, p.x0, jac=p.jac, hess=p.hess, max_iter=1500, **p.limits)
    assert result.success and np.allclose(result.x, [1, 3, 2])


def test_where_the_hessian_takes_long_a_descent_without_it_is_tried():
    """A circle on the wrong side of its points grows for ever. Newton's steps creep after it."""
    points = np.array([[1, 7], [2, 6], [5, 8], [7, 7], [9, 5], [3, 7]])
    for x0 in ([30, 30, 100], [100, 100, 230], [90, 30, 250]):
        p = analytic(lambda x: ((np.sqrt(((points - x[:2]) ** 2).sum(1)) - x[2]) ** 2).sum(), x0)
        if (plain := run(p, max_iter=500)).success:  # rounding decides that
            break
    result = run(p, True)
    assert result.success and np.array_equal(result.x, plain.x) and result.nit < plain.nit + 600


@with_and_without_hess
@pytest.mark.parametrize("n", [40, 200])
@pytest.mark.parametrize("floor", [1e-12, 1e-8])
def test_rows_that_miss_by_less_than_the_tolerance(floor, n, hess):
    """Three species must sum to 0, though each has a floor."""
    rng, absent = np.random.default_rng(1), np.arange(n) >= n - 3
    A = np.r_[rng.integers(0, 3, (12, n)) * (rng.random((12, n)) < 0.2) + np.eye(12, n), [absent]]
    b, cost = A @ (rng.uniform(0.1, 2, n) * ~absent), rng.uniform(-2, 2, n)
    problem = Smooth(
        lambda x: x @ (cost + np.log(x)),
        lambda x: cost + np.log(x) + 1,
        np.full(n, 0.1),
        {"A": A, "b": b, "lb": 1e-30},
        lambda x: sp.diags_array(1 / x),
    )
    clean = run(problem, hess)
    result = run(problem._replace(limits=problem.limits | {"lb": floor}), hess, history=True)
    assert result.success and result.fun == pytest.approx(clean.fun, abs=1e-5)
    # Finding that out takes one failed face and two QPs, at some 20 factorizations each.
    assert result.factorizations <= 3 * clean.factorizations + 60


@with_and_without_hess
@pytest.mark.parametrize("k", [8, 25], ids=["dense", "barrier"])
@pytest.mark.parametrize("fault", [1e-10, 1e-7, "float32", 1e-4])
def test_margins_whose_totals_differ(fault, k, hess):
    A = sp.vstack([sp.kron(sp.eye(k), np.ones((1, k))), sp.kron(np.ones((1, k)), sp.eye(k))])
    rows, columns = np.random.default_rng(0).dirichlet(np.full(k, 2.0), 2)
    b = np.float32([*rows, *columns]) if fault == "float32" else np.r_[rows, columns * (1 + fault)]
    problem = Smooth(
        lambda x: x @ np.log(x),
        lambda x: np.log(x) + 1,
        np.full(k * k, 1 / k**2),
        {"A": A, "b": b, "lb": 0},
        lambda x: sp.diags_array(1 / x),
    )
    result = run(problem, hess)
    assert result.status == ("infeasible" if fault == 1e-4 else "solved") and result.nit < 40
    assert fault == 1e-4 or abs(result.x - np.outer(rows, columns).ravel()).max() < 1e-6


def exact_fit(n, seed):
    """A norm and its gradient."""
    rng = np.random.default_rng(seed)
    C = rng.standard_normal((5, n))
    d = C @ rng.dirichlet(np.ones(n))
    return lambda x: ((size := np.linalg.norm(C @ x - d)), (C @ x - d) @ C / size)


@pytest.mark.parametrize("n", [20, 500])
def test_the_norm_of_an_exact_fit_ends_at_its_kink(n):
    fun = exact_fit(n, 3)
    result = padmm.minimize(fun, np.full(n, 1 / n), jac=True, A=np.ones((1, n)), b=1, lb=0)
    assert result.success and "kink" in result.message and not result.exact
    assert fun(result.x)[0] < 1e-6 and result.njev < 400


def test_differences_find_that_kink_too():
    """Rounding moves one solve's calls by half, so the median is judged."""
    rows = {"bounds": [(0, 1)] * 20, "constraints": optimize.LinearConstraint(np.ones(20), 1, 1)}
    x0, calls = np.full(20, 0.05), []
    for fun in (exact_fit(20, seed) for seed in range(7)):
        found = optimize.minimize(lambda x, f=fun: f(x)[0], x0, method=padmm.scipy_method, **rows)
        assert found.success and found.fun < 2.5e-5 * fun(x0)[0]
        calls.append(found.nfev)
    assert np.median(calls) < 5000


@pytest.mark.parametrize("seed", [0, 1, 2, 238, 369])
def test_a_fit_that_starts_very_high_is_at_no_kink(seed):
    """Meyer's thermistor. f falls by ten digits long before its minimum of 88."""
    ohms = [34780, 28610, 23650, 19630, 16370, 13720, 11540, 9744]
    ohms += [8261, 7030, 6005, 5147, 4427, 3820, 3307, 2872]
    degrees = np.arange(50, 130, 5)

    def squares(x):
        return ((x[0] * np.exp(x[1] / (degrees + x[2])) - ohms) ** 2).sum()

    x0 = [2, 4e5, 2.5e4] * (1 + 0.01 * np.random.default_rng(seed).standard_normal(3))
    assert "kink" not in run(analytic(squares, x0), max_iter=400).message


@pytest.mark.parametrize("lb", [0, -1e-9], ids=["squares", "below zero"])
def test_an_f_that_is_merely_small_is_at_no_kink(lb):
    problem = analytic(lambda x: 1e9 * x[0] + (x[1] - 1) ** 2, [1, 1.5], lb=[lb, -np.inf])
    result = run(problem)
    assert result.success and "kink" not in result.message
    np.testing.assert_allclose(result.x, [lb, 1], atol=1e-6)


@with_and_without_hess
def test_rounding_is_not_followed_along_a_flat_direction(hess):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        B, d = rng.standard_normal((2, 4)), rng.standard_normal(2)
        P, q = B.T @ B, d @ B
        problem = Smooth(
            lambda x, P=P, q=q: x @ P @ x / 2 - q @ x,
            lambda x, P=P, q=q: P @ x - q,
            np.zeros(4),
            {},
            lambda x, P=P: P,
        )
        result = run(problem, hess)
        assert result.success and abs(B @ result.x - d).max() < 1e-6 and abs(result.x).max() < 1e3
