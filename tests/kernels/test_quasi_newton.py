"""The quasi-Newton step's passes agree with slow NumPy versions."""

import numpy as np
import pytest
from scipy.optimize import brentq

from padmm._kernels.quasi_newton.memory import Memory, compare, find_direction, update_scaling
from padmm._kernels.quasi_newton.projection import BLOCK, EasySet, project


def random_set(rng, rows=12):
    """Equations, ranges and one-sided rows, with coefficients of both signs, and all feasible."""
    starts = np.r_[0, rng.integers(1, 40, rows + 1).cumsum()].astype(np.uint64)
    n = int(starts[-1])
    a, inside = rng.choice([-1, 1], n) * 10 ** rng.uniform(-1, 1, n), rng.standard_normal(n)
    lb, ub = inside - rng.choice([0, 0.3, np.inf], n), inside + rng.choice([0, 0.3, np.inf], n)
    values = np.add.reduceat(a * inside, starts[:-1].astype(int))
    below, above = rng.choice([0, 0, 0.5, np.inf], (2, rows + 1))
    below[-1] = above[-1] = np.inf
    return EasySet(starts, a, values - below, values + above, lb, ub, np.empty(rows + 1))


def slow_projection(easy, v, h):
    out = v.clip(easy.lb, easy.ub)
    for i, row in enumerate(map(slice, easy.starts[:-1], easy.starts[1:])):

        def moved(y, row=row):
            return (v[row] - y * h[row] * easy.a[row]).clip(easy.lb[row], easy.ub[row])

        a = easy.a[row]
        limit = np.clip(a @ out[row], easy.row_lb[i], easy.row_ub[i])
        if (excess := a @ out[row] - limit) and abs(excess) > 1e-13:
            miss = lambda y: a @ moved(y) - limit - 1e-13 * np.sign(excess)  # noqa: B023, E731
            out[row] = moved(brentq(miss, -1e12, 1e12, xtol=1e-18, maxiter=500))
    return out


@pytest.mark.parametrize("seed", range(20))
def test_the_projection_is_the_nearest_point(seed):
    rng = np.random.default_rng(seed)
    easy = random_set(rng)
    n, lengths = len(easy.a), np.diff(easy.starts).astype(int)
    (x, g), h = rng.standard_normal((2, n)), 10 ** rng.uniform(-3, 3, n)
    y, out = np.r_[rng.standard_normal(len(lengths) - 1), 0], np.empty(n)
    assert project(easy, x, g + easy.a * y.repeat(lengths), h, 0.5, y, False, out)
    np.testing.assert_allclose(out, slow_projection(easy, x - 0.5 * h * g, h), atol=1e-8)
    values = np.add.reduceat(easy.a * out, easy.starts[:-1].astype(int))
    np.testing.assert_allclose(easy.values, values, atol=1e-8)
    assert project(easy, x, g, h, 0.5, y, True, out)
    np.testing.assert_allclose(out, g + easy.a * y.repeat(lengths), atol=1e-12)
    assert (y[easy.row_ub == np.inf] <= 0).all() and (y[easy.row_lb == -np.inf] >= 0).all()


def test_one_block_stands_for_a_repeated_value():
    rng, n = np.random.default_rng(0), 3 * BLOCK + 5
    starts, ones = np.array([0, 7, 2 * BLOCK + 90, n], np.uint64), np.ones(n)
    limits = np.array([1, 300, -np.inf]), np.array([1, 400, np.inf])
    whole = EasySet(starts, 2 * ones, *limits, 0 * ones, ones, np.empty(3))
    short = whole._replace(a=whole.a[:BLOCK], lb=whole.lb[:BLOCK], ub=ones[:BLOCK])
    x, h, out = rng.standard_normal(n), rng.uniform(1, 2, n), np.empty(n)
    assert project(short, x, 0 * x, h, 1.0, np.zeros(3), False, out)
    np.testing.assert_allclose(out, slow_projection(whole, x, h), atol=1e-10)


@pytest.mark.parametrize("length", [0, 3])
def test_a_row_that_cannot_be_met_is_reported(length):
    ones, starts = np.ones(3), np.array([0, length, 3], np.uint64)
    easy = EasySet(
        starts, ones, np.r_[4.0, -np.inf], np.r_[5.0, np.inf], 0 * ones, ones, np.empty(2)
    )
    assert not project(easy, ones, ones, ones, 1.0, np.zeros(2), False, np.empty(3))


def test_a_pair_and_the_diagonal_that_it_teaches():
    rng = np.random.default_rng(0)
    D, x, r, s = rng.uniform(0.5, 2, (4, 37))
    s[::5], change, pair = 0, s * rng.uniform(1, 3, 37), np.empty((2, 37), np.float32)
    y, h = change * (s != 0), 1 / D
    found = compare(x, r, x + s, r + change, h, 0.5, *pair)
    sums = r @ s, s @ y, y @ (h * y), s @ (D * s), (r + change) @ (x + s), (x + s) @ (x + s)
    np.testing.assert_allclose(found, sums)
    np.testing.assert_allclose(pair, [s / 2, y / 2], rtol=1e-6)
    B = np.diag(D * sums[2] / sums[1])
    new = np.diag(B + np.outer(y, y) / (s @ y) - np.outer(B @ s, B @ s) / (s @ B @ s))
    scale = sums[1] / 4 / update_scaling(h, *pair, sums[2] / 4, sums[3] / 4)
    np.testing.assert_allclose(1 / (scale * h), new * (y @ (y / new)) / (s @ y), rtol=1e-5)


@pytest.mark.parametrize("n", [7, 2500])
def test_the_direction_is_that_of_the_two_loops(n):
    rng, slots, t = np.random.default_rng(n), 4, 0.3
    S, Y = np.zeros((2, slots, n), np.float32)
    (x, r), h = rng.standard_normal((2, n)), rng.uniform(0.5, 2, n)
    small = np.zeros((slots, slots)), np.zeros((2, slots))
    memory, lb, ub = Memory(S, Y, *small, h, np.empty(n, bool), np.empty(n)), x - 0.4, x + 0.6
    free = (lb < x - t * h * r) & (x - t * h * r < ub)
    for step in range(7):  # around the ring
        newest, count = step % slots, min(step, slots - 1)
        S[newest] = rng.standard_normal(n)
        Y[newest] = S[newest] * rng.uniform(1, 5, n)
        energy = find_direction(memory, x, r, lb, ub, t, newest, count)
        pairs = [(S[k].astype(float), Y[k].astype(float)) for k in newest - np.arange(count)]
        d, shares = r * free, []
        for s, y in pairs:
            shares.append(s @ d / (s @ y))
            d = d - shares[-1] * y
        d = t * h * d * free
        for (s, y), share in zip(pairs[::-1], shares[::-1], strict=True):
            d = d + (share - y @ d / (s @ y)) * s
        np.testing.assert_allclose(t * h * memory.p, np.where(free, d, t * h * r), atol=1e-12)
        assert np.array_equal(memory.free, free) and energy == pytest.approx(t * r @ (h * r * free))
