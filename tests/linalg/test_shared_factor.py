"""A factor that threads share, against the matrix itself and against the serial factor."""

import time
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp

from benchmarks import applications
from padmm._data.options import Options
from padmm._linalg import factorization as ldl
from padmm._linalg import shared_factor
from padmm._run import tasks, team
from padmm._run.monitor import Monitor
from tests.linalg.test_factorization import bordered, dominant, grid, pattern_of, scattered
from tests.oracle import solve_checked

SHAPES = {
    "mesh": lambda rng: grid(70),
    "scattered": lambda rng: scattered(1500, 2, rng),
    "dense": lambda rng: sp.coo_array(rng.standard_normal((700, 700))),
    "forest": lambda rng: sp.block_diag([grid(side) for side in range(2, 25)]),
    "diagonal": lambda rng: sp.coo_array((50, 50)),
    "bordered": lambda rng: bordered(4000, 40, 2000, rng),
}


@pytest.fixture(autouse=True)
def three_cores(monkeypatch):
    monkeypatch.setattr(team.FlexibleTeam, "_resting_until", 0.0)
    for module in (tasks, team):
        monkeypatch.setattr(module, "cores", lambda: 3)


def monitor_for(threads):
    return Monitor(Options(threads=threads), time.perf_counter())


def factorized(M, signs, branches, monitor=None):
    pattern, monitor = pattern_of(M), monitor or monitor_for(branches)
    factor = ldl.new_factor(ldl.analyse(pattern, monitor)._replace(threads=branches))
    ldl.factorize(factor, 3 * pattern.values, signs, 0.0, monitor)  # must leave no trace
    solve(factor, signs)
    return factor, ldl.factorize(factor, pattern.values, signs, 0.0, monitor)


def solve(factor, rhs):
    x = rhs.copy()
    shared_factor.assisted(lambda own: ldl.solve_in_place(own, x), factor)
    return x


@pytest.mark.parametrize("branches", [2, 3, 6])
@pytest.mark.parametrize("shape", SHAPES)
def test_solutions_are_right_and_the_same_bits_on_any_number_of_cores(shape, branches, monkeypatch):
    rng = np.random.default_rng(0)
    M, signs = dominant(SHAPES[shape](rng), rng)
    planted, found = rng.standard_normal(len(signs)), []
    for threads in (1, 3):
        for module in (tasks, team):
            monkeypatch.setattr(module, "cores", partial(int, threads))
        factor, surplus = factorized(M, signs, branches)
        found.append(solve(factor, M @ planted))
        assert len(factor.state) == 1 + branches and surplus == 0
    np.testing.assert_allclose(found[0], planted, atol=1e-12)
    np.testing.assert_array_equal(*found)


def test_short_chunks_change_no_bit():
    rng = np.random.default_rng(1)
    M, signs = dominant(grid(50), rng)
    hurried = monitor_for(2)
    hurried.chunk = lambda: 2000.0
    whole, chunked = factorized(M, signs, 2)[0], factorized(M, signs, 2, hurried)[0]
    np.testing.assert_array_equal(solve(whole, signs), solve(chunked, signs))


def test_the_pivots_of_all_branches_count():
    rng = np.random.default_rng(2)
    M, signs = dominant(grid(50), rng)
    assert factorized(M, np.ones(2500), 3)[1] == np.count_nonzero(signs < 0)


def test_a_band_has_no_branches():
    rng = np.random.default_rng(3)
    M, signs = dominant(sp.eye_array(3000, k=1), rng)
    assert len(factorized(M, signs, 2)[0].state) == 1


@pytest.mark.parametrize("qp", [applications.obstacle(210), applications.heating(130)])
def test_the_barrier_and_face_steps_on_a_shared_factor(qp, monkeypatch):
    made, real = [], ldl.shared
    monkeypatch.setattr(ldl, "shared", lambda *arguments: made.append(1) or real(*arguments))
    serial, threaded = (solve_checked(qp, method="barrier", threads=k) for k in (1, 3))
    assert made and threaded.exact == serial.exact
    np.testing.assert_allclose(threaded.x, serial.x, atol=1e-7)
