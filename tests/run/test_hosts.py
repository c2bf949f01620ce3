"""Every use of `threads` returns the same answer where threads are green, late or not to be had."""

import threading

import numpy as np
import pytest
import scipy.sparse as sp

import padmm
from padmm._run import tasks, team
from tests.api.test_startup import finish, start

GREEN = """
import faulthandler, os
faulthandler.dump_traceback_later(600, exit=True)
os.sched_getaffinity = lambda _: {0, 1}
from tests.run.test_hosts import use_threads  # first, as gunicorn's --preload has it
from gevent import monkey
monkey.patch_all()
use_threads()
"""
LATE = """
import os, threading
os.sched_getaffinity = lambda _: {0, 1}

def serve():
    threading.main_thread().join()
    from tests.run.test_hosts import use_threads
    use_threads()
    print("done", flush=True)

threading.Thread(target=serve).start()
"""


def use_threads():
    n, P = 60_000, np.diag([1.0, 2.0])
    chain = sp.diags([-0.5, -1, 3.5, -1, -0.5, 0.1], [-2, -1, 0, 1, 2, 7], (n, n), format="csr")
    chain, x = chain + chain.T, np.random.default_rng(0).normal(size=n)
    for method in ("gradient", "auto"):
        found = padmm.solve_qp(chain, -(chain @ x), lb=-9, method=method, threads=2)
        np.testing.assert_allclose(found.x, x, atol=1e-3)
    waves = padmm.minimize(
        lambda x: (np.cos(x).sum(), -np.sin(x)), [1, 1], jac=True, lb=-9, ub=9, starts=4, threads=2
    )
    assert waves.fun == pytest.approx(-2)
    costs = np.arange(8.0).reshape(4, 2)
    batch = padmm.solve_batch(P, costs, method="gradient", threads=2)
    many = padmm.solve_many([padmm.QP(P, q) for q in costs], workers=2, time_limit=99)
    np.testing.assert_allclose([batch.x, [one.x for one in many]], [-costs / [1, 2]] * 2, atol=1e-4)


def test_under_gevent():
    pytest.importorskip("gevent")
    finish(start(GREEN))


def test_after_the_main_thread_has_ended():
    out, err = finish(start(LATE))
    assert out == "done", err


def test_where_no_thread_can_start(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    for module in (tasks, team):
        monkeypatch.setattr(module, "cores", lambda: 2)
    monkeypatch.setattr(team.FlexibleTeam, "_resting_until", 0.0)
    monkeypatch.setattr(threading.Thread, "start", refuse)
    use_threads()
