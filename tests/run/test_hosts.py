"""Every use of `threads` returns the same answer where threads are green, late or not to be had."""

import threading

import numpy as np
import pytest

import padmm
from benchmarks import applications
from padmm._run import tasks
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
    P, mesh = np.diag([1.0, 2.0]), applications.obstacle(150)  # whose factor is shared
    assert padmm.solve_qp(**mesh.arguments(), method="barrier", threads=2, max_iter=2).nit == 2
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

    monkeypatch.setattr(tasks, "cores", lambda: 2)
    monkeypatch.setattr(threading.Thread, "start", refuse)
    use_threads()
