"""The sweep on several threads: no two touch one entry, and the bits never vary."""

import numpy as np
import pytest
import scipy.sparse as sp

import padmm
from benchmarks import problems
from padmm._kernels.problem.scaling import scale
from padmm._kernels.sweep import schedule as scheduling
from padmm._kernels.sweep.schedule import schedule
from padmm._run import team
from tests.oracle import arguments, solve_checked


def model_of(qp):
    return scale(padmm.QP(**arguments(qp))._problem)


@pytest.fixture
def small_groups(monkeypatch):
    monkeypatch.setattr(scheduling, "_SMALLEST_GROUP", 4)


@pytest.mark.parametrize("threads", [2, 3])
def test_groups_of_a_round_share_no_entry(threads, small_groups):
    qp = problems.random_sparse(6000)
    order, groups, served = schedule(model_of(qp), threads)
    assert served == threads and sorted(order) == list(range(6000))
    touches = sp.hstack([abs(qp.P) + sp.eye(6000), abs(qp.A.T)]).tocsr()
    for first in range(0, len(groups) - 1, threads):
        members = [order[groups[g] : groups[g + 1]] for g in range(first, first + threads)]
        entries = np.concatenate([np.unique(touches[group].indices) for group in members])
        assert len(entries) == len(set(entries))


def test_small_problems_and_dense_rows_stay_serial():
    assert schedule(model_of(problems.ncvxqp(1000)), 4)[2] == 1
    qp = problems.ncvxqp(100_000, 0.25)
    assert schedule(model_of(qp), 2)[2] == 2
    qp.A, qp.l, qp.u = sp.vstack([qp.A, np.ones(100_000)]), np.r_[qp.l, 0], np.r_[qp.u, 1e6]
    assert schedule(model_of(qp), 2)[2] == 1


def test_the_same_bits_however_many_cores_there_are(small_groups, monkeypatch):
    qp = problems.ncvxqp(30_000, 0.25, 0.5)
    assert schedule(model_of(qp), 4)[2] == 4
    monkeypatch.setattr(team, "cores", lambda: 2)
    first = solve_checked(qp, threads=4, polish=False)
    monkeypatch.setattr(team, "cores", lambda: 1)
    second = solve_checked(qp, threads=4, polish=False)
    np.testing.assert_array_equal(first.x, second.x)
    np.testing.assert_array_equal(first.y, second.y)
