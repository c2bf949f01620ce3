import contextlib
import itertools
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from numba import njit

from padmm._kernels.rendezvous import meet
from padmm._run import team
from padmm._run.team import FlexibleTeam, Team, useful_threads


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


@pytest.mark.parametrize("interrupted", [False, True])
def test_members_stand_by_between_the_calls_of_a_leader(interrupted, monkeypatch):
    monkeypatch.setattr(team, "cores", lambda: 3)
    values, before = np.zeros(3, np.int64), threading.active_count()

    def job(run):
        for rounds in (2, 3):
            run(pass_round, values, rounds)
            assert threading.active_count() == before + 2
        if interrupted:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) if interrupted else contextlib.nullcontext():
        FlexibleTeam(3).lead(job)
    assert list(values) == [5, 5, 5] and threading.active_count() == before


@pytest.mark.parametrize(("absent", "error"), [(0, KeyboardInterrupt), (2, MemoryError)])
def test_a_member_that_fails_ends_the_leaders_job(absent, error, monkeypatch):
    monkeypatch.setattr(team, "cores", lambda: 3)
    values, before = np.zeros(3, np.int64), threading.active_count()

    def failing(place, member):
        if member == absent:
            raise error
        return pass_round(values, 5, place, member)

    with pytest.raises(error):
        FlexibleTeam(3).lead(lambda run: [run(failing) for _ in itertools.count()])
    assert not values.any() and threading.active_count() == before


def test_small_problems_stay_serial():
    assert useful_threads(8, 20_000) == 1 and useful_threads(8, 1e7) == 8


@pytest.fixture(autouse=True)
def rested(monkeypatch):
    """On a clock that takes a millisecond to read."""
    clock = SimpleNamespace(perf_counter=itertools.count(0, 1e-3).__next__)
    monkeypatch.setattr(team, "time", clock)
    monkeypatch.setattr(FlexibleTeam, "_resting_until", 0.0)
    monkeypatch.setattr(FlexibleTeam, "_crowded_calls", 0)
    monkeypatch.setattr(FlexibleTeam, "_trusted_until", 0.0)


def members_of(flexible):
    seen = []
    flexible.run(lambda place, member: seen.append(member))
    return len(seen)


@pytest.mark.parametrize(("size", "available", "members"), [(8, 3, 2), (6, 4, 3), (2, 16, 2)])
def test_a_flexible_team_fits_the_cores(monkeypatch, size, available, members):
    monkeypatch.setattr(team, "cores", lambda: available)
    assert members_of(FlexibleTeam(size)) == members


@pytest.mark.parametrize(("queued", "members"), [(0, [2, 2, 2]), (100, [2, 2, 1])])
def test_on_a_busy_host_the_caller_works_alone(monkeypatch, queued, members):
    monkeypatch.setattr(team, "cores", lambda: 2)
    monkeypatch.setattr(team, "seconds_queued", itertools.count(0, queued).__next__)
    flexible = FlexibleTeam(2)
    assert [members_of(flexible) for _ in members] == members


@pytest.mark.parametrize("queued", [0, 100])
def test_calls_are_short_until_one_finds_its_cores_free(monkeypatch, queued):
    monkeypatch.setattr(team, "cores", lambda: 2)
    monkeypatch.setattr(team, "seconds_queued", itertools.count(0, queued).__next__)
    flexible = FlexibleTeam(2)
    assert flexible.allowance(1e9) < 1e7
    members_of(flexible)
    assert (flexible.allowance(1e9) == 1e9) == (not queued)
