"""Limits, callbacks, history, the progress table and Ctrl-C."""

import _thread
import threading

import numpy as np
import pytest

import padmm
from benchmarks import problems
from padmm._primal import workspace
from tests.oracle import arguments

QP = problems.ncvxqp(1000, 0.5, 0.5)


def solve(**options):
    return padmm.solve_qp(**arguments(QP), **options)


def assert_ends(result, status):
    assert result.status == status and not result.success
    assert np.all((QP.lb <= result.x) & (result.x <= QP.ub))
    assert result.fun == pytest.approx(QP.objective(result.x))


@pytest.mark.parametrize("method", ["auto", "barrier"])
@pytest.mark.parametrize("count", [0, 1, 7])
def test_max_iter(count, method):
    result = solve(max_iter=count, method=method)
    assert_ends(result, "iteration_limit")
    assert result.nit == count


def test_time_limit():
    assert_ends(solve(time_limit=1e-6), "time_limit")


def test_an_unfinished_solve_returns_the_best_point_seen():
    result = solve(max_iter=400, history=True)
    history = result.history
    errors = np.max([history.primal_residual, history.dual_residual, history.gap], axis=0)
    assert errors[-1] == max(result.primal_residual, result.dual_residual, result.gap) < errors[0]
    np.testing.assert_array_equal(result.x, solve(max_iter=400).x)


def test_the_callback_sees_true_iterates():
    seen = []
    result = solve(callback=seen.append, report_every=50)
    assert [iterate.nit for iterate in seen] == list(range(50, result.nit + 1, 50))
    for iterate in seen:
        assert iterate.fun == pytest.approx(QP.objective(iterate.x))
        error = max(iterate.primal_residual, iterate.dual_residual, iterate.gap)
        assert error >= problems.kkt_error(QP, iterate.x, iterate.y) * (1 - 1e-6)


def stop_by_raising(iterate):
    if iterate.nit >= 5:
        raise StopIteration


@pytest.mark.parametrize("callback", [lambda iterate: iterate.nit >= 5, stop_by_raising])
def test_the_callback_can_stop_the_solve(callback):
    result = solve(callback=callback)
    assert_ends(result, "stopped")
    assert result.nit == 5


def test_an_exception_in_the_callback_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        solve(callback=lambda iterate: 1 / 0)


def test_cancel():
    event = threading.Event()
    assert_ends(solve(cancel=event, callback=lambda iterate: event.set()), "stopped")


def test_history_and_table(capsys):
    assert solve().history is None and capsys.readouterr().out == ""
    result = solve(history=True, verbose=True)
    lines = capsys.readouterr().out.splitlines()
    assert np.all(np.diff(result.history.nit) > 0) and result.history.fun[-1] == result.fun
    assert "1,000 variables, 500 rows" in lines[0] and lines[-1].startswith("solved")
    assert len({len(line.rsplit(maxsplit=1)[0]) for line in lines[1:-1]}) == 1  # columns line up


def test_ctrl_c_ends_a_long_solve_and_carries_the_best_point():
    qp = problems.random_sparse(30_000)
    timer = threading.Timer(0.05, _thread.interrupt_main)

    def arm(iterate):
        if iterate.nit == 1:
            timer.start()

    with pytest.raises(KeyboardInterrupt) as caught:
        padmm.solve_qp(**arguments(qp), tol=1e-14, callback=arm)
    assert caught.value.result.status == "stopped"
    assert caught.value.result.fun == pytest.approx(qp.objective(caught.value.result.x))


def test_a_large_problems_set_up_stops_between_its_stages(monkeypatch):
    cancel, real, examined = threading.Event(), workspace.scale, []
    monkeypatch.setattr(workspace, "scale", lambda *given: (cancel.set(), real(*given))[1])
    monkeypatch.setattr(workspace, "examine", examined.append)
    result = padmm.solve_qp(**problems.ncvxqp(30_000).arguments(), cancel=cancel)
    assert result.status == "stopped" and not examined
