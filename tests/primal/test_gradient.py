"""The adaptive gradient step, on matrices and on operators."""

import numpy as np
import pytest
import scipy.sparse as sp

import padmm
from benchmarks import problems
from benchmarks.operators import hidden
from tests.oracle import arguments, planted, raw, solve_checked


@pytest.fixture(params=["matrices", "operators"])
def form(request):
    return hidden if request.param == "operators" else lambda qp: qp


def badly_scaled():
    qp, rng = problems.random_sparse(200, convex=True), np.random.default_rng(0)
    d, e = 10 ** rng.uniform(-2, 2, 200), 10 ** rng.uniform(-3, 3, 50)
    D = sp.diags(d)
    return raw(D @ qp.P @ D, qp.q * d, sp.diags(e) @ qp.A @ D, qp.l * e, lb=0, ub=1 / d)


def linear():
    qp = problems.random_sparse(200)
    return raw(None, qp.q, qp.A, qp.l, lb=0, ub=1)


def convex_along_many_rows():
    """K has no lower limit until Γ has grown."""
    A = sp.random(60, 200, 0.02, random_state=0) + sp.eye(60, 200)
    return raw(sp.eye(200) - 5 * A.T @ A, np.sin(np.arange(200)), A, 1)


CASES = {
    "convex": lambda: problems.random_sparse(500, convex=True),
    "nonconvex": lambda: problems.random_sparse(300, seed=3),
    "ncvxqp": lambda: problems.ncvxqp(500, 0.25, 0.5),
    "concave": lambda: problems.oscillating(1, 50, 10),
    "badly scaled": badly_scaled,
    "linear": linear,
    "convex only on the rows": lambda: raw(np.diag([1, -30]), [1, 1], [[0.1, 1]], 1),
    "convex along many rows": convex_along_many_rows,
}


@pytest.mark.parametrize("case", CASES)
def test_solves_at_defaults(form, case):
    assert solve_checked(form(CASES[case]()), method="gradient").nit < 25_000


@pytest.mark.parametrize("seed", range(3))
def test_finds_the_planted_solution(form, seed):
    qp, x, _ = planted(seed)
    np.testing.assert_allclose(solve_checked(form(qp), method="gradient", tol=1e-9).x, x, atol=1e-6)


def test_a_tiny_objective_gives_the_same_answer(form):
    qp, x, _ = planted(5)
    qp.P, qp.q = 1e-9 * qp.P, 1e-9 * qp.q
    np.testing.assert_allclose(solve_checked(form(qp), method="gradient").x, x, atol=1e-4)


def test_iterations_grow_as_the_root_of_the_condition_number(form):
    n = 300  # the condition number is 4n²/π², or 36,000
    qp = raw(sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n)), -np.ones(n) / n)
    assert solve_checked(form(qp), method="gradient").nit < 4000


def test_a_warm_start_is_quick(form):
    qp = form(problems.random_sparse(300, convex=True))
    cold = solve_checked(qp, method="gradient")
    assert solve_checked(qp, method="gradient", x0=cold.x, y0=cold.y).nit < cold.nit / 5


def test_threads_and_reports_change_no_bit(form):
    data = arguments(form(problems.random_sparse(15_000))) | {"method": "gradient", "max_iter": 70}
    serial = padmm.solve_qp(**data)
    assert (serial.status, serial.nit) == ("iteration_limit", 70)
    threaded = padmm.solve_qp(**data, threads=2)
    assert np.array_equal(serial.x, threaded.x) and np.array_equal(serial.y, threaded.y)
    qp = form(planted(0)[0])
    watched = solve_checked(qp, method="gradient", history=True)
    assert np.array_equal(watched.x, solve_checked(qp, method="gradient").x)
    assert watched.history.method[0] == "gradient"


def test_an_unbounded_linear_program_ends():
    result = padmm.solve_qp(None, [-1, 0], [[1, -1]], 0, lb=0, method="gradient")
    assert result.status in ("unbounded", "numerical_error") and result.nit < 100_000


@pytest.mark.parametrize(
    ("qp", "truth"),
    [
        (raw(np.eye(2), [0, 0], [[1, 1]], 5, lb=0, ub=1), "infeasible"),
        (raw(np.eye(2), [0, 0], [[1, 1], [1, 1]], [1, 2]), "infeasible"),
        (raw(np.diag([1, -1]), [0, 1], [[1, 0]], 1), "unbounded"),
    ],
)
def test_no_solution_ends_early_and_is_never_called_solved(form, qp, truth):
    result = padmm.solve_qp(**arguments(form(qp)), method="gradient")
    assert result.status in (truth, "numerical_error") and result.nit < 100_000
    assert np.isfinite(result.x).all() and np.all((qp.lb <= result.x) & (result.x <= qp.ub))
