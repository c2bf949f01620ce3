"""P and A as LinearOperators."""

import itertools
import threading
import tracemalloc

import numpy as np
import pytest
import scipy.optimize
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import padmm
from benchmarks import problems
from benchmarks.operators import deconvolution, hidden, portfolio, symmetric
from tests.oracle import arguments, planted, raw, solve_checked


@pytest.mark.parametrize("cost", [0.0, 0.1])
def test_a_factor_model_is_never_densified(cost):
    qp = portfolio(4000, concave_cost=cost)
    solve_checked(portfolio(50))
    tracemalloc.start()
    result = solve_checked(qp)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 100 * 4000
    assert result.second_order == ("perturbed" if cost else "lanczos")


def test_deconvolution_agrees_with_an_active_set_solver():
    qp = deconvolution(128, width=1.5)
    root = np.linalg.cholesky([qp.P @ column for column in np.eye(128)])
    expected = scipy.optimize.nnls(root.T, -np.linalg.solve(root, qp.q))[0]
    np.testing.assert_allclose(solve_checked(qp, tol=1e-9).x, expected, atol=1e-5)


@pytest.mark.parametrize("name", ["P", "A"])
def test_one_operator_beside_a_matrix(name):
    qp, x, _ = planted(3)
    setattr(qp, name, aslinearoperator(getattr(qp, name)))
    np.testing.assert_allclose(solve_checked(qp, tol=1e-8).x, x, atol=1e-5)


def test_maximize():
    qp = padmm.QP(aslinearoperator(-np.eye(2)), [1, 2], maximize=True)
    assert qp.solve().fun == pytest.approx(2.5)


@pytest.mark.parametrize(
    ("qp", "lowest"),
    [
        (raw([[-2]], [0], lb=-1, ub=1), -1),
        (raw([[-2]], [0], lb=0, ub=1), -1),
        (raw([[0, 1], [1, 0]], [0, 0], lb=-1, ub=1), -1),
        (raw(-np.eye(2), [0, 0], [[1, 1]], 1, lb=0), -0.5),
    ],
)
def test_a_saddle_is_left(qp, lowest):
    result = solve_checked(hidden(qp))
    assert result.fun == pytest.approx(lowest, abs=1e-5) and result.second_order == "perturbed"


def test_negative_curvature_without_limits_is_unbounded():
    P = np.diag([1.0, -1.0, -1.0])
    result = padmm.solve_qp(aslinearoperator(P), 0, lb=[-np.inf, 0, -1], ub=[np.inf, np.inf, 1])
    d = result.certificate
    assert result.status == "unbounded" and d @ P @ d < 0 and d[1] > 0 == d[2]


@pytest.mark.parametrize("seed", range(6))
def test_never_worse_than_a_feasible_start(seed):
    qp = problems.oscillating(seed, 12, 4)
    start = padmm.solve_qp(**arguments(qp), starts=20, tol=1e-9)
    assert solve_checked(hidden(qp), x0=start.x).fun <= start.fun + 1e-4 * abs(start.fun)


def test_more_starts_find_a_lower_minimum():
    qp = hidden(raw([[-2]], [-0.5], lb=-1, ub=1))
    assert solve_checked(qp, x0=[-1], explore=False).fun == pytest.approx(-0.5)
    assert solve_checked(qp, x0=[-1], explore=False, starts=8).fun == pytest.approx(-1.5)


def test_an_operator_may_overwrite_its_input_and_reuse_its_output():
    out = np.empty(3)

    def careless(x):
        np.multiply(x, [1, 2, 4], out=out)
        x[:] = np.nan
        return out

    np.testing.assert_allclose(padmm.solve_qp(symmetric(3, careless), -4).x, [4, 2, 1], rtol=1e-5)


ROW = np.ones((1, 2))


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"P": aslinearoperator(np.triu(np.ones((2, 2))))}, ValueError, "P is not symmetric"),
        ({"P": aslinearoperator(1j * np.eye(2))}, TypeError, "P.matvec returned complex"),
        ({"P": symmetric(2, lambda x: x * np.nan)}, ValueError, "P.matvec returned nan"),
        ({"P": symmetric(2, lambda x: x + 1)}, ValueError, "not linear"),
        ({"A": LinearOperator((1, 2), ROW.dot)}, TypeError, "A has no rmatvec"),
        ({"A": LinearOperator((1, 2), ROW.dot, (2 * ROW.T).dot)}, ValueError, "not the transpose"),
        ({"method": "sweep"}, ValueError, "method='sweep' needs the entries"),
        ({"method": "barrier"}, ValueError, "method='barrier' needs the entries"),
        ({"blocks": [1, 1], "steps": padmm.Steps(1, 1, 1, 1, 1)}, ValueError, "blocks needs"),
    ],
)
def test_refusals(changes, error, message):
    with pytest.raises(error, match=message):
        padmm.solve_qp(**{"P": aslinearoperator(np.eye(2)), "q": 0, "A": ROW, "b": 1} | changes)


def misbehaving(at, action):
    """A problem whose P calls `action` on its answers, from product number `at` on."""
    qp, calls = problems.random_sparse(100, convex=True), itertools.count()
    P = symmetric(100, lambda x: action(qp.P @ x) if next(calls) >= at else qp.P @ x)
    return arguments(qp) | {"P": P}


@pytest.mark.parametrize("at", [0, 20, 150])
def test_the_users_exception_passes_unchanged(at):
    mine = LookupError("mine")

    def fail(_):
        raise mine

    with pytest.raises(LookupError) as caught:
        padmm.solve_qp(**misbehaving(at, fail))
    assert caught.value is mine


@pytest.mark.parametrize("poison", [np.nan, np.inf])
def test_a_late_nan_is_a_numerical_error(poison):
    result = padmm.solve_qp(**misbehaving(150, lambda answer: answer + poison))
    assert result.status == "numerical_error" and np.isfinite(result.x).all()


@pytest.mark.parametrize("at", [20, 150])
def test_cancelling_takes_few_further_products(at):
    cancel, further = threading.Event(), []

    def ask(answer):
        further.append(cancel.set())
        return answer

    assert padmm.solve_qp(**misbehaving(at, ask), cancel=cancel).status == "stopped"
    assert len(further) <= 3


def test_ctrl_c_carries_the_best_point():
    once = [KeyboardInterrupt()]

    def interrupt(answer):
        if once:
            raise once.pop()
        return answer

    with pytest.raises(KeyboardInterrupt) as caught:
        padmm.solve_qp(**misbehaving(150, interrupt))
    assert caught.value.result.status == "stopped" and caught.value.result.primal_residual < 0.1


def test_a_single_row_is_projected_though_it_is_an_operator():
    qp = portfolio(2000)
    expected = solve_checked(qp)
    qp.A = aslinearoperator(qp.A)
    result = solve_checked(qp)
    assert result.nit < 100 and abs(result.x.sum() - 1) < 1e-12
    np.testing.assert_allclose(result.x, expected.x, atol=1e-7)


def test_a_flat_direction_leaves_x_near_the_data():
    P = aslinearoperator(np.array([[1.0, -1.0], [-1.0, 1.0]]))
    result = padmm.solve_qp(P, [1.0, -1.0], x0=[1e6, 1e6])
    assert result.success and abs(result.x).max() < 100
    assert result.x[1] - result.x[0] == pytest.approx(1, abs=1e-5)
    cut = padmm.solve_qp(P, [1.0, -1.0], x0=[1e6, 1e6], max_iter=result.nit - 1)
    assert cut.status == "iteration_limit"
