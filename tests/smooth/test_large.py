"""The quasi-Newton and barrier steps keep the promises that the dense step keeps."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import padmm
from benchmarks.smooth_problems import FAMILIES, Smooth
from tests.smooth.test_keep_feasible import kept
from tests.smooth.test_minimize import run, scaled, solve, with_and_without_hess
from tests.smooth.test_units import disguised

N = 420  # beyond any dense model
KINDS = ["box", "groups", "few rows", "sparse rows", "equations"]
kinds = pytest.mark.parametrize("kind", KINDS)


def rows_of(kind, rng):
    if kind == "groups":  # scattered, and some variables are in none
        columns = rng.permutation(N)[: N - 20]
        return sp.csr_array(
            (rng.uniform(0.5, 2, N - 20), (np.arange(N - 20) % 40, columns)), (40, N)
        )
    if kind == "few rows":
        return sp.csr_array(rng.uniform(0, 1, (4, N)))
    m = 0 if kind == "box" else N // 4
    entries = rng.standard_normal(4 * m), (np.arange(m).repeat(4), rng.integers(N, size=4 * m))
    return sp.csr_array(entries, (m, N))


def planted(kind, seed=0):
    """A convex f that couples neighbours, with limits that hold, limits that do not, and its x."""
    rng = np.random.default_rng(seed)
    A, x, only_equations = rows_of(kind, rng), rng.standard_normal(N), kind == "equations"
    side, on_bound = rng.integers(-1, 3, A.shape[0]), rng.choice([-1, 0, 0, 1], N)
    side, on_bound = (0 * side + 2, 0 * on_bound) if only_equations else (side, on_bound)
    y = np.where(side == 2, rng.standard_normal(len(side)), side * rng.uniform(0.5, 1, len(side)))
    q = -A.T @ y - on_bound * rng.uniform(0.5, 1, N)
    limits = {"A": A, "row_lb": A @ x - (side % 3 != 2), "row_ub": A @ x + (side < 1)}
    if not only_equations:
        limits |= {"lb": x - (on_bound >= 0), "ub": x + (on_bound <= 0)}

    def fun(v):
        return q @ v + np.hypot(1, 3 * np.diff(v - x)).sum() + np.cosh(v - x).sum() / 10

    def jac(v):
        pull = 9 * np.diff(v - x) / np.hypot(1, 3 * np.diff(v - x))
        return q - np.diff(pull, prepend=0, append=0) + np.sinh(v - x) / 10

    def hess(v):
        link = 9 * np.hypot(1, 3 * np.diff(v - x)) ** -3
        own = np.convolve(link, [1, 1]) + np.cosh(v - x) / 10
        return sp.diags_array([-link, own, -link], offsets=[-1, 0, 1])

    return Smooth(fun, jac, np.zeros(N), limits, hess), x


@with_and_without_hess
@kinds
def test_planted_solutions(kind, hess):
    problem, x = planted(kind)
    result = solve(problem, hess, history=True)
    np.testing.assert_allclose(result.x, x, atol=1e-9 if hess else 1e-4)
    by_factors = kind in ("few rows", "sparse rows") or (kind == "equations" and hess)
    assert result.history.method[0] == ("barrier" if by_factors else "gradient")
    assert result.factorizations <= (result.njev + 3 if by_factors else 2 + 10 * hess)


@pytest.mark.parametrize("method", ["gradient", "barrier"])
@kinds
def test_a_chosen_step_solves_every_kind(kind, method):
    problem, x = planted(kind, 1)
    result = solve(problem, method=method, history=True)
    np.testing.assert_allclose(result.x, x, atol=1e-4)
    assert result.history.method[0] == method


@kinds
def test_watching_changes_nothing(kind):
    problem, seen = planted(kind, 2)[0], []
    quiet, watched = run(problem), run(problem, callback=seen.append, report_every=1, history=True)
    assert np.array_equal(quiet.x, watched.x) and np.array_equal(quiet.y, watched.y)
    assert quiet.njev == watched.njev and [s.nit for s in seen] == list(range(1, quiet.nit + 1))
    assert all(s.fun == problem.fun(s.x) for s in seen)


@kinds
def test_limits_end_a_run_at_its_last_point(kind):
    problem = planted(kind)[0]
    result = run(problem, max_iter=7)
    assert (result.status, result.nit, result.fun) == ("iteration_limit", 7, problem.fun(result.x))
    stopped = run(problem, callback=lambda seen: seen.nit == 6, report_every=1)
    assert (stopped.status, stopped.nit, stopped.fun) == ("stopped", 6, problem.fun(stopped.x))


@kinds
def test_a_limit_before_the_first_step_is_a_status(kind):
    assert run(planted(kind)[0], True, time_limit=1e-9).status == "time_limit"


@kinds
def test_a_solution_is_kept(kind):
    problem = planted(kind)[0]
    first = solve(problem, True)
    again = solve(problem._replace(x0=first.x), y0=first.y)
    assert again.nit == 0 or kind != "few rows"  # elsewhere some variable has no slope at all
    np.testing.assert_allclose(again.x, first.x, atol=1e-5)


@pytest.mark.parametrize("factor", [1e-9, 1e12])
@kinds
def test_the_scale_of_f_does_not_matter(kind, factor):
    problem, x = planted(kind, 3)
    result = run(scaled(problem, factor))
    assert result.success and abs(result.x - x).max() < 1e-4


@with_and_without_hess
@pytest.mark.parametrize("disguise", ["shifted", "rows"])
def test_other_origins_and_units(disguise, hess):
    case = disguised(0, N, disguise)
    result = case.solve(hess)
    assert result.success and case.error(result.x) < 1e-4


@pytest.mark.parametrize("given", ["jac", "hess"])
@pytest.mark.parametrize("kind", ["groups", "sparse rows"])
def test_keep_feasible(kind, given):
    problem, x = planted(kind)
    result = kept(problem, given)
    assert result.success and abs(result.x - x).max() < 1e-4


@pytest.mark.parametrize("kind", ["groups", "sparse rows"])
def test_infeasible_with_a_certificate(kind):
    problem = planted(kind)[0]
    limits = problem.limits | {"row_lb": problem.limits["row_lb"] + 99, "row_ub": np.inf}
    result = run(problem._replace(limits=limits))
    y, w = result.certificate, -limits["A"].T @ result.certificate
    assert result.status == "infeasible" and (y <= 0).all()
    assert y @ limits["row_lb"] + np.maximum(w * limits["lb"], w * limits["ub"]).sum() < 0


@with_and_without_hess
@pytest.mark.parametrize("m", [0, 1, 3])
def test_unbounded(m, hess):
    A, last = np.c_[np.random.default_rng(0).random((m, N - 1)), np.zeros(m)], np.eye(N)[-1]
    problem = Smooth(
        lambda x: np.cosh(x[:-1]).sum() - x[-1],
        lambda x: np.r_[np.sinh(x[:-1]), -1],
        np.ones(N),
        {"A": A, "b": np.ones(m), "lb": -1},
        lambda x: sp.diags_array(np.r_[np.cosh(x[:-1]), 0]),
    )
    result = run(problem, hess)
    assert result.status == "unbounded" and result.certificate @ last == pytest.approx(1)
    np.testing.assert_allclose(A @ result.x, 1, atol=1e-5)


@with_and_without_hess
@pytest.mark.parametrize("m", [0, 1, 3])
def test_a_saddle_that_symmetry_leads_to_is_left(m, hess):
    A = np.c_[np.zeros(m), np.random.default_rng(0).random((m, 6000 - 1))]
    d = np.r_[-1, np.geomspace(1, 30, 6000 - 1)]
    limits = {"A": A, "b": np.zeros(m), "lb": -1, "ub": 1}
    x0 = 1.0 * (d > 0)
    problem = Smooth(
        lambda x: d @ x**2 / 2, lambda x: d * x, x0, limits, lambda x: sp.diags_array(d)
    )
    assert solve(problem, hess).fun == pytest.approx(-0.5)


@pytest.mark.parametrize("groups", [1, 30])
def test_f_may_be_undefined_on_the_bounds(groups):
    cost = np.random.default_rng(0).uniform(0, 12, (groups, 600 // groups))
    A, c = sp.kron(sp.eye_array(groups), np.ones((1, 600 // groups))), cost.ravel()
    limits = {"A": A, "b": 1, "lb": 0}
    problem = Smooth(
        lambda x: x @ (np.log(x) + c), lambda x: np.log(x) + 1 + c, np.ones(600), limits
    )
    wanted = np.exp(-cost) / np.exp(-cost).sum(1, keepdims=True)
    result = solve(problem)
    assert abs(result.x - wanted.ravel()).max() < 1e-5 and result.njev < 400


@with_and_without_hess
@pytest.mark.parametrize("seed", range(2))
def test_never_worse_than_a_feasible_start(seed, hess):
    problem = FAMILIES["wells"](N, seed)
    low = solve(problem, starts=3, tol=1e-9)
    assert solve(problem._replace(x0=low.x), hess).fun <= low.fun + 1e-6 * abs(low.fun)


def test_a_wrong_hessian_costs_only_time():
    problem, x = planted("few rows")
    result = solve(problem._replace(hess=lambda v: 1e-3 * sp.eye_array(N)), True)
    np.testing.assert_allclose(result.x, x, atol=1e-4)


def test_a_box_takes_few_vectors_of_memory():
    n = 60_000
    centre, gradient = np.random.default_rng(0).uniform(-0.2, 1.2, n), np.empty(n)
    weight, x0 = np.linspace(1, 3, n), np.full(n, 0.5)

    def fun(x):
        x -= centre
        return x @ np.multiply(weight, x, out=gradient) / 2, gradient

    padmm.minimize(fun, x0, jac=True, lb=0, ub=1, max_iter=3)
    tracemalloc.start()
    result = padmm.minimize(fun, x0, jac=True, lb=0, ub=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success and abs(result.x - centre.clip(0, 1)).max() < 1e-5
    assert peak < 40 * 8 * n


@with_and_without_hess
@pytest.mark.parametrize("seed", range(2))
def test_a_far_start_where_some_variables_are_flat(seed, hess):
    """Newton's steps leap to and fro across their minima, and damping must not stop the others."""
    rng = np.random.default_rng(seed)
    A, x, d = rows_of("sparse rows", rng), rng.standard_normal(N), rng.integers(0, 3, N)
    problem = Smooth(
        lambda v: d @ (v - x) ** 2 / 2 + np.hypot(1, v - x).sum(),
        lambda v: d * (v - x) + (v - x) / np.hypot(1, v - x),
        300 * rng.standard_normal(N),
        {"A": A, "row_lb": A @ x - 1, "lb": np.where(rng.random(N) < 0.5, x - 1, -np.inf)},
        lambda v: sp.diags_array(d + np.hypot(1, v - x) ** -3),
    )
    assert abs(solve(problem, hess, max_iter=150).x - x).max() < 1e-4
