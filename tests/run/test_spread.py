"""Passes that are spread over a solve's threads give what they give alone."""

import threading

import numpy as np
import pytest

import padmm
from benchmarks import problems
from padmm._checks.judge import Judge
from padmm._linalg.convexity import examine
from padmm._linalg.products import product
from padmm._run import spread
from padmm._run.spread import side_by_side, spreading
from tests.oracle import arguments


@pytest.fixture(autouse=True)
def three_cores(monkeypatch):
    monkeypatch.setattr(spread, "cores", lambda: 3)


@pytest.fixture(scope="module")
def large():
    qp = problems.random_sparse(60_000)
    assert qp.P.nnz > spread.LARGE
    return qp, padmm.QP(**arguments(qp))._problem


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


def test_a_product_is_scipys(large):
    qp, problem = large
    with spreading(3):
        np.testing.assert_allclose(product(problem.P, qp.q), qp.P @ qp.q, atol=1e-13)


def test_the_estimate_of_the_concavity_keeps_its_bits(large):
    alone = examine(large[1].P).concavity
    with spreading(3):
        assert 0.5 < examine(large[1].P).concavity == alone


def test_the_judge_keeps_its_bits(large):
    problem, rng = large[1], np.random.default_rng(0)
    alone, shared = Judge(problem, 1e-6), Judge(problem, 1e-6)
    x, y = rng.random(60_000), rng.standard_normal(15_000)
    with spreading(3):
        error = shared.measure(x, y).error
    assert error == alone.measure(x, y).error
    for ours, theirs in zip(shared.products, alone.products, strict=True):
        np.testing.assert_array_equal(ours, theirs)
