"""A Solver follows its updates, and survives refusals, failures, threads and pickling."""

import gc
import os
import pickle
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import padmm
from benchmarks import sequences
from tests.oracle import assert_solved, planted


def move(solver, qp):
    solver.update(q=qp.q, row_lb=qp.l, row_ub=qp.u, lb=qp.lb, ub=qp.ub)
    return solver.solve()


def started(**shape):
    qp = planted(0, **shape)[0]
    solver = padmm.Solver(**qp.arguments())
    return qp, solver, solver.solve()


@pytest.mark.parametrize("rank", [None, 20])
@pytest.mark.parametrize("seed", range(8))
def test_limits_of_every_kind_come_and_go(seed, rank):
    qp, x, y = planted(seed, rank=rank)
    solver, rng = padmm.Solver(**qp.arguments()), np.random.default_rng(seed)
    for count in range(8):
        gone = rng.random(len(y)) < 0.3
        rows = {"l": np.where(gone, -np.inf, qp.l), "u": qp.u + (rng.random(len(y)) < 0.3)}
        box = {"lb": np.maximum(qp.lb, x - 3), "ub": np.minimum(qp.ub, x + 3)}
        changed = replace(qp, q=qp.q + 0.3 * rng.standard_normal(len(x)), **rows, **box)
        result = move(solver, changed)
        assert_solved(changed, result)
        assert result.exact and (rank or result.factorizations == (count == 0))


@pytest.mark.parametrize(
    "stream",
    [sequences.control(6, 2, 50, 6), sequences.portfolio(600, 5, 6), sequences.nonconvex(60, 6)],
    ids=lambda stream: stream[0].name,
)
def test_streams_are_solved_with_less_work_than_from_cold(stream):
    solver = padmm.Solver(**stream[0].arguments())
    results = [move(solver, qp) for qp in stream]
    for qp, result in zip(stream, results, strict=True):
        assert_solved(qp, result)
    assert np.median([result.nit for result in results[1:]]) < results[0].nit


def test_a_slightly_indefinite_problem_does_not_stay_on_its_saddle():
    solver = padmm.Solver(np.eye(2), 0.0, lb=-1, ub=1)
    solver.solve()
    solver.update(P=[[1.0, 1.01], [1.01, 1.0]])
    assert solver.solve().fun == pytest.approx(-0.01, abs=1e-6)


@pytest.mark.parametrize("wrap", [lambda M: M, aslinearoperator])
def test_new_matrices(wrap):
    _, solver, _ = started()
    other, x, _ = planted(1)
    solver.update(P=wrap(other.P), A=other.A)
    result = move(solver, other)
    assert_solved(other, result)
    np.testing.assert_allclose(result.x, x, atol=1e-3)


@pytest.mark.parametrize(
    "bad", [{"lb": np.nan}, {"lb": 2, "ub": 1}, {"b": [1.0]}, {"P": np.eye(3)}, {"A": np.eye(30)}]
)
def test_a_refused_update_changes_nothing(bad):
    qp, solver, first = started()
    with pytest.raises(ValueError, match=next(iter(bad))):
        solver.update(q=qp.q + 1, **bad)
    solver.update(row_ub=qp.u)
    again = solver.solve()
    assert again.nit == 0 and np.array_equal(again.x, first.x)


def test_results_own_their_arrays():
    qp, solver, first = started()
    first.x[:] = first.y[:] = np.nan
    second = solver.solve()
    move(solver, replace(qp, q=qp.q + 1))
    assert_solved(qp, second)


@pytest.mark.parametrize("assets", [50, 600])
def test_failures_leave_it_sound(assets):
    first, second = sequences.portfolio(assets, 3, 2)
    solver = padmm.Solver(**first.arguments())
    solver.solve()
    assert move(solver, replace(first, l=-first.l, u=-first.u)).status == "infeasible"
    assert_solved(first, move(solver, first))
    solver.update(q=second.q)
    assert solver.solve(time_limit=1e-9).status == "time_limit"
    assert solver.solve(max_iter=0).status == "iteration_limit"
    assert_solved(second, solver.solve())
    assert_solved(second, solver.solve(tol=1e-9), 1e-9)


def test_a_pickle_holds_the_updated_data():
    qp = planted(0)[0]
    solver = padmm.Solver(**qp.arguments(), tol=1e-8, cancel=threading.Event())
    move(solver, changed := replace(qp, q=qp.q + 1))
    stored = pickle.dumps(solver)
    assert b"_kernels" not in stored
    assert_solved(changed, pickle.loads(stored).solve(), 1e-8)


def test_another_thread_can_cancel_but_not_share():
    qp, solver = planted(0)[0], padmm.Solver(**planted(0)[0].arguments())
    with ThreadPoolExecutor(1) as pool:

        def meddle(_):
            with pytest.raises(RuntimeError, match="in use"):
                pool.submit(solver.update, q=0.0).result()
            pool.submit(solver.cancel).result()

        assert solver.solve(callback=meddle).status == "stopped"
    assert_solved(qp, solver.solve())


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_child_goes_on_solving():
    qp, solver, _ = started()
    if (child := os.fork()) == 0:
        try:
            assert_solved(changed := replace(qp, q=qp.q + 1), move(solver, changed))
            os._exit(0)
        finally:
            os._exit(1)
    assert os.waitpid(child, 0)[1] == 0


def test_re_solves_keep_no_objects(monkeypatch):
    """A leak grows in every round. The interpreter's own caches grow in a few."""
    monkeypatch.undo()  # the checked kernel calls fill those caches
    qp, solver, _ = started()
    held = []
    gc.freeze()  # or each collection would visit all that other tests have imported
    tracemalloc.start()
    for _ in range(6):
        for k in range(500):
            solver.update(q=qp.q + k % 2)
            solver.solve()
        gc.collect()  # which also empties the interpreter's free lists
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    gc.unfreeze()
    assert min(np.diff(held)) < 4000


def test_new_arrays_reach_every_way_of_solving():
    _, solver, _ = started()
    other = planted(1)[0]
    solver.update(P=other.P.toarray(), A=other.A.toarray())
    assert_solved(other, move(solver, other))
    assert_solved(other, pickle.loads(pickle.dumps(solver)).solve())
    solver.update(P=2 * other.P.toarray())
    assert_solved(replace(other, P=2 * other.P), solver.solve(method="barrier"))
    with pytest.raises(ValueError, match="q"):
        solver.update(P=np.eye(30), q=np.full(30, np.nan))
    assert_solved(replace(other, P=2 * other.P), solver.solve(tol=1e-9))
    solver.update(P=-np.eye(30), lb=np.maximum(other.lb, -9), ub=np.minimum(other.ub, 9))
    result = solver.solve()
    assert result.success and result.fun == pytest.approx((other.q - result.x / 2) @ result.x)
