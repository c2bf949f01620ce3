"""scipy.optimize.minimize(..., method=padmm.scipy_method), beside SLSQP."""

import math
import sys
import threading

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import optimize
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    rosen,
    rosen_der,
    rosen_hess,
)

import padmm
from padmm._api.scipy_constraints import read_constraints

ROWS = [LinearConstraint([[1, 1, 1]], ub=1.5), LinearConstraint([[1, 0, -1]], 0.3, 0.3)]
BUDGET = {"type": "ineq", "fun": lambda x, most: most - x.sum(), "args": (1.5,)}
GAP = {"type": "EQ", "fun": lambda x: x[0] - x[2] - 0.3}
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
        {"constraints": (BUDGET, GAP)},
        {"constraints": BUDGET | {"jac": lambda x, most: -np.ones(3)}, "bounds": None},
        {"constraints": {"type": "ineq", "fun": lambda x: [0.5 - x[0], x[1] - 2 * x[2] - 0.3]}},
        {"constraints": [NonlinearConstraint(lambda x: x[:2] + 7, 7, [7.4, 8]), ROWS[1]]},
        {"constraints": NonlinearConstraint(lambda x: abs(x).sum(), 0, 1), "bounds": [(0, 1)] * 3},
        {"constraints": [BUDGET, GAP], "bounds": [(0, 0.6), (0.4, 0.4), (0, 1)]},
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
        ({"constraints": {"type": "less", "fun": sum}}, "pass 'eq' or 'ineq'"),
        ({"constraints": [ROWS[0], {"type": "ineq"}]}, r"\[1\]\['fun'\] is None"),
        ({"constraints": [sum]}, "pass a LinearConstraint"),
        ({"constraints": GAP | {"jac": lambda x: [1, 0, 1]}}, "its jac predicts"),
        ({"constraints": GAP | {"jac": lambda x: [1, 0]}}, r"return \(1, 3\)"),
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
    rng = np.random.default_rng(0)

    def noisy(x):
        return rosen(x) + 1e-6 * rng.standard_normal()

    answer = optimize.minimize(noisy, [0, 0], method=padmm.scipy_method)
    assert not answer.success and "Finite differences" in answer.message


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: 1 - x @ x,
        lambda x: x[0] * x[1],
        lambda x: 1 - abs(x).sum(),
        lambda x: x.min(),
        lambda x: [x[0], x[1] + 1e-12 * x[2] ** 2],
        lambda x: np.sqrt(x[1]),
        lambda x: math.log(x[0]),
        lambda x: x[0] / x.sum(),
        lambda x: x[x > 0],
        lambda x: np.round(x.sum()),
    ],
)
def test_a_function_that_is_not_linear_is_refused(fun):
    with pytest.raises(ValueError, match=r"constraints\[1\] is not linear: at a trial point"):
        run(constraints=[GAP, {"type": "ineq", "fun": fun}])


def test_a_bend_that_only_the_answer_shows():
    def dented(x):
        return 3 - x.sum() - max(0.0, 1e-3 - abs(x - 1).max()) * 1e3

    with pytest.raises(ValueError, match="not linear: at the answer"):
        run(constraints={"type": "ineq", "fun": dented}, bounds=None)


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e9, 0), (1e-6, 0), (1, 1e6)])
@pytest.mark.parametrize("bounded", [False, True])
def test_probing_recovers_the_rows_and_stays_inside_the_bounds(unit, origin, bounded):
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(3, 6)) * (rng.random((3, 6)) < 0.6), unit * rng.normal(size=3)
    lb, ub = origin + np.outer([-9, 9], np.full(6, unit if bounded else np.inf))

    def fun(x):
        assert (lb <= x).all() and (x <= ub).all()
        return A @ (x - origin) - b

    (block,) = read_constraints({"type": "eq", "fun": fun}, np.full(6, 1.0 * origin), lb, ub)
    np.testing.assert_allclose(block.A.toarray(), A, rtol=1e-11)
    np.testing.assert_allclose(block.lower, b + origin * A.sum(axis=1), rtol=1e-11)


def test_a_function_in_single_precision_counts_as_linear():
    single = {"type": "ineq", "fun": lambda x: np.float32(1.5) - (x.astype("f4") * 1.1).sum()}
    double = LinearConstraint([[1.1] * 3], ub=1.5)
    np.testing.assert_allclose(run(constraints=single).x, run(constraints=double).x, atol=1e-5)


@pytest.mark.parametrize("jac", [rosen_der, None])
def test_no_tolerance_and_no_limit(jac):
    usual, finest = run(jac=jac), run(jac=jac, tol=0, options={"maxiter": np.inf})
    assert finest.success and finest.dual_residual <= min(usual.dual_residual, 1e-9)
    assert not run(jac=lambda x: -rosen_der(x), tol=0, bounds=None).success


def test_no_tolerance_succeeds_where_differences_run_out_of_digits():
    rng = np.random.default_rng(0)
    C, d = rng.normal(size=(9, 3)), rng.normal(size=9)
    answer = run(lambda x: ((C @ x - d) ** 2).sum(), jac=None, bounds=None, constraints=(), tol=0)
    assert answer.success
    np.testing.assert_allclose(answer.x, np.linalg.lstsq(C, d, rcond=None)[0], atol=1e-8)


def test_threads_do_not_share_the_cache_of_jac_true(monkeypatch):
    def interleaved(value, x0, *, jac, **_):
        """While one thread evaluates at x0, another does so elsewhere, and then at x0."""
        inside, done = threading.Event(), threading.Event()
        pauses.append(lambda: (inside.set(), done.wait(10)))
        first = threading.Thread(target=value, args=(x0,))
        value(x0 + 1)
        first.start()
        inside.wait(10)
        seen.append(jac(x0))
        done.set()
        first.join()
        return padmm.minimize(rosen, x0, jac=rosen_der)

    def both(x):
        if threading.current_thread() is not threading.main_thread():
            pauses[0]()
        return rosen(x), rosen_der(x)

    pauses, seen = [], []
    monkeypatch.setattr(sys.modules["padmm._api.scipy_method"], "minimize", interleaved)
    run(both, jac=True)
    np.testing.assert_array_equal(seen, [rosen_der(np.array([0.7, 0.5, 0.5]))])


@pytest.mark.parametrize("jac", [rosen_der, None])
@pytest.mark.parametrize("flags", [[True, False], [True, True]])
@pytest.mark.parametrize("linear", [True, False])
def test_keep_feasible_holds_in_every_call(jac, flags, linear):
    A, lower, upper = np.array([[1, 1, 1], [1, 0, -1]]), [-np.inf, 0.3], [1.5, 0.3]
    kind, rows = (LinearConstraint, A) if linear else (NonlinearConstraint, A.dot)

    def fun(x):
        assert np.maximum(A @ x - upper, lower - A @ x)[flags].max() <= 1e-12
        return rosen(x)

    kept = run(fun, jac=jac, constraints=kind(rows, lower, upper, keep_feasible=flags))
    free = run()
    assert kept.success
    np.testing.assert_allclose(kept.x, free.x, atol=1e-5)
    y = [free.y[0], np.nan if flags[1] and jac is None else free.y[1]]
    np.testing.assert_allclose(kept.y, y, atol=1e-3)


def test_keep_feasible_warns_where_it_cannot_hold():
    options = {"steps": padmm.Steps(1, 1, 1, 1, 1e-4), "maxiter": 3}
    with pytest.warns(UserWarning, match="keep_feasible is ignored") as seen:
        run(constraints=LinearConstraint([[1, 1, 1]], ub=2, keep_feasible=True), options=options)
    assert seen[0].filename == __file__
