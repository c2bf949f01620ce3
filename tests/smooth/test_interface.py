"""What `minimize` takes, refuses and reports."""

import pickle
import threading
import time

import numba
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.optimize import rosen, rosen_der, rosen_hess

import padmm

A = np.array([[1.0, 2, 0, 1], [0, 1, 1, 1]])
STEPS = padmm.Steps(10, 10, 1, 0.5, 1e-4)
either_method = pytest.mark.parametrize("steps", [None, STEPS], ids=["default", "steps"])


def run(fun=rosen, x0=(0, 1, 0, 1), **changes):
    data = {"jac": rosen_der, "A": A, "row_ub": [3, 2], "lb": -2, "ub": 2}
    return padmm.minimize(fun, x0, **data | changes)


def scribbling(function):
    def call(x):
        answer = function(x)
        x[:] = np.nan
        return answer

    return call


def into_one_buffer(x, buffer=np.empty(4)):  # noqa: B008
    buffer[:] = rosen_der(x)
    return buffer


@pytest.mark.parametrize(
    "changes",
    [
        {"x0": np.array([[0], [1], [0], [1]], np.float32)},
        {"x0": pd.Series([0, 1, 0, 1]), "A": pd.DataFrame(A), "ub": pd.Series([2] * 4)},
        {"x0": np.arange(8)[::2] // 2 % 2, "A": sp.coo_matrix(A.astype(int)), "row_lb": -1e30},
        {"fun": lambda x: (rosen(x), rosen_der(x)), "jac": True},
        {"fun": lambda x: np.array([[rosen(x)]]), "jac": lambda x: rosen_der(x)[:, None]},
        {"jac": lambda x: rosen_der(x).tolist()},
        {"jac": into_one_buffer},
        {"fun": scribbling(rosen), "jac": scribbling(rosen_der)},
        {"blocks": [2, 2], "jac": None, "block_jac": lambda x, k: rosen_der(x)[2 * k : 2 * k + 2]},
    ],
)
def test_input_forms_give_the_same_answer(changes):
    result, clean = run(**changes), run()
    assert result.success and np.array_equal(result.x, clean.x)


@pytest.mark.parametrize("form", [np.ndarray.tolist, sp.csc_matrix, sp.dia_array, sp.lil_array])
def test_hessian_forms(form):
    assert np.array_equal(run(hess=lambda x: form(rosen_hess(x))).x, run(hess=rosen_hess).x)


def test_numba_functions_and_a_scalar_start():
    result = padmm.minimize(
        numba.njit(lambda x: np.cosh(x[0] - 3)), 0, jac=lambda x: np.sinh(x - 3)
    )
    assert result.x == pytest.approx([3]) and pickle.loads(pickle.dumps(result)).success


def test_the_start_is_left_alone():
    x0 = np.array([9.0, 1, 0, 1])
    assert run(x0=x0).success and x0[0] == 9


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"x0": [0, np.nan, 0, 0]}, r"x0\[1\] is nan"),
        ({"x0": None}, "x0 is None"),
        ({"x0": []}, "at least one variable"),
        ({"x0": np.zeros((2, 2))}, r"x0 has shape \(2, 2\)"),
        ({"x0": [0, 0, 0]}, "pass 3 columns"),
        ({"x0": [1j, 0, 0, 0]}, "x0 is complex"),
        ({"lb": [0, 0, 3, 0]}, r"lb\[2\] = 3.0 is above"),
        ({"b": 1}, "not both"),
        ({"y0": [1, 2, 3]}, "y0 has length 3"),
        ({"maxiter": 5}, "Did you mean max_iter"),
        ({"fun": 3}, "pass a function"),
        ({"jac": None}, "finite differences"),
        ({"jac": "2-point"}, "finite differences"),
        ({"jac": True}, r"return \(f, gradient\)"),
        ({"fun": lambda x: (1.0, x)}, "pass jac=True"),
        ({"fun": lambda x: None}, "fun returned None"),
        ({"fun": lambda x: x}, "return one number"),
        ({"fun": lambda x: 1j}, "complex"),
        ({"fun": lambda x: np.nan}, r"fun\(x0\) is nan"),
        ({"jac": lambda x: x[:3]}, "length 3: return 4 entries"),
        ({"jac": lambda x: 1.0}, "length 1: return 4 entries"),
        ({"jac": lambda x: np.eye(4)}, r"jac\(x\) has shape \(4, 4\)"),
        ({"jac": lambda x: 1 / (x - 1), "row_ub": 9}, "inf at index 1"),
        ({"hess": np.eye(4)}, "hess is not a function"),
        ({"hess": lambda x: np.eye(3)}, r"return \(4, 4\)"),
        ({"hess": lambda x: np.triu(rosen_hess(x))}, "upper triangular"),
        ({"blocks": [1, 2]}, "blocks add up to 3"),
        ({"block_jac": rosen_der}, "pass blocks"),
        ({"blocks": [1, 3], "jac": None, "block_jac": lambda x, k: x}, r"block_jac\(x, 0\)"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        run(**changes)


def failing(function, error, after):
    calls = iter(range(10**9))

    def call(x):
        if next(calls) >= after:
            raise error
        return function(x)

    return call


@pytest.mark.parametrize("kind", [ValueError, StopIteration, FloatingPointError])
@pytest.mark.parametrize("name", ["fun", "jac", "hess"])
def test_an_exception_reaches_the_caller(name, kind):
    function, error = {"fun": rosen, "jac": rosen_der, "hess": rosen_hess}[name], kind("mine")
    for after, options in ((2, {}), (80, {"starts": 30}), (80, {"starts": 30, "threads": 2})):
        with pytest.raises(kind) as caught:
            run(**{name: failing(function, error, after)}, **options)
        assert caught.value is error


@either_method
def test_ctrl_c_carries_a_point(steps):
    with pytest.raises(KeyboardInterrupt) as caught:
        run(jac=failing(rosen_der, KeyboardInterrupt(), 15), steps=steps)
    result = caught.value.result
    assert result.status == "stopped" and result.fun == rosen(result.x) < rosen([0, 1, 0, 1])


@either_method
@pytest.mark.parametrize("count", [0, 3])
def test_iteration_limit(count, steps):
    result = run(max_iter=count, steps=steps)
    assert (result.status, result.nit, result.fun) == ("iteration_limit", count, rosen(result.x))


@either_method
def test_time_limit_and_cancel(steps):
    slow = run(jac=lambda x: time.sleep(0.01) or rosen_der(x), time_limit=0.02, steps=steps)
    assert slow.status == "time_limit" and slow.nit <= 2
    event = threading.Event()
    assert run(cancel=event, callback=lambda _: event.set(), steps=steps).nit == 1


@either_method
def test_callback_history_and_table(steps, capsys):
    seen = []

    def watch(iterate):
        seen.append(iterate)
        return iterate.nit == 4

    result = run(callback=watch, history=True, verbose=True, steps=steps)
    assert result.status == "stopped" and np.array_equal(result.x, seen[-1].x)
    assert result.history.fun.tolist() == [rosen(iterate.x) for iterate in seen]
    assert len(capsys.readouterr().out.splitlines()) == 8


def test_njev_counts_every_gradient():
    calls = []
    assert run(jac=lambda x: calls.append(x) or rosen_der(x), starts=3).njev == len(calls)
