"""The primal active-set method on large dense problems, with no general method behind it."""

import time
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import padmm
from padmm._data.options import Options
from padmm._run.monitor import Monitor
from padmm._strategy.dense import by_primal_active_set
from padmm._strategy.request import Request
from tests.oracle import assert_solved, planted, raw
from tests.primal.test_dual_set import as_arrays, restated


def alone(qp):
    problem, monitor = padmm.QP(**qp.arguments())._problem, Monitor(Options(), time.perf_counter())
    return by_primal_active_set(Request(problem, None, None, monitor))


@pytest.mark.parametrize("shift, spread, cost", [(0, 0, 1), (1e4, 0, 1), (0, 4, 1), (0, 0, 1e-9)])
@pytest.mark.parametrize("n, m", [(60, 0), (80, 10), (300, 20)])
def test_any_origin_and_any_units(n, m, shift, spread, cost):
    (qp, x, y), rng = planted(n, n, m), np.random.default_rng(n)
    unit, row_unit = (10 ** rng.uniform(-spread, spread, len(v)) for v in (x, y))
    moved = restated(qp, np.full(n, shift), unit, row_unit, cost)
    result = alone(moved)
    np.testing.assert_allclose(result.x / unit - shift, x, rtol=0, atol=1e-11 + 1e-12 * shift)
    assert np.array_equal(result.x == moved.lb, x == qp.lb)


@pytest.mark.parametrize("rank", [5, 40, 150])
@pytest.mark.parametrize("seed", [0, 1, 2, 4, 7, 9])
def test_a_singular_objective(seed, rank):
    """At rank 5 some variables have no terms but the rounding of multipliers that are zero."""
    qp, x, _ = planted(seed, 200, 12, rank=rank)
    result = alone(qp)
    assert_solved(qp, result, 1e-11)
    assert result.fun == pytest.approx(qp.objective(x), rel=1e-11)


def test_repeated_and_empty_rows():
    qp, x, _ = planted(0, 160, 6)
    A = np.vstack([qp.A.toarray(), qp.A.toarray(), np.zeros(160)])
    rows = {"row_lb": np.r_[qp.l, qp.l, 0], "row_ub": np.r_[qp.u, qp.u, 1]}
    np.testing.assert_allclose(
        alone(raw(qp.P, qp.q, A, **rows, lb=qp.lb, ub=qp.ub)).x, x, atol=1e-11
    )


@pytest.mark.parametrize("form", [np.array, np.asfortranarray])
def test_a_full_matrix_is_used_where_it_lies(form, monkeypatch):
    qp, x, _ = planted(1, 260, 5)
    arguments = as_arrays(qp) | {"P": form(qp.P.toarray())}
    if form is np.asfortranarray:
        arguments["P"].flags.writeable = False
    monkeypatch.setattr("padmm._data.matrices.mirror", lambda M, _: len(M.values) == 0 or 1 / 0)
    np.testing.assert_allclose(padmm.solve_qp(**arguments).x, x, atol=1e-11)
    assert padmm.solve_qp(**arguments, time_limit=1e-9).status == "time_limit"


def test_a_full_compressed_matrix_out_of_order():
    qp, x, _ = planted(1, 260, 5)
    P = sp.csr_array(qp.P.toarray())
    backwards = (array.reshape(260, 260)[::, ::-1].ravel() for array in (P.data, P.indices))
    result = padmm.solve_qp(**as_arrays(qp) | {"P": sp.csr_array((*backwards, P.indptr))})
    np.testing.assert_allclose(result.x, x, atol=1e-11)


@pytest.mark.parametrize(
    "entry, message", [(np.inf, r"P\[199, 3\] is inf"), (1e3, "not symmetric")]
)
def test_a_bad_array_gets_its_message(entry, message):
    P = 1.0 + np.eye(200)
    P[199, 3] = entry
    with pytest.raises(ValueError, match=message):
        padmm.solve_qp(P, 1.0)


@pytest.mark.parametrize("lb", [0.0, -1.0])
def test_a_slight_saddle_at_the_start_is_not_called_exact(lb):
    B = np.random.default_rng(0).standard_normal((200, 200))
    P = B.T @ B / 200
    P[:2], P[:, :2] = 0, 0
    P[:2, :2] = [[1, -1.0001], [-1.0001, 1]]
    assert alone(raw(P, np.zeros(200), lb=lb, ub=1)) is None


def test_infeasible_and_unbounded_problems_are_handed_on():
    P = np.ones((160, 160))
    assert padmm.solve_qp(P, 1.0, P[:1], -1.0, lb=0.0).status == "infeasible"
    assert padmm.solve_qp(P, np.arange(160.0)).status == "unbounded"


def test_a_solver_starts_from_its_last_face():
    qp = planted(2, 340, 8)[0]
    solver = padmm.Solver(**qp.arguments())
    first = solver.solve()
    solver.update(q=qp.q + 0.01)
    assert_solved(replace(qp, q=qp.q + 0.01), second := solver.solve(), 1e-11)
    assert second.exact and second.nit < first.nit / 4


@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="no extended precision")
@pytest.mark.parametrize("m", [0, 3])
def test_a_far_origin_costs_no_more_than_the_last_digits_of_x(m):
    """In whole numbers, so that the shift rounds nothing. Double precision ends 5e-6 off."""
    rng, n = np.random.default_rng(m), 380
    B, A = (1.0 * rng.integers(-3, 4, shape) for shape in ((n, n), (m, n)))
    P, x = B.T @ B + np.eye(n), np.round(1e7 * rng.standard_normal(n))
    result = padmm.solve_qp(P, -P @ x, A, A @ x)
    assert result.exact and abs(result.x - x).max() < 1e-7
