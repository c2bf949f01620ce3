"""The sweep on several threads: no two touch one entry, and the bits never vary."""

from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp

import padmm
from benchmarks import applications, problems
from padmm._kernels.problem.scaling import scale
from padmm._kernels.sweep import state
from padmm._kernels.sweep.schedule import schedule
from padmm._run import team
from tests.oracle import arguments


def model_of(qp):
    return scale(padmm.QP(**arguments(qp))._problem)


def shared_part(qp, threads):
    """The share of the variables that others than the first thread sweep."""
    _, groups, served = schedule(model_of(qp), threads)
    return np.diff(groups).reshape(-1, served)[:, 1:].sum() / len(qp.q)


def with_long_columns_in_p():
    qp = problems.random_sparse(60_000, convex=True)
    B = sp.random(1000, 60_000, 20 / 60_000, random_state=np.random.default_rng(0))
    qp.P = sp.csr_matrix(qp.P + B.T @ B)
    return qp


@pytest.mark.parametrize("threads", [2, 3])
@pytest.mark.parametrize(
    "make",
    [
        partial(problems.random_sparse, 60_000),
        partial(applications.lasso, 20_000),
        with_long_columns_in_p,
    ],
)
def test_groups_of_a_round_share_no_entry(make, threads):
    qp = make()
    (order, groups, served), n = schedule(model_of(qp), threads), len(qp.q)
    assert served == threads and sorted(order) == list(range(n))
    assert shared_part(qp, threads) > 0.25
    touches = sp.hstack([abs(qp.P) + sp.eye(n), abs(qp.A.T)]).tocsr()
    for first in range(0, len(groups) - 1, threads):
        members = [order[groups[g] : groups[g + 1]] for g in range(first, first + threads)]
        entries = np.concatenate([np.unique(touches[group].indices) for group in members])
        assert len(entries) == len(set(entries))


def test_long_columns_are_shared_too():
    order, groups, _ = schedule(model_of(applications.lasso(20_000)), 2)
    by_the_second = order[np.repeat(np.arange(len(groups) - 1) % 2 == 1, np.diff(groups))]
    assert np.count_nonzero(by_the_second < 10_000) > 4500


def test_small_problems_stay_serial_and_so_do_the_moves_along_a_dense_row():
    assert schedule(model_of(problems.ncvxqp(10_000)), 4)[2] == 1
    qp = problems.ncvxqp(100_000, 0.25)
    assert shared_part(qp, 2) > 0.4
    qp.A, qp.l, qp.u = sp.vstack([qp.A, np.ones(100_000)]), np.r_[qp.l, 0], np.r_[qp.u, 1e6]
    assert shared_part(qp, 2) == 0


@pytest.mark.parametrize(
    "make", [partial(problems.ncvxqp, 120_000, 0.25, 0.5), partial(applications.lasso, 40_000)]
)
def test_the_same_bits_however_many_cores_there_are(make, monkeypatch):
    qp, options = make(), {"threads": 4, "method": "sweep", "max_iter": 60}
    assert schedule(model_of(qp), 4)[2] == 4
    monkeypatch.setattr(team.FlexibleTeam, "_resting_until", 0.0)
    monkeypatch.setattr(team, "cores", lambda: 2)
    first = padmm.solve_qp(**arguments(qp), **options)
    monkeypatch.setattr(team, "cores", lambda: 1)
    second = padmm.solve_qp(**arguments(qp), **options)
    np.testing.assert_array_equal(first.x, second.x)
    np.testing.assert_array_equal(first.y, second.y)


def test_shared_phases_follow_the_serial_ones(monkeypatch):
    """In the same order of the variables, only the rounding of a few sums differs."""
    qp, options = problems.ncvxqp(40_000, 0.25, 0.5), {"method": "sweep", "max_iter": 260}
    shared = padmm.solve_qp(**arguments(qp), threads=2, **options)
    order = schedule(model_of(qp), 2)[0]
    monkeypatch.setattr(state, "schedule", lambda *_: (order, np.array([0, 40_000], np.int64), 1))
    serial = padmm.solve_qp(**arguments(qp), **options)
    np.testing.assert_allclose(shared.x, serial.x, atol=1e-9)
    np.testing.assert_allclose(shared.y, serial.y, rtol=1e-7, atol=1e-7)
