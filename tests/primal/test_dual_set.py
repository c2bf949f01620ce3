"""The dense dual active-set method ends on the planted solution, or leaves it to the others."""

import time
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp

import padmm
from padmm._checks.kkt_check import KKTCheck
from padmm._data.options import Options
from padmm._kernels.compiler.interpreter import interpret
from padmm._kernels.dense import solve as signals
from padmm._strategy.dense import dense_step
from tests.oracle import assert_solved, planted, raw


def alone(qp, **options):
    """The step's own result, or None, with no general method behind it."""
    step = dense_step(padmm.QP(**qp.arguments())._problem)
    step.start(None, None)
    return step.solve(Options(**options), time.perf_counter(), qp.r), step.signal


def as_arrays(qp):
    return qp.arguments() | {"P": qp.P.toarray(), "A": qp.A.toarray()}


def restated(qp, origin, unit, row_unit, cost):
    """The same problem in the variables unit * (x + origin)."""
    back, rows, shift = sp.diags(1 / unit), sp.diags(row_unit), qp.A @ origin
    return raw(
        cost * back @ qp.P @ back,
        cost * (qp.q - qp.P @ origin) / unit,
        rows @ qp.A @ back,
        row_lb=row_unit * (qp.l + shift),
        row_ub=row_unit * (qp.u + shift),
        lb=unit * (qp.lb + origin),
        ub=unit * (qp.ub + origin),
    )


@pytest.mark.parametrize("shift, spread, cost", [(0, 0, 1), (1e4, 0, 1), (0, 6, 1), (0, 0, 1e-9)])
@pytest.mark.parametrize("seed", range(10))
def test_any_origin_and_any_units(seed, shift, spread, cost):
    (qp, x, y), rng = planted(seed), np.random.default_rng(seed)
    unit, row_unit = (10 ** rng.uniform(-spread, spread, len(v)) for v in (x, y))
    moved = restated(qp, np.full(len(x), shift), unit, row_unit, cost)
    result, _ = alone(moved)
    np.testing.assert_allclose(result.x / unit - shift, x, rtol=0, atol=1e-11 + 1e-12 * shift)
    assert np.array_equal(result.x == moved.lb, x == qp.lb)
    assert np.array_equal(result.x == moved.ub, x == qp.ub)


@pytest.mark.parametrize("rank", [0, 3, 20])
@pytest.mark.parametrize("seed", range(10))
def test_a_singular_objective(seed, rank):
    qp, x, _ = planted(seed, rank=rank)
    result, _ = alone(qp)
    assert_solved(qp, result, 1e-12)
    assert result.fun == pytest.approx(qp.objective(x), rel=1e-11)


@pytest.mark.parametrize("seed", range(20))
def test_a_degenerate_vertex_with_dependent_rows(seed):
    rng = np.random.default_rng(seed)
    x, A = rng.integers(0, 3, 6) / 10, rng.integers(-1, 2, (20, 6)).astype(float)
    y = rng.random(20) * (rng.random(20) < 0.2)
    equation = np.where(np.arange(20) % 7 == 0, A @ x, -np.inf)
    rows = {"row_lb": np.tile(equation, 2), "row_ub": np.tile(A @ x, 2)}
    result, _ = alone(raw(np.eye(6), -x - A.T @ y, np.vstack([A, A]), **rows, lb=0))
    np.testing.assert_allclose(result.x, x, rtol=0, atol=1e-14)


def test_very_many_rows():
    t = np.linspace(-1, 1, 5000)
    V, floor = np.polynomial.chebyshev.chebvander(t, 7), np.abs(np.sin(40 * t * t))
    qp = raw(V.T @ V, -V.T @ floor, V, row_lb=floor)
    assert_solved(qp, alone(qp)[0], 1e-12)


@pytest.mark.parametrize("rank", [None, 4])
@pytest.mark.parametrize("seed", range(5))
def test_the_sparse_judge_says_the_same(seed, rank):
    qp = planted(seed, rank=rank)[0]
    result, problem = alone(qp)[0], padmm.QP(**qp.arguments())._problem
    point = KKTCheck(problem, 1e-6).measure(result.x, result.y)
    assert point.error < 1e-13 and point.exact
    assert np.array_equal(point.active, np.r_[result.active_bounds, result.active_rows])
    np.testing.assert_allclose(result.bound_multipliers, point.bound_multipliers, atol=1e-12)
    np.testing.assert_allclose(result.row_values, qp.A @ result.x, atol=1e-13)


def test_pauses_and_the_form_of_the_input_change_no_bit():
    qp = planted(1)[0]
    first = padmm.solve_qp(**qp.arguments())
    for arguments in (qp.arguments(), as_arrays(qp)):
        again = padmm.solve_qp(**arguments, history=True)  # which pauses after every step
        assert again.exact and again.nit == first.nit and np.array_equal(again.x, first.x)


def test_an_empty_row_that_is_missed_by_rounding():
    result, _ = alone(raw(np.eye(2), [1, 1], [[0, 0], [1, 1]], row_ub=[-1e-17, -3]))
    np.testing.assert_allclose(result.x, [-1.5, -1.5], rtol=1e-15)


@pytest.mark.parametrize(
    "qp, signal, status",
    [
        (raw(np.eye(2), [0, 0], [[1, 1]], row_ub=-1, lb=0), signals.FAILED, "infeasible"),
        (raw(np.eye(2), [0, 0], [[0, 0]], row_ub=-1), signals.FAILED, "infeasible"),
        (raw(np.ones((2, 2)), [1, 0]), signals.FAILED, "unbounded"),
        (raw(None, [1, -1], [[1, 1]], row_lb=1, lb=0), signals.FAILED, "unbounded"),
        (raw([[0, 1e-9], [1e-9, 1]], [0, 0], lb=-1, ub=1), signals.REFUSED, "solved"),
        (raw([[1, 1.00001], [1.00001, 1]], [0, 0], lb=-1, ub=1), signals.REFUSED, "solved"),
    ],
)
def test_what_it_leaves_to_the_general_method(qp, signal, status):
    assert alone(qp) == (None, signal)
    assert padmm.solve_qp(**as_arrays(qp)).status == status


@pytest.mark.parametrize("name", ["P", "A", "q", "lb", "row_ub", "x0", "y0"])
def test_bad_arrays_get_their_message_and_spoil_no_later_solve(name):
    qp = planted(2)[0]
    before, bad = padmm.solve_qp(**as_arrays(qp)), as_arrays(qp) | {"x0": qp.x0, "y0": np.ones(15)}
    bad[name] = bad[name].copy()
    bad[name].flat[1] = np.nan
    with pytest.raises(ValueError, match=rf"{name}\[(0, )?1\] is nan"):
        padmm.solve_qp(**bad)
    padmm.solve_qp(**as_arrays(replace(qp, q=1e300 * qp.q)), max_iter=200)
    assert np.array_equal(padmm.solve_qp(**as_arrays(qp)).x, before.x)


def test_a_warm_start_changes_no_member():
    qp, x, y = planted(3)
    assert (
        padmm.solve_qp(**as_arrays(qp), x0=x, y0=y).nit <= 1 < padmm.solve_qp(**as_arrays(qp)).nit
    )


@pytest.mark.parametrize("rank", [None, 3, 0])
@pytest.mark.parametrize("n, m", [(3, 0), (9, 14)])
def test_the_interpreter_gives_the_same_bits(n, m, rank):
    qp, x, y = planted(4, n, m, 0.7, rank)
    for start in ((None, None), (x + 0.1, -y)):
        results = []
        for kernel in (signals.solve_dense, partial(interpret, signals.solve_dense)):
            step = dense_step(padmm.QP(**qp.arguments())._problem)
            step.kernel = kernel
            step.start(*start)
            results.append(vars(step.solve(Options(), time.perf_counter(), 0.0)) | {"seconds": 0})
        np.testing.assert_equal(*results)


@pytest.mark.parametrize("origin, doubtful", [(0, False), (1e3, False), (1e6, True)])
def test_the_message_says_when_rounding_blurs_x(origin, doubtful):
    X = np.c_[np.ones(50), origin + np.linspace(0, 100, 50)]
    P, q = X.T @ X, -X.T @ (X @ [3.0, 2.0])
    for result in (padmm.solve_qp(P, q), padmm.solve_batch(P, [q])[0]):
        assert result.exact and ("rounding" in result.message) == doubtful
        assert doubtful or abs(result.x - [3, 2]).max() < 1e-6


def test_sparse_matrices_in_every_state():
    qp, x, _ = planted(5)
    rows, columns, values = sp.find(qp.A)
    order = np.argsort(np.r_[rows, rows], kind="stable")
    halves = (np.r_[values, values][order] / 2, np.r_[columns, columns][order], 2 * qp.A.indptr)
    for A in (qp.A.tocsc(), sp.csr_array(halves, qp.A.shape), padmm.QP(**qp.arguments()).A):
        np.testing.assert_allclose(padmm.solve_qp(**qp.arguments() | {"A": A}).x, x, atol=1e-12)
    for part, place, value in (("indices", 3, 30), ("indices", 3, -1), ("indptr", -1, 10**6)):
        getattr(A := qp.A.copy(), part)[place] = value
        with pytest.raises(ValueError, match="corrupt"):
            padmm.solve_qp(**qp.arguments() | {"A": A})


@pytest.mark.parametrize("entrance", ["arrays", "QP", "Solver"])
def test_ctrl_c_carries_a_result(entrance):
    class Key:
        def is_set(self):
            raise KeyboardInterrupt

    qp = planted(0)[0]
    solve = {
        "arrays": partial(padmm.solve_qp, **as_arrays(qp)),
        "QP": padmm.QP(**qp.arguments()).solve,
        "Solver": padmm.Solver(**qp.arguments()).solve,
    }[entrance]
    with pytest.raises(KeyboardInterrupt) as caught:
        solve(cancel=Key())
    assert caught.value.result.status == "stopped"
    assert_solved(qp, solve())
