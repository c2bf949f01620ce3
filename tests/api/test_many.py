"""solve_many keeps its order and its results, on any executor."""

import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import padmm
from benchmarks.problems import random_sparse
from tests.oracle import assert_solved, planted

RAW = [planted(seed)[0] for seed in range(4)] + [random_sparse(40, seed) for seed in range(4)]
QPS = [padmm.QP(**qp.arguments()) for qp in RAW]


class Fatal(padmm.QP):
    """Ends the first worker that solves it."""

    def solve(self, **options):
        if not os.path.exists(self.name):
            os.mkdir(self.name)
            os._exit(1)
        return super().solve(**options)


def test_threads_give_the_bits_of_solves_alone(capsys):
    results = padmm.solve_many(iter(QPS), workers=3, progress=True)
    for qp, result in zip(QPS, results, strict=True):
        assert result.success and np.array_equal(result.x, qp.solve().x)
    assert "8/8" in capsys.readouterr().err


def test_a_bad_item_loses_no_other():
    first, bad, last = padmm.solve_many([QPS[0], "text", QPS[1]])
    assert bad.status == "numerical_error" and "pass a padmm.QP" in bad.message
    assert_solved(RAW[0], first)
    assert_solved(RAW[1], last)


def test_options_are_checked_first():
    with pytest.raises(TypeError, match="Did you mean tol"):
        padmm.solve_many([], toll=1e-3)


def test_a_broken_process_pool_keeps_what_was_finished(tmp_path):
    fatal = Fatal(**RAW[0].arguments(), name=str(tmp_path / "died"))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        *finished, lost = padmm.solve_many([*QPS[:3], fatal], executor=pool)
    for qp, result in zip(RAW[:3], finished, strict=True):
        assert_solved(qp, result)
    assert not lost.success and "BrokenProcessPool" in lost.message


@pytest.mark.parametrize("cancel", [None, threading.Event()])
def test_ctrl_c_stops_the_running_solves_whatever_is_passed_as_cancel(cancel):
    both, heard = threading.Barrier(2), []

    class Endless(padmm.QP):
        def solve(self, cancel):
            if both.wait(30) == 0:
                signal.raise_signal(signal.SIGINT)
            deadline = time.time() + 10
            while not (cancel and cancel.is_set()) and time.time() < deadline:
                time.sleep(0.01)
            heard.append(time.time() < deadline)

    with pytest.raises(KeyboardInterrupt):
        padmm.solve_many([Endless(None, [1.0])] * 2, workers=2, cancel=cancel)
    assert heard and all(heard) and not (cancel and cancel.is_set())


def test_the_callers_cancel_stops_every_item():
    (cancel := threading.Event()).set()
    results = padmm.solve_many(QPS, workers=2, cancel=cancel)
    assert [result.status for result in results] == ["stopped"] * len(QPS)
