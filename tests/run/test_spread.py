"""Passes that are spread over a solve's threads give what they give alone."""

import threading

import pytest

import padmm
from benchmarks import problems
from padmm._linalg.convexity import examine
from padmm._run import spread
from padmm._run.spread import side_by_side, spreading
from tests.oracle import arguments


@pytest.fixture(autouse=True)
def three_cores(monkeypatch):
    monkeypatch.setattr(spread, "cores", lambda: 3)


def test_jobs_run_at_once_and_leave_no_thread():
    before, all_three = threading.active_count(), threading.Barrier(3)
    with spreading(8):
        assert spread.threads_at_hand() == 3
        jobs = [lambda k=k: (all_three.wait(30), k)[1] for k in range(6)]
        assert side_by_side(*jobs) == list(range(6))
    assert threading.active_count() == before and spread.threads_at_hand() == 1


@pytest.mark.parametrize("in_caller", [True, False])
def test_a_failure_in_any_thread_reaches_the_caller_and_ends_the_jobs(in_caller):
    caller, both, begun = threading.current_thread(), threading.Barrier(2), []

    def job():
        begun.append(both.wait(30))
        if (threading.current_thread() is caller) == in_caller:
            raise KeyboardInterrupt
        threading.Event().wait(0.2)

    with spreading(2), pytest.raises(KeyboardInterrupt):
        side_by_side(*[job] * 10)
    assert len(begun) == 2


def test_the_estimate_of_the_concavity_keeps_its_bits():
    P = padmm.QP(**arguments(problems.random_sparse(60_000)))._problem.P
    assert len(P.values) > spread.LARGE
    alone = examine(P).concavity
    with spreading(3):
        assert 0.5 < examine(P).concavity == alone
