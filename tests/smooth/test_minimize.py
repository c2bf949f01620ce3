"""`minimize` finds local minima, and its status is never wrong."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import optimize, special
from scipy.sparse.linalg import aslinearoperator

import padmm
from benchmarks.smooth_problems import FAMILIES, Smooth, analytic, hock_schittkowski
from tests.oracle import planted

with_and_without_hess = pytest.mark.parametrize("hess", [False, True], ids=["jac", "hess"])


def run(problem, hess=False, **options):
    """Solve, and fail if any function is called outside the bounds."""
    lb, ub = problem.limits.get("lb", -np.inf), problem.limits.get("ub", np.inf)

    def guarded(function):
        def call(x):
            assert np.all(lb <= x) and np.all(x <= ub)
            return function(x)

        return call

    fun, jac, hessian = map(guarded, (problem.fun, problem.jac, problem.hess))
    return padmm.minimize(
        fun, problem.x0, jac=jac, hess=hessian if hess else None, **problem.limits, **options
    )


def solve(problem, hess=False, **options):
    result = run(problem, hess, **options)
    assert result.status == "solved", result.message
    assert problem.kkt_error(result.x, result.y) <= options.get("tol", 1e-6)
    assert result.fun == problem.fun(result.x)
    return result


def scaled(problem, factor):
    return problem._replace(
        fun=lambda x: factor * problem.fun(x),
        jac=lambda x: factor * problem.jac(x),
        hess=lambda x: factor * problem.hess(x),
    )


def chain(n, **limits):
    x0 = np.tile([-1.2, 1.0], n // 2)
    return Smooth(optimize.rosen, optimize.rosen_der, x0, limits, optimize.rosen_hess)


@with_and_without_hess
@pytest.mark.parametrize("number", hock_schittkowski())
def test_published_values(number, hess):
    problem = hock_schittkowski()[number]
    assert solve(problem, hess).fun == pytest.approx(problem.value, rel=1e-7, abs=1e-7)


@with_and_without_hess
@pytest.mark.parametrize("n", [40, 300])
@pytest.mark.parametrize("family", FAMILIES)
def test_families(family, n, hess):
    solve(FAMILIES[family](n, seed=3), hess)


def planted_smooth(seed, n=30):
    """A convex f that is not quadratic, with every kind of limit and a known solution."""
    qp, x, _ = planted(seed, n, n // 2, density=8 / n)
    problem = Smooth(
        lambda v: qp.objective(v) + np.cosh(v - x).sum(),
        lambda v: qp.P @ v + qp.q + np.sinh(v - x),
        np.zeros(n),
        {"A": qp.A, "row_lb": qp.l, "row_ub": qp.u, "lb": qp.lb, "ub": qp.ub},
        lambda v: qp.P + sp.diags(np.cosh(v - x)),
    )
    return problem, x


@with_and_without_hess
@pytest.mark.parametrize("seed", range(6))
def test_planted_solutions(seed, hess):
    problem, x = planted_smooth(seed, 30 if seed else 170)
    result = solve(problem, hess, tol=1e-9)
    np.testing.assert_allclose(result.x, x, atol=1e-6)
    force = problem.jac(result.x) + problem.limits["A"].T @ result.y + result.bound_multipliers
    assert abs(force).max() < 1e-7


@with_and_without_hess
@pytest.mark.parametrize("n", [30, 160])
@pytest.mark.parametrize("method", ["barrier", "sweep"])
def test_a_chosen_method_solves_every_model(method, n, hess):
    problem, x = planted_smooth(1, n)
    result = solve(problem, hess, method=method, history=True)
    np.testing.assert_allclose(result.x, x, atol=1e-4)
    assert ("barrier" in result.history.method) == (method == "barrier")


@with_and_without_hess
def test_products_stand_in_for_a_costly_factorization(hess):
    """Scattered rows fill their factor."""
    rng, n, m = np.random.default_rng(0), 5000, 2000
    entries = rng.standard_normal(8 * m), (np.arange(m).repeat(8), rng.integers(n, size=8 * m))
    A, x, y = sp.csr_array(entries, (m, n)), rng.random(n), rng.standard_normal(m).clip(0)
    problem = Smooth(
        lambda v: np.cosh(v - x).sum() - y @ (A @ v),
        lambda v: np.sinh(v - x) - y @ A,
        np.zeros(n),
        {"A": A, "row_ub": A @ x + (y == 0), "lb": 0},
        lambda v: sp.diags_array(np.cosh(v - x)),
    )
    result = solve(problem, hess, history=True)
    np.testing.assert_allclose(result.x, x, atol=1e-4)
    assert result.history.method[0] == "gradient"


@with_and_without_hess
@pytest.mark.parametrize("rows", ["none", "independent", "repeated", "ill-conditioned"])
@pytest.mark.parametrize("n", [70, 170])
def test_dense_equations_alone(n, rows, hess):
    """f is convex only along the rows."""
    rng, m = np.random.default_rng(0), 0 if rows == "none" else n // 5
    B, A, x = rng.standard_normal((n, n)) / n**0.5, rng.standard_normal((m, n)), rng.random(n)
    Q, q = B.T @ B + np.eye(n) - A.T @ A / n, rng.standard_normal(m) @ A
    if rows == "repeated":
        A = np.r_[A, A[:3] - A[3:6]]
    if rows == "ill-conditioned":
        A = np.linalg.qr(rng.standard_normal((m, m)))[0] * np.logspace(0, -4, m) @ A
    problem = Smooth(
        lambda v: (v - x) @ Q @ (v - x) / 2 + q @ v + ((v - x) ** 4).sum(),
        lambda v: Q @ (v - x) + q + 4 * (v - x) ** 3,
        np.zeros(n),
        {"A": A, "b": A @ x},
        lambda v: Q + np.diag(12 * (v - x) ** 2),
    )
    result = solve(problem, hess)
    np.testing.assert_allclose(result.x, x, atol=1e-9 if hess else 1e-5)
    assert result.nit < 100 and result.second_order == ("inertia" if hess else "lanczos")


@pytest.mark.parametrize("copies", [1, 200], ids=["read", "by products"])
def test_operators(copies):
    problem, x = planted_smooth(3, 12)
    A, limits = sp.vstack([problem.limits["A"]] * copies), problem.limits
    limits |= {key: np.tile(limits[key], copies) for key in ("row_lb", "row_ub")}
    limits |= {"A": aslinearoperator(A)}
    given = problem._replace(limits=limits, hess=lambda v: aslinearoperator(problem.hess(v)))
    result = run(given, hess=True)
    assert result.success
    np.testing.assert_allclose(result.x, x, atol=1e-4)


@pytest.mark.parametrize("n", [20, 160])
def test_as_few_gradients_as_l_bfgs_b(n):
    problem = chain(n, lb=-3, ub=3)
    peer = optimize.minimize(
        problem.fun, problem.x0, jac=problem.jac, bounds=[(-3, 3)] * n, tol=1e-14
    )
    assert solve(problem).njev <= 1.5 * peer.njev


def test_ill_conditioned_rows_cost_no_gradients():
    rng = np.random.default_rng(0)
    rows, x = np.linalg.qr(rng.standard_normal((20, 8)))[0].T, rng.random(20)
    mixed = np.linalg.qr(rng.standard_normal((8, 8)))[0] * np.logspace(0, -4, 8) @ rows
    easy, hard = (solve(chain(20, A=A, b=A @ x, lb=0)) for A in (rows, mixed))
    assert hard.njev <= 1.2 * easy.njev and hard.fun == pytest.approx(easy.fun, rel=1e-5)


@with_and_without_hess
@pytest.mark.parametrize("factor", [1e-9, 1e12])
@pytest.mark.parametrize("number", [1, 5, 37, 62, 112])
def test_the_scale_of_f_does_not_matter(number, factor, hess):
    problem = hock_schittkowski()[number]
    result = run(scaled(problem, factor), hess)
    assert result.success
    np.testing.assert_allclose(result.x, solve(problem, hess).x, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("x0", [[1, 1, 1], [0, 0, 1], [1e-9, 5, 1e-9]])
def test_f_may_be_undefined_on_the_bounds(x0):
    cost, limits = np.array([0, 3, 9]), {"A": np.ones((1, 3)), "b": 1, "lb": 0}
    problem = Smooth(lambda x: x @ (np.log(x) + cost), lambda x: np.log(x) + 1 + cost, x0, limits)
    np.testing.assert_allclose(solve(problem).x, np.exp(-cost) / np.exp(-cost).sum(), atol=2e-6)


@pytest.mark.parametrize("outside", [np.nan, np.inf, -np.inf])
def test_f_may_be_undefined_inside_the_box(outside):
    def fun(x):
        return -np.log(1 - x @ x) - 50 * x[0] if x @ x < 1 else outside

    result = solve(Smooth(fun, lambda x: 2 * x / (1 - x @ x) - [50, 0], np.array([-0.5, 0.5]), {}))
    np.testing.assert_allclose(result.x, [(np.sqrt(2501) - 1) / 50, 0], atol=1e-6)


def test_a_hessian_may_be_infinite_or_wrong():
    cost = np.array([1, -1.5])
    power = Smooth(lambda x: (x**1.5).sum() + cost @ x, lambda x: 1.5 * x**0.5 + cost, [0, 0], {})
    power = power._replace(limits={"lb": 0}, hess=lambda x: np.diag(0.75 / np.sqrt(x)))
    np.testing.assert_allclose(solve(power, True).x, [0, 1], atol=1e-5)
    assert solve(chain(4)._replace(hess=lambda x: np.zeros((4, 4))), True).nit < 1000


SADDLES = {
    "maximum": analytic(lambda x: -x @ x, [0], -1, lb=-1, ub=1),
    "xy": analytic(np.prod, [0, 0], -1, lb=-1, ub=1),
    "in a corner": analytic(lambda x: -x.prod(), [0, 0], -1, lb=0, ub=1),
    "third order": analytic(lambda x: -x.prod(), [0, 0, 0], -1, lb=0, ub=1),
    "fourth order": analytic(lambda x: x[0] ** 2 - x[1] ** 4, [0, 0], -1, lb=-1, ub=1),
    "inflection": analytic(lambda x: x[0] ** 3, [0.9], -1, lb=-1, ub=1),
    "reached by symmetry": analytic(lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2, [1, 0], 0),
    "on a row": analytic(lambda x: -x @ x, [0.25] * 4, -1, A=np.ones((1, 4)), b=1, lb=0),
    "large": Smooth(
        lambda x: x[1:] @ x[1:] + np.cos(x[0]),
        lambda x: np.r_[-np.sin(x[0]), 2 * x[1:]],
        np.zeros(200),
        {"A": np.r_[0, np.ones(199)][None], "b": 0},
        lambda x: sp.diags(np.r_[-np.cos(x[0]), np.full(199, 2.0)]),
        -1,
    ),
}


@with_and_without_hess
@pytest.mark.parametrize("name", SADDLES)
def test_no_stop_on_a_saddle(name, hess):
    result = solve(SADDLES[name], hess)
    assert result.fun == pytest.approx(SADDLES[name].value, abs=1e-6)
    assert result.second_order in ("vertex", "convex", "inertia", "lanczos")


def test_starts_find_a_lower_minimum_whatever_the_threads():
    problem = analytic(lambda x: (x**2 - 3 * np.cos(3 * x)).sum(), [2, 2], lb=-5, ub=5)
    one, many = solve(problem), solve(problem, starts=40)
    assert many.fun == pytest.approx(-6) and one.fun > 0 and many.njev > one.njev
    assert np.array_equal(solve(problem, starts=40, threads=2).x, many.x)
    assert solve(problem, explore=True).fun < one.fun


@with_and_without_hess
@pytest.mark.parametrize("seed", range(5))
def test_never_worse_than_a_feasible_start(seed, hess):
    rng = np.random.default_rng(seed)
    B, A, x0 = 4 * rng.standard_normal((12, 6)), rng.standard_normal((2, 6)), rng.random(6)
    problem = analytic(lambda x: np.cos(B @ x).sum(), x0, A=A, b=A @ x0, lb=-1, ub=2)
    values = np.r_[problem.fun(x0), solve(problem, hess, history=True).history.fun]
    assert np.diff(values).max() < 1e-9


@with_and_without_hess
def test_infeasible_with_a_certificate(hess):
    A, lower = np.array([[1.0, 1, 0], [1, -1, 0]]), np.array([3.0, 0])
    problem = analytic(
        lambda x: x[0] ** 4 - x[2] ** 3, [0, 0, 1], A=A, row_lb=lower, ub=[1, 9, 1e20]
    )
    result = run(problem, hess)
    y = result.certificate
    w = -A.T @ y
    assert result.status == "infeasible" and (y <= 0).all() and (w >= -1e-13).all()
    assert y @ lower + w[:2] @ [1, 9] < 0


def test_a_single_feasible_point_is_found():
    problem = analytic(lambda x: np.exp(x).sum(), [0, 0], A=[[0.1, 0.2]], b=0.3, lb=0, ub=1)
    np.testing.assert_allclose(solve(problem).x, 1, atol=1e-5)


UNBOUNDED = {
    "linear": analytic(lambda x: -x.sum(), [1, 1], A=[[1, -3]], b=0.1, lb=0),
    "logarithm": analytic(lambda x: 5 * x[1] - np.log(x[0]), [1, 1], lb=0),
    "overflow": analytic(lambda x: -np.exp(x[0]), [1]),
    "valley": analytic(lambda x: (x[0] - x[1]) ** 2 - x[0], [0, 0]),
    "from a maximum": analytic(lambda x: -x @ x, [0, 0], A=[[1, 1]], b=0),
    "slight": analytic(lambda x: x[1] ** 2 - 1e-9 * x[0], [0, 1]),
}


@with_and_without_hess
@pytest.mark.parametrize("name", UNBOUNDED)
def test_unbounded(name, hess):
    problem = UNBOUNDED[name]
    result, data = run(problem, hess), problem.linearized(problem.x0)
    assert result.status == "unbounded"
    far = result.x + 300 * result.certificate
    assert problem.fun(far) < result.fun and (far >= data.lb).all()
    np.testing.assert_allclose(data.A @ far, data.l, atol=1e-6)


def test_no_claim_without_a_minimum_or_a_ray():
    poles = [
        Smooth(lambda x: np.log(x[0]), lambda x: 1 / x, [1], {"lb": 0}),
        Smooth(lambda x: np.log(x[0] - 1), lambda x: 1 / (x - 1), [3], {"lb": 1}),
        Smooth(lambda x: np.log(x[0] - 1), lambda x: 1 / (x - 1), [3], {"A": [[1]], "row_lb": 1}),
        Smooth(lambda x: -1 / (x[0] - 1) ** 2, lambda x: 2 / (x - 1) ** 3, [3], {}),
    ]
    fading = Smooth(lambda x: 1 / x[0], lambda x: -1 / x**2, [1], {"lb": 1})
    assert [run(problem).status for problem in (*poles, fading)] == ["numerical_error"] * 5


def test_a_wrong_gradient_is_named():
    problem = chain(4)._replace(jac=lambda x: -optimize.rosen_der(x))
    result = run(problem)
    assert result.status == "numerical_error" and "check jac" in result.message
    assert result.fun <= problem.fun(problem.x0) * (1 + 1e-6)


@pytest.mark.parametrize(
    "noisy", [lambda f: f + 1e12, lambda f: (f + 1e6) - 1e6, lambda f: np.float32(f + 1)]
)
def test_rounding_in_f_does_not_stop_the_descent(noisy):
    problem = chain(4)._replace(fun=lambda x: noisy(optimize.rosen(x)), x0=np.zeros(4))
    np.testing.assert_allclose(solve(problem).x, 1, atol=1e-5)


@with_and_without_hess
def test_a_solution_far_out(hess):
    problem = analytic(lambda x: (x**4).sum(), [0, 3], A=[[1, 1]], b=1e8)
    np.testing.assert_allclose(solve(problem, hess).x, 5e7)


def test_a_solution_is_kept():
    problem = hock_schittkowski()[112]
    first = solve(problem, tol=1e-9)
    again = solve(problem._replace(x0=first.x), y0=first.y)
    assert again.nit == 0 and np.array_equal(again.x, first.x)


@with_and_without_hess
@pytest.mark.parametrize("far, width", [(1e6, 1.0), (1e12, 1.0), (1.0, 1e-5)])
def test_a_saddle_is_left_whatever_the_sizes_of_the_variables(far, width, hess):
    problem = Smooth(
        lambda x: (x[0] - far) ** 2 + ((x[1] / width) ** 2 - 1) ** 2,
        lambda x: np.array([2 * (x[0] - far), 4 * x[1] * ((x[1] / width) ** 2 - 1) / width**2]),
        np.array([far, 0.0]),
        {},
        lambda x: np.diag([2, (12 * (x[1] / width) ** 2 - 4) / width**2]),
    )
    result = run(problem, hess)
    assert result.success and result.fun < 1e-9


@pytest.mark.parametrize("n, stiffest", [(40, 1e4), (400, 1e2), (2000, 1e3)])
def test_slight_negative_curvature_is_found_without_hess(n, stiffest):
    d = np.r_[-1, np.geomspace(1, stiffest, n - 1)]
    x0 = np.r_[0, np.ones(n - 1)]
    result = padmm.minimize(lambda x: d @ x**2 / 2, x0, jac=lambda x: d * x, lb=-1, ub=1)
    assert result.success and result.fun == pytest.approx(-0.5)


def test_single_precision_does_not_loosen_solved():
    def jac(x):
        return optimize.rosen_der(x.astype(np.float32))

    limits = {"A": np.ones((1, 3)), "b": 1.0}
    problem = Smooth(
        lambda x: optimize.rosen(x.astype(np.float32)), jac, np.array([-1.2, 1, 0]), limits, None
    )
    result = run(problem)
    assert result.success == (problem.kkt_error(result.x, result.y) <= 1e-6)
    solve(problem, tol=1e-4)


@with_and_without_hess
def test_a_fixed_variable_needs_no_finite_slope(hess):
    limits = {"A": np.ones((1, 3)), "b": 1.0, "lb": 0.0, "ub": np.array([0.0, 1, 1])}
    problem = Smooth(
        lambda x: special.xlogy(x, x).sum(),
        lambda x: np.log(x) + 1,
        np.array([0.3, 0.1, 0.6]),
        limits,
        lambda x: np.diag(1 / x),
    )
    result = run(problem, hess)
    assert result.success and np.allclose(result.x, [0, 0.5, 0.5], atol=1e-5)


@pytest.mark.parametrize("x0", [[2.0, 2.0], [0.5, 0.5], [-1.0, 3.0]])
def test_f_may_be_undefined_at_a_start_that_is_not_inside_the_rows(x0):
    problem = Smooth(
        lambda x: -np.log(1 - x.sum()) - np.log(x).sum(),
        lambda x: 1 / (1 - x.sum()) - 1 / x,
        np.array(x0),
        {"A": np.ones((1, 2)), "row_ub": 1.0, "lb": 0.0},
        None,
    )
    assert np.allclose(solve(problem).x, 1 / 3, atol=1e-5)


def coupled(n, sizes=1.0):
    """Convex, with a dense Hessian and variables of the given sizes."""
    rng = np.random.default_rng(0)
    B, q = rng.standard_normal((n, n)) / n**0.5, rng.standard_normal(n)
    Q = (B.T @ B + 0.1 * np.eye(n)) / np.outer(sizes, sizes)
    return Smooth(
        lambda x: x @ Q @ x / 2 + q @ (x / sizes),
        lambda x: Q @ x + q / sizes,
        np.zeros(n),
        {"A": np.ones((1, n)) / sizes, "b": 1.0},
        lambda x: Q,
    )


@pytest.mark.parametrize("spread", [0, 3])
def test_a_large_dense_hessian_waits_until_the_estimate_proves_slow(spread):
    problem, calls = coupled(500, np.logspace(0, spread, 500)), []

    def hess(x):
        calls.append(x)
        return problem.hess(x)

    result = solve(problem._replace(hess=hess), True)
    assert 5 < result.nit <= 85 and len(calls) <= 5


def test_a_slow_descent_goes_over_to_the_whole_matrix():
    """Limited memory alone takes ten thousand steps."""
    basis = np.linalg.qr(np.random.default_rng(0).standard_normal((160, 160)))[0]
    Q = basis * np.logspace(0, 6, 160) @ basis.T
    problem = Smooth(lambda x: x @ Q @ x / 2 - x.sum(), lambda x: Q @ x - 1, np.zeros(160), {})
    assert solve(problem).nit < 2500


def test_the_descent_resumes_after_a_failed_search():
    problem, calls = coupled(40), itertools.count()
    failing = problem._replace(fun=lambda x: np.nan if 3 < next(calls) < 50 else problem.fun(x))
    assert solve(failing).nit > 3
