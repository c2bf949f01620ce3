import threading

import numpy as np
import pytest
from numba import njit

from padmm._kernels.rendezvous import meet
from padmm._run.team import Team, shards, useful_threads


@njit(nogil=True)
def pass_round(values, rounds, place, member):
    """Each member takes its neighbour's value plus one. A missed meeting loses a count."""
    if not meet(place):
        return -1
    for _ in range(rounds):
        taken = values[(member + 1) % len(values)]
        meet(place)
        values[member] = taken + 1
        meet(place)
    return member


@pytest.mark.parametrize("size", [1, 2, 7])
def test_members_move_in_step(size):
    values, team, before = 1000 * np.arange(size), Team(size), threading.active_count()
    expected = np.roll(values, -60) + 60
    for _ in range(2):
        assert team.run(pass_round, values, 30) == 0
    np.testing.assert_array_equal(values, expected)
    assert threading.active_count() == before


@pytest.mark.parametrize(("absent", "error"), [(0, KeyboardInterrupt), (2, MemoryError)])
def test_a_member_that_fails_releases_the_others(absent, error):
    def failing(values, place, member):
        if member == absent:
            raise error
        return pass_round(values, 5, place, member)

    values, team, before = np.zeros(3, np.int64), Team(3), threading.active_count()
    with pytest.raises(error):
        team.run(failing, values)
    assert not values.any() and threading.active_count() == before
    team.run(pass_round, values, 5)
    assert list(values) == [5, 5, 5]


def test_shards_cover_everything_and_balance_the_work():
    work = np.r_[0, np.random.default_rng(0).integers(0, 20, 1000), 0, 0].cumsum().astype(np.uint64)
    cuts = shards(work, 3)
    assert cuts[0] == 0 and cuts[-1] == len(work) - 1
    assert np.ptp(np.diff(work[cuts])) <= 40


def test_small_problems_stay_serial():
    assert useful_threads(8, 20_000) == 1 and useful_threads(8, 1e7) == 8
