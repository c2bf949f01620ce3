"""`infeasible` and `unbounded` are claimed when true, with a proof, and never otherwise."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import padmm
from padmm._checks.certificates import Checker
from tests.oracle import arguments, assert_solved, planted, raw
from tests.variants import rescaled

inf = np.inf
seeds, spreads = st.integers(0, 10**6), st.sampled_from([0.0, 1.0, 2.0])


def product(M, w):
    value = M @ w
    return np.where(abs(value) <= 1e-13 * (abs(M) @ abs(w)), 0.0, value)


def support(w, lower, upper):
    return w[w > 0] @ upper[w > 0] + w[w < 0] @ lower[w < 0]


def assert_infeasible(qp, **options):
    result = padmm.solve_qp(**arguments(qp), **options)
    assert result.status == "infeasible"
    y = result.certificate
    assert support(y, qp.l, qp.u) + support(-product(qp.A.T, y), qp.lb, qp.ub) < 0
    assert np.all(qp.lb <= result.x) and np.all(result.x <= qp.ub)


def assert_unbounded(qp, **options):
    result = padmm.solve_qp(**arguments(qp), **options)
    assert result.status == "unbounded"
    x, d = result.x, result.certificate
    value, change = np.r_[qp.A @ x, x], np.r_[product(qp.A, d), d]
    lower, upper = np.r_[qp.l, qp.lb], np.r_[qp.u, qp.ub]
    np.testing.assert_allclose(value, value.clip(lower, upper), rtol=1e-6, atol=1e-6)
    assert np.all(upper[change > 0] == inf) and np.all(lower[change < 0] == -inf)
    Pd = product(qp.P, d)
    (curvature,) = product(d[None], Pd)
    assert curvature < 0 or (curvature == 0 and x @ Pd + qp.q @ d < 0)


def opened(seed, curved):
    """A feasible problem with a ray, along which the objective is linear or concave."""
    qp, _, _ = planted(seed, 20, 10)
    rng = np.random.default_rng(seed)
    d = rng.integers(-2, 3, 20) * (rng.random(20) < 0.5)
    d[0] = 1
    B = rng.integers(-2, 3, (12, 20)).astype(float)
    B[:, 0] -= B @ d
    P = B.T @ B - curved * np.outer(d, d)
    q = qp.q - d * (qp.q @ d + (-1 if curved else 1)) / (d @ d)
    Ad = qp.A @ d
    l, u = np.where(Ad < 0, -inf, qp.l), np.where(Ad > 0, inf, qp.u)
    lb, ub = np.where(d < 0, -inf, qp.lb), np.where(d > 0, inf, qp.ub)
    return raw(P, q, qp.A, row_lb=l, row_ub=u, lb=lb, ub=ub)


@given(seeds, spreads)
def test_a_planted_ray_that_curves_down(seed, spread):
    qp = rescaled(opened(seed, curved=True), seed, spread)
    if (result := padmm.solve_qp(**arguments(qp))).success:  # a local minimum is a fair answer too
        return assert_solved(qp, result)
    return assert_unbounded(qp)


@given(seeds, spreads, st.sampled_from([None, 0, 5]))
def test_an_unreachable_tolerance_brings_no_false_claim(seed, spread, rank):
    qp = rescaled(planted(seed, 12, 8, rank=rank)[0], seed, spread)
    result = padmm.solve_qp(**arguments(qp), tol=1e-18, method="barrier")
    assert result.status in ("solved", "numerical_error")


@pytest.mark.parametrize(("seed", "spread"), [(42, 2), (88, 0)])
def test_a_point_far_along_a_ray_is_not_a_solution(seed, spread):
    assert_unbounded(rescaled(opened(seed, curved=False), seed, spread))


@pytest.mark.parametrize("method", ["auto", "barrier", "sweep", "gradient"])
def test_every_method_finds_both_kinds(method):
    assert_infeasible(raw([[1.0]], [0.0], [[1.0]], row_lb=1e-4, ub=0.0), method=method)
    assert_unbounded(raw(None, [-1.0, 0.0], [[1.0, -1.0]], 1.0, lb=0.0), method=method)


@pytest.mark.parametrize(
    "qp",
    [
        raw(None, [1.0], [[0.0]], row_ub=-1e-3, lb=0.0),
        raw(np.eye(2), [0, 0], [[1, 1], [1, 1]], [1, 1.001]),
        raw(None, [-1, -1], [[1, -1], [1, -1]], row_lb=[1e-3, -inf], row_ub=[inf, 0]),
        raw(-np.eye(2), [0, 0], [[1, 1]], 3.0, lb=0.0, ub=1.0),
    ],
)
def test_small_infeasible_problems(qp):
    assert_infeasible(qp)


@pytest.mark.parametrize(
    "qp",
    [
        raw(None, [1.0]),
        raw([[-1.0]], [0.0]),
        raw([[1, 0], [0, 0]], [1, -1e-3], lb=0.0),
        raw([[1, -1], [-1, 1]], [-1, -1]),
        raw([[0, 1], [1, 0]], [0, -0.5], lb=[-1, 0], ub=[0.25, inf]),
        raw([[1, 0], [0, -1]], [-1, 0], [[1, -1]], 0.0, lb=0.0),
        raw(None, [-1, 0], [[1, -1], [0, 1]], row_lb=[0, 1e7], row_ub=[0, inf]),
    ],
)
def test_small_unbounded_problems(qp):
    assert_unbounded(qp)


@pytest.mark.parametrize(
    "qp",
    [
        raw(np.eye(2), [1, 1], [[1, 1]], row_lb=2.0, ub=1.0),
        raw(np.eye(2), [1, 1], [[1, 1], [1, -1], [-1, 0]], row_ub=[0.3, -0.1, -0.1]),
        raw(np.eye(2), [1, 1], [[0, 0]], row_ub=-1e-17),
        raw(np.eye(2), [0, 0], [[1e-9, 1e-9]], row_lb=1.0),
        raw(np.eye(2), [0, 0], [[1e8, 1e-8], [1, 0]], row_lb=[1, -inf], row_ub=[inf, 0]),
        raw(None, [1, 0], [[1, -1], [-1, 1 + 1e-5]], row_lb=[1, 0]),
        raw([[1e-12]], [-1.0]),
        raw(None, [-1.0], [[1e-10]], row_ub=1.0),
    ],
)
def test_narrow_and_distant_problems_are_solved(qp):
    assert_solved(qp, padmm.solve_qp(**arguments(qp)))


def checker(qp):
    return Checker(padmm.QP(**arguments(qp))._problem)


def test_the_checks_refuse_near_misses():
    both = np.ones(2)
    assert checker(raw(None, [0, 0], [[1, -1], [-1, 1]], row_lb=[1, 0])).proves_infeasible(-both)
    distant = raw(None, [0, 0], [[1, -1], [-1, 1 + 1e-11]], row_lb=[1, 0])
    assert not checker(distant).proves_infeasible(-both)
    assert not checker(raw(None, [0], [[0]], row_ub=-1e-17)).proves_infeasible(both[:1])
    assert not checker(raw(None, [0, 0], [[1, -1 + 1e-11]], row_ub=0.0)).is_ray(both)
    valley = checker(raw([[1, -1], [-1, 1]], [1, -1]))
    assert not valley.falls_for_ever(np.array([0, 1e3]), np.array([1 + 1e-8, 1]))
    strip = checker(raw(None, [0, 0], [[1, -1]], row_lb=1e-4))
    assert not strip.is_feasible(1e13 * both, trust_rounding=False)


@pytest.mark.parametrize("origin", [0, 528510, 10**9])
def test_a_contradiction_does_not_depend_on_the_origin(origin):
    limits = {"row_lb": 3 * origin + 10, "lb": origin, "ub": origin + 3}
    assert_infeasible(raw([[4]], [-4 * origin - 13], [[3]], **limits))


def test_a_slight_slope_along_a_flat_direction_is_no_rounding():
    rng, n = np.random.default_rng(0), 100
    B = rng.integers(-2, 3, (n, n)) * 1.0
    B[:, -1] -= B.sum(1)
    q = B.T @ B @ np.round(rng.standard_normal(n)) - 2**-7 * (np.arange(n) == 0)
    assert_unbounded(raw(B.T @ B, q, lb=np.where(rng.random(n) < 0.5, -5.0, -inf)))


def test_a_contradiction_is_not_excused_by_the_room_of_other_variables():
    """They make the problem's own length so great that a miss of 3 is within the tolerance."""
    far = 1e5 * np.arange(5.0, 24)
    A, lb = np.eye(1, 19) * -2, np.r_[2358220, -far[1:]]
    assert_infeasible(raw(None, np.zeros(19), A, row_lb=-4716437.0, row_ub=inf, lb=lb))
