"""Exploring, several starts, and the promise about a feasible x0."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import padmm
from benchmarks import problems
from padmm._strategy.multistart import flight_length, flights
from tests.oracle import arguments, raw, solve_checked

VERTICES = np.array(list(itertools.product([0.0, 1.0], repeat=14)))


def bilinear_box(seed):
    """With a zero diagonal the global minimum is at a vertex, and all of them can be tried."""
    rng = np.random.default_rng(seed)
    P = np.triu(rng.standard_normal((14, 14)), 1)
    P, q = P + P.T, rng.standard_normal(14)
    return raw(P, q, lb=0, ub=1), np.min(0.5 * np.sum(VERTICES @ P * VERTICES, 1) + VERTICES @ q)


def count_global(**options):
    cases = map(bilinear_box, range(30))
    return sum(solve_checked(qp, **options).fun < lowest + 1e-6 for qp, lowest in cases)


def test_exploring_and_starts_find_more_global_minima():
    assert count_global(explore=False) < 26 <= count_global()
    assert count_global(starts=40) == count_global(starts=100, explore=False) == 30


def test_exploring_lowers_the_minimum_under_rows():
    qp = problems.ncvxqp(1000, 0.5, 0.75)
    assert solve_checked(qp, x0=qp.x0).fun < -3.14e7 < solve_checked(qp, explore=False).fun


def test_a_warm_solve_does_not_explore():
    qp = problems.ncvxqp(300, 0.5, 0.75)
    local = solve_checked(qp, explore=False)
    again = solve_checked(qp, x0=local.x, y0=local.y)
    assert again.nit <= 5
    np.testing.assert_allclose(again.x, local.x, atol=1e-5)


def test_starts_are_seeded_and_do_not_depend_on_threads():
    qp = problems.random_sparse(120)
    first, threaded = (solve_checked(qp, starts=8, seed=3, threads=k) for k in (1, 3))
    np.testing.assert_array_equal(first.x, threaded.x)
    assert first.nit == threaded.nit != solve_checked(qp, starts=8, seed=4).nit
    assert first.fun <= solve_checked(qp, seed=3).fun


def test_more_starts_are_never_worse_under_many_rows():
    qp = problems.random_sparse(300)
    values = [solve_checked(qp, starts=starts).fun for starts in (1, 4, 12, 20)]
    assert values == sorted(values, reverse=True)


def test_the_paths_gather_the_best_of_independent_parts():
    parts, lowest = zip(*map(bilinear_box, range(30)), strict=True)
    P, q = sp.block_diag([part.P for part in parts]), np.concatenate([part.q for part in parts])
    qp = raw(P, q, lb=0, ub=1)
    # No one path is lucky in all thirty at once.
    assert solve_checked(qp, method="sweep").fun > sum(lowest) + 1e-3
    assert solve_checked(qp, starts=2).fun == pytest.approx(sum(lowest))
    assert solve_checked(qp, explore=False, starts=4).fun == pytest.approx(sum(lowest))


def sparse_box(n=600, diagonal=0.0):
    rng = np.random.default_rng(0)
    B = sp.random(n, n, 3 / n, random_state=0, data_rvs=rng.standard_normal)
    P = B + B.T + sp.diags(diagonal * rng.random(n))
    return raw(P, 0.3 * rng.standard_normal(n), lb=-1, ub=1)


@pytest.mark.parametrize("diagonal", [0.0, 5.0])
def test_longer_flights_end_lower_on_any_threads_at_a_vertex_or_inside(diagonal):
    qp = sparse_box(diagonal=diagonal)
    results = [solve_checked(qp, method="sweep")] + [solve_checked(qp, starts=k) for k in (1, 24)]
    assert all(more.fun < fewer.fun for fewer, more in itertools.pairwise(results))
    assert ((abs(results[-1].x) < 1 - 1e-6).mean() > 0.2) == (diagonal > 0)
    np.testing.assert_array_equal(solve_checked(qp, starts=24, threads=3).x, results[-1].x)
    assert not np.array_equal(solve_checked(qp, seed=1).x, results[1].x)


@pytest.mark.parametrize("n", [60, 600])
def test_the_paths_do_not_depend_on_units(n):
    qp, unit = sparse_box(n), 2.0 ** np.random.default_rng(1).integers(-20, 20, n)
    P = 2.0**-200 * (sp.diags(unit) @ qp.P @ sp.diags(unit))
    odd = padmm.solve_qp(P, 2.0**-200 * qp.q * unit, lb=-1 / unit, ub=1 / unit)
    assert odd.success and qp.objective(odd.x * unit) == pytest.approx(solve_checked(qp).fun)


def test_starts_are_all_spent_on_flights_that_grow_to_a_limit():
    lengths = [flight_length(number) for number in flights(0, 320)]
    assert lengths == [1, 1, 1, 1, 2, 2, 4, 4, 8, 8, 16, 16, 32, 32, 64, 64, 64]
    assert list(np.cumsum(lengths) - 1) == list(flights(0, 320))


def test_a_limit_during_the_search_keeps_the_minimum_found():
    qp = problems.random_sparse(120)
    ceiling = solve_checked(qp).nit + 50
    assert solve_checked(qp, starts=1000, max_iter=ceiling).nit <= ceiling


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from(["auto", "barrier"]), st.booleans())
def test_never_worse_than_a_feasible_x0(seed, method, explore):
    qp = problems.random_sparse(40, seed)
    deep = solve_checked(qp, starts=20, tol=1e-9)
    result = solve_checked(qp, x0=deep.x, method=method, explore=explore)
    assert result.fun <= deep.fun + 1e-5 * abs(deep.fun)


@pytest.mark.parametrize("rows", [False, True])
def test_a_narrow_deep_well_at_x0_is_kept(rows):
    P, A = np.full((30, 30), -1.0) + np.eye(30), np.eye(1, 30) - np.eye(1, 30, 1)
    data = {"A": A, "b": 0} if rows else {}
    qp = raw(P, np.full(30, 14.49), lb=0, ub=1, **data)  # 0 at the origin, -0.3 at all ones
    assert padmm.solve_qp(**arguments(qp), x0=np.ones(30)).fun == pytest.approx(-0.3, abs=1e-3)


def test_the_dense_search_ends_on_a_vertex_and_mostly_the_lowest():
    vertices, lowest = np.array([v for v in np.ndindex((2,) * 9) if sum(v) == 4], float), 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        B, q = rng.standard_normal((9, 9)), rng.standard_normal(9)
        limits = {"A": np.ones((1, 9)), "b": 4.0, "lb": 0, "ub": 1}
        result = padmm.solve_qp(-B @ B.T, q, **limits)
        assert result.exact and abs(vertices - result.x).max(axis=1).min() < 1e-14
        assert result.nit == padmm.solve_batch(-B @ B.T, [q], **limits)[0].nit
        values = vertices @ q - 0.5 * ((vertices @ B) ** 2).sum(axis=1)
        lowest += result.fun < values.min() + 1e-9
    assert lowest >= 17


@pytest.mark.parametrize(("rows", "step"), [(2, "walk"), (20, "sweep")])
def test_many_dense_equations_go_to_the_sweep(rows, step):
    assert solve_checked(problems.oscillating(0, 100, rows), history=True).history.method[0] == step


def test_the_interpreted_dense_search_gives_the_compiled_bits(monkeypatch):
    P, limits = np.array([[2.0, 1, 0], [1, -1, 3], [0, 3, 1]]), {"lb": 0, "A": [[1, 1, 1]], "b": 1}
    compiled = padmm.solve_qp(P, [0, 0.2, -1], **limits)
    monkeypatch.setattr("padmm._primal.dense.search.spares_the_compiler", lambda *_: True)
    interpreted = padmm.solve_qp(P, [0, 0.2, -1], **limits)
    assert compiled.exact and (compiled.nit, compiled.fun) == (interpreted.nit, interpreted.fun)
    np.testing.assert_array_equal(compiled.x, interpreted.x)


@pytest.mark.parametrize(("P", "checked"), [([1, -0.5], "convex"), ([1, -2], "inertia")])
def test_a_tiny_problem_that_is_convex_along_its_equations_says_so(P, checked):
    data = {"P": np.diag(P), "A": [[1, -1]], "b": 0, "lb": -1, "ub": 2}
    assert padmm.solve_qp(q=[0.1, 0.1], **data).second_order == checked
    assert padmm.solve_batch(q=[[0.1, 0.1]], **data)[0].second_order == checked
