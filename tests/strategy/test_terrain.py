"""The search by walks, for matrices, operators and functions; and convexity along the equations."""

import itertools
from threading import Event

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import padmm
from benchmarks import problems
from tests.oracle import arguments, assert_solved, raw, solve_checked


def random_graph(seed, n=36):
    upper = np.triu(np.random.default_rng(seed).random((n, n)) < 0.6, 1)
    return upper | upper.T


def clique_number(edges, among=None):
    """By trying them all."""
    among = np.arange(len(edges)) if among is None else among
    later = (among[k + 1 :][edges[j, among[k + 1 :]]] for k, j in enumerate(among))
    return max((1 + clique_number(edges, rest) for rest in later), default=0)


def solve_as(form, qp, **options):
    given = arguments(qp)
    if form == "function":
        del given["P"], given["q"], given["offset"]
        options = {"jac": lambda x: qp.P @ x + qp.q, "explore": True, **options}
        result = padmm.minimize(qp.objective, np.ones(len(qp.q)) / len(qp.q), **given, **options)
    else:
        given |= {name: aslinearoperator(given[name]) for name in form.split() if name in "PA"}
        result = padmm.solve_qp(**given, **options)
    assert_solved(qp, result)
    return result


@pytest.mark.parametrize("form", ["matrices", "P A", "function"])
def test_the_largest_clique_is_found_where_descent_misses_it(form):
    graphs = [random_graph(seed) for seed in range(4)]

    def hits(**options):
        sizes = [0.5 / (solve_as(form, problems.clique(g), **options).fun + 1) for g in graphs]
        return sum(np.round(sizes) == largest)

    largest = [clique_number(graph) for graph in graphs]
    assert hits(explore=False) < hits(starts=2) == 4


@pytest.mark.parametrize("seed", range(4))
def test_the_lowest_vertex_of_a_concave_assignment_is_found(seed):
    qp = problems.assignment(*np.random.default_rng(seed).standard_normal((2, 6, 6)))
    qp.P = sp.csr_matrix(qp.P - np.linalg.eigvalsh(qp.P.toarray())[-1] * np.eye(36))
    lowest = min(qp.objective(np.eye(6)[list(p)].ravel()) for p in itertools.permutations(range(6)))
    assert solve_checked(qp, starts=6).fun == pytest.approx(lowest, rel=1e-5)


@pytest.mark.parametrize("explore", [True, False])
def test_curvature_across_the_equations_costs_nothing(explore):
    qp = problems.assignment(*np.random.default_rng(0).random((2, 10, 10)))
    plain = solve_checked(qp, explore=explore)
    qp.P = sp.csr_matrix(qp.P - 1e3 * (qp.A.T @ qp.A))  # a constant on the feasible set
    steep = solve_checked(qp, explore=explore)
    assert steep.nit < 2 * plain.nit + 50 and steep.factorizations <= 2


@pytest.mark.parametrize(("n", "rows"), [(12, 0.25), (300, 0.02), (300, 0.5), (300, 0.8)])
def test_a_problem_that_is_convex_on_its_equations_is_treated_as_convex(n, rows):
    qp = problems.random_sparse(n, convex=True, rows=rows)
    qp.P = qp.P + 0.1 * sp.eye(n)
    expected = solve_checked(qp, tol=1e-9).x
    qp.P = qp.P - 30 * (qp.A.T @ qp.A)
    result = solve_checked(qp, tol=1e-9)
    assert result.second_order == "convex"
    assert solve_checked(qp, tol=1e-9, starts=50).nit == result.nit
    np.testing.assert_allclose(result.x, expected, atol=1e-4)


def test_so_is_an_operator():
    qp = problems.random_sparse(300, convex=True, rows=0.02)
    qp.P = qp.P + 0.1 * sp.eye(300) - 30 * (qp.A.T @ qp.A)
    result = solve_as("P", qp, starts=50)
    assert result.second_order == "lanczos" and result.nit < 500


def test_an_equation_that_becomes_a_range_no_longer_hides_curvature():
    solver = padmm.Solver(np.diag([1.0, -1.0]), [0, 0], [[0, 1]], row_lb=0, row_ub=0)
    assert solver.solve().second_order == "convex"
    solver.update(row_lb=-1, row_ub=1)
    assert solver.solve().fun == pytest.approx(-0.5, abs=1e-5)


@pytest.mark.parametrize("form", ["matrices", "P", "function"])
def test_more_starts_are_never_worse_and_threads_change_nothing(form):
    qp = problems.assignment(*np.random.default_rng(2).standard_normal((2, 5, 5)))
    results = [solve_as(form, qp, starts=starts, seed=5) for starts in (1, 3, 10)]
    assert all(more.fun <= fewer.fun for fewer, more in itertools.pairwise(results))
    threaded = solve_as(form, qp, starts=10, seed=5, threads=3)
    np.testing.assert_array_equal(threaded.x, results[-1].x)
    assert threaded.nit == results[-1].nit
    assert solve_as(form, qp, starts=3, seed=6).nit != results[1].nit


@pytest.mark.parametrize("threads", [1, 3])
def test_a_limit_among_the_kicks_keeps_the_minimum(threads):
    qp = problems.clique(random_graph(0))
    result = solve_checked(qp, starts=1000, max_iter=2000, threads=threads)
    assert result.nit == 2000 and "ended early" in result.message


def test_a_limit_on_the_path_returns_a_feasible_point():
    result = padmm.solve_qp(**arguments(problems.clique(random_graph(0))), max_iter=5)
    assert result.status == "iteration_limit" and result.x.sum() == pytest.approx(1)


def test_problems_without_a_solution_are_still_proven_so():
    P, q, A = -np.ones((30, 30)) - np.eye(30), np.zeros(30), np.ones((1, 30))
    assert padmm.solve_qp(P, q, A, -1, lb=0).status == "infeasible"
    assert padmm.solve_qp(P, q, A, 1).status == "unbounded"
    assert padmm.solve_qp(P, q, A, row_lb=1, lb=0).status == "unbounded"


def test_ranges_free_variables_and_fixed_ones():
    rng = np.random.default_rng(0)
    B, A = rng.standard_normal((40, 40)), rng.standard_normal((5, 40))
    lb, ub = np.r_[np.full(5, -np.inf), np.zeros(35)], np.r_[np.full(5, np.inf), 0, np.ones(34)]
    P = B + B.T + np.diag(np.r_[np.full(5, 30.0), np.zeros(35)])
    limits = {"row_lb": [0, -1, -np.inf, 1, -np.inf], "row_ub": [0, 1, 2, np.inf, np.inf]}
    qp = raw(P, rng.standard_normal(40), A, **limits, lb=lb, ub=ub)
    result = solve_checked(qp, history=True)
    assert "walk" in result.history.method
    assert result.fun <= solve_checked(qp, method="sweep").fun + 1e-5 * abs(result.fun)


@pytest.mark.parametrize("form", ["matrices", "P"])
def test_the_units_of_the_variables_do_not_slow_the_walk(form):
    rng = np.random.default_rng(0)
    B, A, unit = (
        rng.standard_normal((60, 60)),
        rng.standard_normal((3, 60)),
        10 ** rng.uniform(-3, 3, 60),
    )
    even = solve_as(form, raw(B + B.T, np.zeros(60), A, A.sum(1) / 2, lb=0, ub=1))
    P = (B + B.T) * unit * unit[:, None]
    odd = solve_as(form, raw(P, np.zeros(60), A * unit, A.sum(1) / 2, lb=0, ub=1 / unit))
    assert odd.nit < 2 * even.nit and odd.fun < 0.97 * even.fun


def test_a_warm_solve_is_finished_by_the_walk_where_the_sweep_is_slow():
    rng = np.random.default_rng(0)
    qp = problems.assignment(*rng.random((2, 10, 10)))
    qp.P = sp.csr_matrix(qp.P - 1e3 * (qp.A.T @ qp.A))
    cold = solve_checked(qp)
    assert solve_checked(qp, x0=cold.x, y0=cold.y).nit <= 1
    qp.q = 0.3 * rng.standard_normal(100)
    warm = solve_checked(qp, x0=cold.x, y0=cold.y, history=True, report_every=1)
    assert "walk" in warm.history.method and warm.fun <= qp.objective(cold.x)


def test_an_operator_that_runs_away_is_soon_given_up():
    result = padmm.solve_qp(aslinearoperator(np.diag([1.0, -1.0])), [0, -1])
    assert result.status == "unbounded" and result.nit < 2000


@pytest.mark.parametrize("calls", range(100, 500, 30))
def test_an_operator_is_not_called_for_long_after_a_cancel(calls):
    qp, cancel, count = (
        problems.assignment(*np.random.default_rng(0).random((2, 20, 20))),
        Event(),
        [0],
    )

    def counted(M):
        def times(v):
            count[0] += 1
            if count[0] == calls:
                cancel.set()
            return M @ v

        return times

    P = LinearOperator(qp.P.shape, counted(qp.P), dtype=float)
    A = LinearOperator(qp.A.shape, counted(qp.A), counted(qp.A.T), dtype=float)
    result = padmm.solve_qp(P, 0, A, 1, lb=0, starts=100, cancel=cancel)
    assert result.status == "stopped" and count[0] <= calls + 10


def test_kicks_leave_a_minimum_that_lies_at_the_centre():
    def wells(x):
        return x @ x - 10 * np.cos(2 * np.pi * x).sum(), 2 * x + 20 * np.pi * np.sin(2 * np.pi * x)

    centre = np.ones(10)
    result = padmm.minimize(wells, centre, jac=True, lb=-4, ub=6, explore=True, starts=16)
    assert result.success and result.fun < wells(centre)[0] - 0.5
