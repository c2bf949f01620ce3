"""The paths' steps against NumPy, their levels against the data, and the crossover."""

import itertools
import time

import numpy as np
import pytest
import scipy.sparse as sp

import padmm
from benchmarks import problems
from padmm._data.options import Options
from padmm._kernels.paths import flight as kernels
from padmm._primal.paths import Candidate, Frame, Paths, frame_box, new_packs
from padmm._run.monitor import Monitor
from tests.oracle import arguments, raw


def new_monitor():
    return Monitor(Options(), time.perf_counter())


def validated(qp):
    return padmm.QP(**arguments(qp))._problem


def paths_of(qp):
    problem, n = validated(qp), len(qp.q)
    return Paths(problem, frame_box(problem, np.zeros(n), np.ones(n), new_monitor()))


def with_rows(n=23):
    rng = np.random.default_rng(0)
    B, A = rng.standard_normal((n, n)) * (rng.random((n, n)) < 0.2), rng.standard_normal((3, n))
    limits = {"row_lb": [1, -np.inf, -1], "row_ub": [1, -1, 1], "lb": -rng.random(n), "ub": 1}
    return raw(B + B.T, rng.standard_normal(n), A, **limits)


@pytest.mark.parametrize("step", [0, 40, 95])
def test_a_step_agrees_with_numpy(step):
    qp, rng, n = with_rows(), np.random.default_rng(1), 23
    centre, unit, energy = 0.1 * rng.random(n), rng.uniform(0.5, 2, n), 7.0
    P, q = qp.P.toarray() * unit * unit[:, None] / energy, (qp.P @ centre + qp.q) * unit / energy
    A = qp.A.toarray() * unit
    scale = np.sqrt(3 / (A**2).sum(axis=1, keepdims=True))
    A, limits = scale * A, [scale * (side - qp.A @ centre)[:, None] for side in (qp.l, qp.u)]
    u, v, y = (0.3 * rng.standard_normal((size, 16)) for size in (n, n, 3))
    noise = rng.standard_normal(16)
    flight = kernels.Flight(*map(new_packs, (n, n, 3, 3, 3, 2, 0, 128)))
    flight.noise[:] = noise
    flight.u[:], flight.v[:], flight.y[:], flight.Au[:], flight.sums[0] = u, v, y, A @ u, 0.4
    layout = Paths(validated(qp), Frame(centre, unit, energy))._layout
    kernels.fly(layout, flight, step, step + 1, 100, 0)

    left = max(1 - step / 88, 0)
    mass, momentum = (0.21 + 0.39 * left, 0.85) if left else (0.1, 0.0)
    y += A @ u - (A @ u + y).clip(*limits)
    s = (A @ u + y).clip(*limits)
    for j in range(n):
        slope = P[j] @ u + q[j] + A[:, j] @ (y + A @ u - s) + left**1.5 * u[j]
        stiffness = max(P[j, j], 0) + A[:, j] @ A[:, j]
        push = momentum * (mass + stiffness / 2) * v[j] + mass * 0.3 * left * 0.6 * noise
        aim = u[j] + (push - slope) / (mass + stiffness)
        new = aim.clip((qp.lb[j] - centre[j]) / unit[j], (qp.ub[j] - centre[j]) / unit[j])
        u[j], v[j] = new, (new == aim) * (new - u[j])
    assert 0 < (v == 0).sum() < v.size
    for ours, expected in ((flight.u, u), (flight.v, v), (flight.y, y), (flight.Au, A @ u)):
        np.testing.assert_allclose(ours, expected, atol=2e-5)


def test_the_frame_makes_the_lowest_curvature_one():
    qp = with_rows(12)
    frame = frame_box(validated(qp), np.zeros(12), np.ones(12), new_monitor())
    scaled = qp.P.toarray() * frame.unit * frame.unit[:, None] / frame.energy
    assert np.linalg.eigvalsh(scaled)[0] == pytest.approx(-1, rel=1e-3)
    np.testing.assert_allclose(frame.centre, (qp.lb + qp.ub) / 2)


@pytest.mark.parametrize("by_caller", [False, True])
def test_a_long_flight_ends_near_a_minimum_and_knows_its_level(by_caller):
    qp, paths = with_rows(), paths_of(with_rows())
    if by_caller:
        paths = Paths(validated(qp), paths._frame, lambda x: (qp.objective(x), qp.P @ x + qp.q))
    x, y, level = paths.fly(1500, 0, new_monitor())
    assert problems.kkt_error(qp, x, y) < 1e-3
    assert level == pytest.approx(qp.objective(x), rel=1e-4)


def test_where_a_chunk_ends_changes_nothing(monkeypatch):
    paths, sizes = paths_of(with_rows()), itertools.cycle([1.0, 3e3, 2e4])
    whole = paths.fly(100, 0, new_monitor())
    monkeypatch.setattr(Monitor, "chunk", lambda self: next(sizes))
    np.testing.assert_array_equal(paths.fly(100, 0, new_monitor()).x, whole.x)


def test_crossover_takes_whole_parts_with_their_rows():
    """150 pairs on x + x' = 1, of which every other one is better off swapped."""
    q = np.tile([0.0, 1.0, 1.0, 0.0], 75)
    qp = raw(-sp.eye(300), q, sp.kron(sp.eye(150), [[1, 1]]), 1, lb=0, ub=1)
    best, other = (
        Candidate(np.tile(pair, 150), np.full(150, y), 0.0)
        for pair, y in (([1.0, 0], 1.0), ([0, 1.0], 2.0))
    )
    merged = paths_of(qp).cross(best, other)
    np.testing.assert_allclose(merged.x, 1 - q)
    np.testing.assert_array_equal(merged.y, np.tile([1, 2], 75))
    assert merged.level == pytest.approx(-75)


def test_crossover_is_below_both_parents_and_counts_its_gain():
    rng = np.random.default_rng(0)
    B = sp.random(400, 400, 0.003, random_state=0, data_rvs=rng.standard_normal)
    qp = raw(B + B.T, rng.standard_normal(400), lb=0, ub=1)
    parents = [Candidate(x, x[:0], qp.objective(x)) for x in rng.integers(0, 3, (2, 400)) / 2]
    merged = paths_of(qp).cross(*parents)
    assert merged.level == pytest.approx(qp.objective(merged.x))
    assert merged.level < min(parent.level for parent in parents) - 1
