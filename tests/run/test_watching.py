"""Watching a solve changes no bit of its answer."""

import threading
import time

import numpy as np
import pytest

import padmm
from benchmarks import problems
from padmm._data.options import Options
from padmm._run.monitor import Monitor
from tests.oracle import planted

WATCHERS = [{"history": True}, {"callback": lambda _: None, "report_every": 1}, {"verbose": True}]


def small_nonconvex(seed, rows):
    rng = np.random.default_rng(seed)
    n = rng.integers(4, 21)
    B, A = rng.standard_normal((n, n)), rng.standard_normal((rows, n))
    limits = {"A": A, "b": A @ rng.random(n)} if rows else {}
    return {"P": B + B.T, "q": rng.standard_normal(n), "lb": 0.0, "ub": 1.0, **limits}


def wide():
    F = np.random.default_rng(0).standard_normal((400, 200))
    return {"P": F @ F.T, "q": F[:, 0], "A": np.ones((1, 400)), "b": 1.0, "lb": 0.0}


def resolved(**options):
    solver = padmm.Solver(**planted(0, rank=5)[0].arguments(), **options)
    solver.solve()
    solver.update(q=planted(0, rank=5)[0].q * 1.1)
    return solver.solve()


def stacked(**options):
    data = small_nonconvex(0, 2)
    return padmm.solve_batch(**data | {"q": np.outer([1, -1], data["q"])}, **options)[1]


def fitted(**options):
    rng = np.random.default_rng(0)
    return padmm.solve_ls(rng.normal(size=(20, 40)), rng.normal(size=20), lb=0, **options)


def solving(data):
    return lambda **options: padmm.solve_qp(**data, **options)


SOLVES = [solving(small_nonconvex(seed, seed % 3)) for seed in range(12)]
SOLVES += [solving(planted(1, rank=rank)[0].arguments()) for rank in (None, 0, 5)]
SOLVES += [solving(wide()), solving(problems.ncvxqp(200).arguments()), resolved, stacked, fitted]


@pytest.mark.parametrize("solve", SOLVES)
def test_the_answer_is_the_same(solve):
    alone = solve()
    for watcher in WATCHERS:
        watched = solve(**watcher)
        np.testing.assert_array_equal(watched.x, alone.x)
        assert (watched.fun, watched.nit, watched.status) == (alone.fun, alone.nit, alone.status)


@pytest.mark.parametrize("solve", SOLVES[10:])
def test_a_callback_can_stop_every_route(solve):
    assert solve(callback=lambda _: True).status == "stopped"


def test_a_dense_solve_shows_its_steps():
    qp, seen = planted(0)[0], []
    result = padmm.solve_qp(**qp.arguments(), callback=seen.append, report_every=1, history=True)
    assert len(seen) > 5 and seen[-1].nit == result.nit == result.history.nit[-1]
    assert all(step.fun == pytest.approx(qp.objective(step.x)) for step in seen)
    assert seen[0].primal_residual > 1e-3 > seen[-1].primal_residual
    event = threading.Event()
    assert padmm.solve_qp(**qp.arguments(), cancel=event, callback=lambda _: event.set()).nit < 5


def test_closing_time_is_reserved_once_and_handed_on():
    monitor = Monitor(Options(time_limit=100.0), started := time.perf_counter())
    for seconds in (10.0, 30.0, 20.0):
        monitor.reserve(seconds)
    assert monitor.quiet_child().deadline == monitor.deadline == pytest.approx(started + 70)
