"""`solved` means an accurate x, wherever the origin is and whatever the units."""

from typing import NamedTuple

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import padmm
from benchmarks.smooth_problems import Smooth, analytic
from tests.oracle import planted
from tests.smooth.test_minimize import with_and_without_hess

DISGUISES = [
    "plain",
    "shifted",
    "far",
    "variables",
    "rows",
    "tiny",
    "huge",
    "parts",
    "stiff",
    "all",
]


class Disguised(NamedTuple):
    problem: Smooth
    x: np.ndarray  # the solution
    unit: np.ndarray  # of each variable

    def solve(self, hess, **options):
        p = self.problem
        return padmm.minimize(
            p.fun, p.x0, jac=p.jac, hess=p.hess if hess else None, **p.limits, **options
        )

    def error(self, x):
        return abs((x - self.x) / self.unit).max()


def disguised(seed, n, disguise, rows=True):
    """Two well-conditioned convex problems side by side, stated in other units."""
    rng, half = np.random.default_rng(seed), n // 2
    parts = [planted(2 * seed + k, half, half // 2 * rows, density=4 / half) for k in range(2)]
    P, A = (sp.block_diag([getattr(part[0], name) for part in parts]).toarray() for name in "PA")
    q, lb, ub, low, high = (
        np.concatenate([getattr(part[0], name) for part in parts])
        for name in ("q", "lb", "ub", "l", "u")
    )
    x = np.concatenate([part[1] for part in parts])

    def spread(name, size):
        return 10 ** rng.uniform(-4, 4, size) if disguise in (name, "all") else np.ones(size)

    unit, row = spread("variables", n), spread("rows", len(A))
    origin = {"shifted": 1e4, "all": 1e3, "far": 1e9}.get(disguise, 0) * rng.uniform(1, 2, n) * unit
    cost = np.full(n, {"tiny": 1e-10, "huge": 1e10}.get(disguise, 1.0))
    cost[half:] *= 1e-8 if disguise in ("parts", "all") else 1.0
    # A stiff term that couples all variables leaves each with only a slight slope of its own.
    stiff = np.zeros((0, n))
    if disguise == "stiff":
        stiff, cost = rng.standard_normal((2, n)), 1e-8 * cost

    def fun(v):
        u = (v - origin) / unit
        return (
            cost @ (u * (P @ u / 2 + q) + np.hypot(1, u - x)) + ((stiff @ (u - x)) ** 2).sum() / 2
        )

    def jac(v):
        u = (v - origin) / unit
        own = cost * (P @ u + q + (u - x) / np.hypot(1, u - x))
        return (own + stiff @ (u - x) @ stiff) / unit

    def hess(v):
        own = P + np.diag(np.hypot(1, (v - origin) / unit - x) ** -3)
        return (cost[:, None] * own + stiff.T @ stiff) / np.outer(unit, unit)

    A = row[:, None] * A / unit
    limits = {"A": A, "row_lb": row * low + A @ origin, "row_ub": row * high + A @ origin}
    limits |= {"lb": lb * unit + origin, "ub": ub * unit + origin}
    return Disguised(Smooth(fun, jac, origin, limits, hess), x * unit + origin, unit)


@with_and_without_hess
@pytest.mark.parametrize("disguise", DISGUISES)
@settings(max_examples=4)
@given(seed=st.integers(0, 10_000), n=st.sampled_from([6, 20]), rows=st.booleans())
def test_small_problems_end_right_to_rounding(disguise, hess, seed, n, rows):
    case = disguised(seed, n, disguise, rows)
    result = case.solve(hess)
    assert result.success, result.message
    assert case.error(result.x) < (1e-4 if disguise == "far" else 1e-8)


@with_and_without_hess
@pytest.mark.parametrize("disguise", ["shifted", "far", "variables", "rows", "parts", "stiff"])
def test_solved_is_accurate_on_a_larger_problem(disguise, hess):
    case = disguised(0, 70, disguise)
    result = case.solve(hess)
    assert result.success and case.error(result.x) < 1e-4


@with_and_without_hess
@pytest.mark.parametrize("disguise", DISGUISES)
def test_solved_is_accurate_without_the_finish(disguise, hess):
    case = disguised(1, 12, disguise)
    result = case.solve(hess, polish=False)
    assert result.success and case.error(result.x) < 1e-4


@with_and_without_hess
@pytest.mark.parametrize("disguise", ["plain", "variables", "rows", "tiny"])
@pytest.mark.parametrize("polish", [None, False])
def test_the_limits_that_hold_are_reported(polish, disguise, hess):
    case = disguised(3, 16, disguise)
    result, data = case.solve(hess, polish=polish), case.problem.linearized(case.x)
    values, row_unit = data.A @ case.x, abs(data.A) @ case.unit
    assert result.exact or polish is False
    np.testing.assert_allclose(result.row_values, data.A @ result.x, rtol=1e-12)
    for active, value, lower, upper, unit, multipliers in (
        (result.active_bounds, case.x, data.lb, data.ub, case.unit, result.bound_multipliers),
        (result.active_rows, values, data.l, data.u, row_unit, result.y),
    ):
        on_lower, on_upper = (abs(value - limit) < 1e-9 * unit for limit in (lower, upper))
        expected = np.where(lower == upper, np.sign(multipliers), 1 * on_upper - on_lower)
        assert expected.any() and np.array_equal(active[unit > 0], expected[unit > 0])
    on = result.active_bounds != 0
    assert np.array_equal(result.x[on], np.where(result.active_bounds > 0, data.ub, data.lb)[on])


@pytest.mark.parametrize("n", [100, 420])
def test_polish_insists_or_refrains(n):
    case = disguised(2, n, "plain", rows=False)
    never, always = case.solve(False, polish=False), case.solve(False, polish=True)
    assert not never.exact and case.error(never.x) > 1e-11 and never.njev < always.njev
    assert always.exact and case.error(always.x) < 1e-12


def test_what_is_not_right_to_rounding_is_not_exact():
    quartic = padmm.minimize(lambda x: (x[0] - 1) ** 4, [3.0], jac=lambda x: 4 * (x - 1) ** 3)
    assert quartic.success and 0 < abs(quartic.x[0] - 1) < 1e-4 and not quartic.exact
    rough = optimize.minimize(lambda x: np.cosh(x[0] - 1), [3.0], method=padmm.scipy_method)
    assert rough.success and not rough.exact


@with_and_without_hess
def test_the_message_says_when_rounding_forbids_an_accurate_x(hess):
    def run(origin):
        return padmm.minimize(
            lambda x: np.cosh(x - origin - 0.3).sum(),
            [origin],
            jac=lambda x: np.sinh(x - origin - 0.3),
            hess=(lambda x: np.diag(np.cosh(x - origin - 0.3))) if hess else None,
        )

    near, far = run(1e6), run(1e13)
    assert near.success and "rounding" not in near.message
    assert far.success and "rounding" in far.message and abs(far.x[0] - 1e13 - 0.3) < 2e-3


def test_a_faint_peak_is_fitted():
    t = np.linspace(1, 2, 100)

    def squares(p):
        peak, wanted = (h * np.exp(-(((t - c) / w) ** 2) / 2) for h, c, w in (p, truth))
        return ((peak - wanted) ** 2).sum()

    truth, problem = [1.2e-4, 1.4, 0.11], analytic(squares, [1.5e-4, 1.6, 0.2])
    result = padmm.minimize(problem.fun, problem.x0, jac=problem.jac)
    np.testing.assert_allclose(result.x, truth, rtol=1e-9)


@pytest.mark.parametrize(("origin", "unit"), [(0, 1), (1e4, 1), (1e8, 1), (0, 1e-6), (1, 1e-5)])
def test_differences_find_their_own_length(origin, unit):
    def fun(x):
        u = (x - origin) / unit - [0.7, -0.4]
        return (np.exp(u) - u).sum() + u.sum() ** 2

    result = optimize.minimize(fun, np.full(2, float(origin)), method=padmm.scipy_method)
    assert result.success and abs((result.x - origin) / unit - [0.7, -0.4]).max() < 1e-5
