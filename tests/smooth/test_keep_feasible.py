"""With `keep_feasible`, no function is called outside the rows."""

import numpy as np
import pytest

import padmm
from padmm._smooth.differences import Differences
from tests.smooth.test_minimize import SADDLES, planted_smooth

derivatives = pytest.mark.parametrize("given", ["differences", "jac", "hess"])


def kept(problem, given, keep_feasible=True, **options):
    """Solve, and fail if any function is called outside a kept row or a bound."""
    data = problem.linearized(problem.x0)

    def guarded(function):
        def call(x):
            Ax = data.A @ x
            assert (abs(Ax - Ax.clip(data.l, data.u)) * keep_feasible <= 5e-12).all()
            assert np.array_equal(x, x.clip(data.lb, data.ub))
            return function(x)

        return call

    fun, jac, hess = map(guarded, (problem.fun, problem.jac, problem.hess))
    return padmm.minimize(
        fun,
        problem.x0,
        jac=Differences(fun, data.lb, data.ub) if given == "differences" else jac,
        hess=hess if given == "hess" else None,
        keep_feasible=keep_feasible,
        **problem.limits,
        **options,
    )


@derivatives
@pytest.mark.parametrize("seed", range(4))
def test_planted_solutions(seed, given):
    problem, x = planted_smooth(seed, 12 if seed or given == "differences" else 60)
    result = kept(problem, given, starts=1 + (seed == 1))
    assert result.success and result.second_order != "unchecked"
    np.testing.assert_allclose(result.x, x, atol=1e-4)


def test_differences_give_the_multipliers_if_equations_are_not_kept():
    problem, _ = planted_smooth(2, 12)
    result = kept(problem, "differences", problem.limits["row_lb"] < problem.limits["row_ub"])
    assert result.success and problem.kkt_error(result.x, result.y) < 1e-5


@derivatives
def test_two_rows_that_leave_no_room_between_them(given):
    limits = {"A": [[1, 1, 1], [-2, -2, -2]], "row_ub": np.array([1, -2]), "lb": 0}
    problem = SADDLES["on a row"]._replace(x0=np.full(3, 1 / 3), limits=limits)
    result = kept(problem, given)
    assert result.success and result.fun == pytest.approx(-1)


def test_nothing_is_called_if_nothing_is_feasible():
    problem = SADDLES["xy"]._replace(limits={"A": [[1, 1]], "row_lb": 3, "ub": 1})
    result = kept(problem, "jac")
    assert result.status == "infeasible" and result.certificate[0] < 0 and result.njev == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep_feasible": [True, False]}, "keep_feasible has length 2"),
        ({"keep_feasible": 0.5}, "keep_feasible is 0.5"),
        ({"steps": padmm.Steps(1, 1, 1, 1, 0.1)}, "leave out steps or keep_feasible"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        kept(SADDLES["on a row"], "jac", **options)


def test_an_inexact_step_is_moved_back_onto_the_rows():
    problem, x = planted_smooth(1, 12)
    result = kept(problem, "jac", method="gradient", tol=1e-4)
    assert result.success and np.allclose(result.x, x, atol=1e-3)


def test_a_limit_on_the_way_into_the_rows_is_a_status():
    rows = {"A": [[1, 1], [1, 1]], "b": [0, 1], "keep_feasible": True}
    result = padmm.minimize(pytest.fail, [0, 0], jac=pytest.fail, time_limit=1e-9, **rows)
    assert result.status == "time_limit" and result.njev == 0
