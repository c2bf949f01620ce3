"""The presolve, forced on at small sizes, against planted solutions and the raw data."""

import time
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import padmm
from benchmarks import presolve as restate
from benchmarks import problems
from padmm._data.options import Options
from padmm._run.monitor import Monitor
from padmm._strategy import routes
from padmm._strategy.presolve import solve as presolve
from padmm._strategy.presolve.duplicates import DuplicateRows
from tests.checks.test_certificates import assert_infeasible, assert_unbounded
from tests.oracle import arguments, assert_solved, planted, raw, solve_checked
from tests.variants import rescaled

inf = np.inf
GENERAL = {"method": "barrier"}  # keeps small problems from the dense step


def all_at_once(qp):
    for change in (restate.named_expressions, restate.fixed_variables, restate.bounds_as_rows):
        qp = change(qp)
    return restate.one_limit_a_row(qp)


RESTATEMENTS = [*restate.RESTATEMENTS, all_at_once]


@pytest.fixture(autouse=True)
def sizes(monkeypatch):
    """(n, m) of each problem that goes to the general method."""
    seen, real = [], routes.by_descent

    def by_descent(request):
        seen.append((len(request.problem.q), len(request.problem.row_lb)))
        return real(request)

    monkeypatch.setattr(routes, "by_descent", by_descent)
    monkeypatch.setattr("padmm._primal.workspace._MANY_ENTRIES", 0)
    return seen


def sparse_planted(seed):
    return planted(seed, n=60, m=40, density=0.06)


def reductions(qp):
    monitor = Monitor(Options(), time.perf_counter())
    return list(presolve.reductions_of(padmm.QP(**arguments(qp))._problem, monitor))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("change", RESTATEMENTS)
def test_a_planted_solution_is_found_exactly_in_the_reduced_problem(change, seed, sizes):
    qp, x, _ = sparse_planted(seed)
    stated = change(qp)
    result = solve_checked(stated, **GENERAL)
    np.testing.assert_allclose(result.x[:60], x, atol=1e-10)
    assert result.exact and problems.kkt_error(stated, result.x, result.y) < 1e-12
    np.testing.assert_allclose(result.row_values, stated.A @ result.x, atol=1e-12)
    stationarity = stated.P @ result.x + stated.q + stated.A.T @ result.y + result.bound_multipliers
    np.testing.assert_allclose(stationarity, 0, atol=1e-10)
    ((n, m),) = sizes
    assert n <= 63 and m <= 42


@pytest.mark.parametrize("seed", range(5))
def test_a_degenerate_vertex_stays_exact(seed):
    """Many equations there have no terms of their own, and hold only the others' rounding."""
    rng = np.random.default_rng(seed)
    A, x = sp.random(60, 100, 0.03, random_state=rng), rng.random(100) * (rng.random(100) < 0.25)
    qp = raw(sp.diags(1.0 * (rng.random(100) < 0.2)), rng.random(100), A, A @ x, lb=0.0)
    assert solve_checked(restate.bounds_as_rows(qp), **GENERAL).exact


@pytest.mark.parametrize("options", [{"method": "sweep", "polish": False}, {"method": "barrier"}])
@pytest.mark.parametrize("seed", range(4))
def test_other_units_and_inexact_answers(seed, options):
    solve_checked(rescaled(all_at_once(sparse_planted(seed)[0]), seed, 1), **options)


def flows(seed, nodes=40):
    """A sparse network with a planted optimum. Some nodes have one arc in, and some a dead end."""
    rng = np.random.default_rng(seed)
    heads = np.r_[np.arange(1, nodes), rng.integers(1, nodes, nodes)]
    tails, arcs = (heads * rng.random(len(heads))).astype(int), np.arange(len(heads))
    gains = rng.choice([1.0, 1.0, 0.7], len(arcs))
    A = sp.csr_matrix((np.r_[gains, -np.ones(len(arcs))], (np.r_[heads, tails], np.r_[arcs, arcs])))
    ub = np.where(rng.random(len(arcs)) < 0.3, rng.uniform(1, 9, len(arcs)), inf)
    x = np.minimum(rng.exponential(4, len(arcs)) * (rng.random(len(arcs)) < 0.5), ub)
    P = sp.diags(1.0 * (rng.random(len(arcs)) < 0.1))
    push = rng.random(len(arcs)) * (1.0 * (x == 0) - (x == ub))
    return raw(P, push - P @ x - A.T @ rng.standard_normal(nodes), A, A @ x, lb=0.0, ub=ub), x


def test_forcing_rows_and_substitutions_keep_a_planted_optimum(sizes):
    kinds = []
    for seed in range(20):
        qp, x = flows(seed)
        kinds += {type(step).__name__ for step in reductions(qp)}
        result = solve_checked(qp, **GENERAL)
        assert result.fun == pytest.approx(qp.objective(x), abs=1e-10)
        assert result.exact and problems.kkt_error(qp, result.x, result.y) < 1e-12
        assert solve_checked(qp, x0=result.x, y0=result.y, **GENERAL).nit <= 1 < result.nit
    assert min(map(kinds.count, ["AbsorbedRows", "Substitution"])) >= 10
    assert sizes.count(qp.A.shape[::-1]) <= 3  # the way back may lose a last digit


def test_proofs_come_back_through_forcing_rows_and_substitutions(sizes):
    for seed in range(12):
        qp, x = flows(seed)
        slope = qp.q + qp.P @ x  # no feasible point is lower along it than the optimum
        qp = restate.with_rows(qp, slope[None], [-inf], [slope @ x - 1])
        assert_infeasible(qp, **GENERAL)
    assert sizes.count(qp.A.shape[::-1]) <= 2


def test_a_nonconvex_problem_ends_where_its_plain_form_does(sizes):
    qp = problems.ncvxqp(400, 0.25, 0.5)
    plain, stated = solve_checked(qp), solve_checked(restate.bounds_as_rows(qp))
    assert sizes == [(400, 100)] * 2 and stated.second_order == plain.second_order
    np.testing.assert_array_equal(stated.x, plain.x)


@pytest.mark.parametrize("change", RESTATEMENTS)
def test_a_proof_of_infeasibility_is_in_the_callers_rows(change, sizes):
    n = 30
    chain = sp.diags([1.0, -1.0], [0, 1], (n - 1, n))  # x rises by 0.1 a step, within [0, 1]
    qp = raw(sp.eye(n), np.zeros(n), chain, row_lb=-1.0, row_ub=-0.1, lb=0.0, ub=1.0)
    assert_infeasible(change(qp), **GENERAL)
    assert sizes == [(n, n - 1)]


@pytest.mark.parametrize("change", RESTATEMENTS)
def test_a_ray_is_in_the_callers_variables(change, sizes):
    n = 30
    steps, sums = (sp.diags([1.0, sign], [0, 1], (n - 1, n)) for sign in (-1.0, 2.0))
    limits = {"row_lb": np.repeat([-1.0, 1.0], n - 1), "row_ub": np.repeat([1.0, inf], n - 1)}
    qp = raw(steps.T @ steps, -np.ones(n), sp.vstack([steps, sums]), lb=0.0, **limits)
    assert_unbounded(change(qp), **GENERAL)
    assert len(sizes) == 1 and sizes[0][0] == n


@pytest.mark.parametrize(
    ("rows", "lower", "upper"),
    [
        ([[1, 0, 0], [-2, 0, 0]], [1, -1], [inf, inf]),  # singletons that cross
        ([[1, 1, 0], [-3, -3, 0]], [1, -1], [inf, inf]),  # duplicates that cross
        ([[0, 0, 1], [1, 1, 0]], [3, 0], [inf, 1]),  # against a fixed variable
    ],
)
def test_limits_that_contradict_each_other_are_proved_to(rows, lower, upper):
    limits = {"row_lb": lower, "row_ub": upper, "lb": [-9, -9, 2], "ub": [9, 9, 2]}
    assert_infeasible(raw(np.eye(3), np.ones(3), np.array(rows, float), **limits), **GENERAL)


def test_a_row_of_fixed_variables_may_miss_by_rounding():
    fixed = {"lb": [0.1, 0.2, 0], "ub": [0.1, 0.2, 1]}
    solve_checked(raw(np.eye(3), np.ones(3), [[1.0, 1.0, 0.0]], 0.3, **fixed), **GENERAL)


def test_something_is_left_of_a_problem_with_every_variable_fixed():
    result = solve_checked(raw(np.eye(3), np.ones(3), np.eye(3), [1, 2, 3]), **GENERAL)
    np.testing.assert_array_equal(result.y, [-2, -3, -4])


def test_rows_that_are_only_nearly_parallel_stay():
    qp = problems.random_sparse(200)
    tilted = qp.A.copy()
    tilted.data[tilted.indptr[1:] - 1] *= 1 + 1e-13
    assert not reductions(restate.with_rows(qp, tilted, qp.l, qp.u))
    merged = reductions(restate.with_rows(qp, -0.3 * qp.A, -0.3 * qp.u - 1, -0.3 * qp.l + 1))[-1]
    assert isinstance(merged, DuplicateRows) and len(merged.rows) == 50


def test_a_few_rows_do_not_pay_for_a_copy():
    qp = problems.random_sparse(200)
    assert not reductions(restate.with_rows(qp, sp.eye(3, 200), np.zeros(3), np.ones(3)))


def test_an_answer_that_fails_on_the_callers_problem_is_finished_there(sizes, monkeypatch):
    qp, x, _ = sparse_planted(0)
    real = DuplicateRows.multipliers
    monkeypatch.setattr(DuplicateRows, "multipliers", lambda *given: 1.01 * real(*given))
    stated = restate.one_limit_a_row(qp)
    np.testing.assert_allclose(solve_checked(stated, **GENERAL).x, x, atol=1e-8)
    assert sizes[1:] == [stated.A.shape[::-1]]


def test_callbacks_and_the_history_see_the_callers_problem():
    qp, seen = replace(all_at_once(problems.ncvxqp(200, 0.25, 0.5)), r=7.0), []
    result = solve_checked(qp, callback=seen.append, history=True, report_every=5)
    assert len(seen) > 5 and [step.nit for step in seen[:3]] == [5, 10, 15]
    for step in seen:
        assert step.y.shape == qp.l.shape and step.fun == pytest.approx(qp.objective(step.x))
    assert result.history.fun[-1] == result.fun and result.history.nit[-1] == result.nit
    np.testing.assert_array_equal(result.x, solve_checked(qp).x)


@pytest.mark.parametrize("change", RESTATEMENTS)
def test_a_warm_start_at_the_answer_takes_no_step(change):
    qp = change(sparse_planted(1)[0])
    first = solve_checked(qp, **GENERAL)
    assert solve_checked(qp, x0=first.x, y0=first.y, **GENERAL).nit == 0 < first.nit


def press_ctrl_c(_):
    raise KeyboardInterrupt


def test_limits_and_ctrl_c_leave_a_point_of_the_callers_problem():
    qp = all_at_once(problems.ncvxqp(200, 0.25, 0.5))
    with pytest.raises(KeyboardInterrupt) as caught:
        padmm.solve_qp(**arguments(qp), callback=press_ctrl_c, report_every=9)
    results = {
        "stopped": caught.value.result,
        "iteration_limit": padmm.solve_qp(**arguments(qp), max_iter=9, **GENERAL),
        "time_limit": padmm.solve_qp(**arguments(qp), time_limit=1e-9, **GENERAL),
    }
    for status, result in results.items():
        assert result.status == status and result.y.shape == qp.l.shape
        assert result.nit == (0 if status == "time_limit" else 9)
        assert result.fun == pytest.approx(qp.objective(result.x))


def test_a_solver_presolves_its_first_solve_and_may_then_free_what_was_fixed(monkeypatch):
    found, real = [], presolve.reductions_of
    monkeypatch.setattr(presolve, "reductions_of", lambda *a: found.append(1) or real(*a))
    qp = restate.one_limit_a_row(problems.random_sparse(1000, convex=True))
    x = solve_checked(qp).x
    held = replace(qp, lb=np.where(x < 0.5, 0.0, x), ub=np.where(x < 0.5, 1.0, x))
    found.clear()
    solver = padmm.Solver(**arguments(held))
    assert_solved(held, solver.solve())
    solver.update(lb=qp.lb, ub=qp.ub)
    assert_solved(qp, solver.solve())
    assert found == [1]
