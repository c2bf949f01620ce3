"""scipy.optimize.minimize(..., method=padmm.scipy_method), beside SLSQP."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import optimize
from scipy.optimize import Bounds, LinearConstraint, rosen, rosen_der, rosen_hess

import padmm

ROWS = [LinearConstraint([[1, 1, 1]], ub=1.5), LinearConstraint([[1, 0, -1]], 0.3, 0.3)]
PAIRS = [(0, 0.7), (None, None), (0, None)]


def run(fun=rosen, method=padmm.scipy_method, **changes):
    data = {"jac": rosen_der, "bounds": PAIRS, "constraints": ROWS}
    return optimize.minimize(fun, [0.7, 0.5, 0.5], method=method, **data | changes)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"bounds": Bounds([0, -np.inf, 0], [0.7, np.inf, np.inf])},
        {"bounds": Bounds(0, 0.6), "constraints": ()},
        {"bounds": np.array([[0, 0.6], [0.4, 0.4], [0, 1]])},
        {"bounds": None, "constraints": ROWS[0]},
        {"jac": None},
        {"jac": "2-point", "bounds": [(0, 0.6), (0.4, 0.4), (0, 1)]},
        {"fun": lambda x: (rosen(x), rosen_der(x)), "jac": True},
        {"fun": lambda x, a: a * rosen(x), "jac": lambda x, a: a * rosen_der(x), "args": (0.1,)},
    ],
)
def test_the_same_answer_as_slsqp(changes):
    ours, theirs = run(**changes), run(method="SLSQP", tol=1e-13, **changes)
    assert isinstance(ours, optimize.OptimizeResult)
    assert (ours.success, ours.status, ours.padmm_status) == (True, 0, "solved")
    np.testing.assert_allclose(ours.x, theirs.x, atol=1e-5)
    assert ours.fun == pytest.approx(theirs.fun, rel=1e-6) and ours.nfev > ours.nit > 0


def test_second_derivatives_and_sparse_rows():
    sparse = [LinearConstraint(sp.csr_array(row.A), row.lb, row.ub) for row in ROWS]
    newton = run(hess=rosen_hess, constraints=sparse)
    assert newton.nhev > 0 and np.array_equal(newton.jac, rosen_der(newton.x))
    for other in (run(), run(hessp=optimize.rosen_hess_prod), run(hess=optimize.BFGS())):
        np.testing.assert_allclose(other.x, newton.x, atol=1e-6)


@pytest.mark.parametrize("offset", [0, 1e6])
def test_differences_stay_inside_the_box(offset):
    def fun(x):
        assert 0 <= x[0] <= 0.7 and 1 <= x[1] <= 1 + 1e-7 and x[2] >= 0
        return offset + (x[0] - 1) ** 2 + x[1] ** 1.5 + x[2] * np.log(x[2] + 1e-300)

    result = run(fun, jac=None, bounds=[(0, 0.7), (1, 1 + 1e-7), (0, None)], constraints=())
    assert result.success
    np.testing.assert_allclose(result.x, [0.7, 1, np.exp(-1)], atol=1e-3 if offset else 1e-6)


def test_options(capsys):
    assert run(tol=1e-11).dual_residual <= 1e-11 and run(tol=0.1).nit < run().nit
    cut = run(options={"maxiter": 2, "disp": True, "history": True})
    assert (cut.success, cut.status, cut.nit, len(cut.history)) == (False, 1, 2, 2)
    assert "iteration_limit" in capsys.readouterr().out
    with pytest.warns(optimize.OptimizeWarning, match="ignores ftol"):
        assert run(options={"ftol": 1e-9}).success
    with pytest.raises(TypeError, match="Unknown option 'time_limt'"):
        run(options={"time_limt": 1})


def test_both_callback_conventions():
    points, values = [], []

    def modern(intermediate_result):
        values.append(intermediate_result.fun)
        if len(values) == 3:
            raise StopIteration

    assert run(callback=points.append).nit == len(points)
    stopped = run(callback=modern)
    assert (stopped.status, stopped.success, stopped.nit) == (99, False, 3)
    assert values == [rosen(x) for x in points[:3]]


def test_infeasible():
    result = run(constraints=[*ROWS, LinearConstraint([[1, 1, 1]], lb=3)])
    assert (result.status, result.success, len(result.certificate)) == (2, False, 3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"constraints": {"type": "eq", "fun": sum}}, r"LinearConstraint\(A, b, b\)"),
        ({"constraints": [ROWS[0], {"type": "ineq", "fun": sum}]}, r"\[1\].*\(A, b, np.inf\)"),
        ({"constraints": optimize.NonlinearConstraint(sum, 0, 1)}, r"LinearConstraint\(A, lb, ub"),
        ({"constraints": LinearConstraint([[1, 1]], 0, 1)}, "pass 3 columns"),
        ({"bounds": PAIRS[:2]}, "2 pairs: pass 3"),
        ({"bounds": [0, 1, 2]}, "pairs"),
        ({"bounds": [(1, 0)] * 3}, "is above"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        run(**changes)


def test_the_callback_of_trust_constr_gets_the_state_and_can_stop():
    seen = []

    def callback(xk, state):
        seen.append(state.fun == rosen(xk))
        return state.nit == 3

    answer = optimize.minimize(rosen, [0, 0], method=padmm.scipy_method, callback=callback)
    assert seen == [True] * 3 and answer.status == 99


def test_a_failure_of_finite_differences_does_not_blame_jac():
    answer = optimize.minimize(lambda x: rosen(1e5 * x), [0, 0], method=padmm.scipy_method)
    assert not answer.success and "Finite differences" in answer.message
