"""A baseline for `minimize`: projected L-BFGS, for bounds and rows that sum consecutive variables.

It has no scaling, no check for a saddle and no test of its own; the caller says when to stop.
"""

from collections.abc import Callable

import numpy as np
from numba import njit
from scipy.linalg.blas import saxpy, sdot

from benchmarks.problems import QP

PAIRS = 6


def applies(c: QP) -> bool:
    sums = np.array_equal(c.A.indices, np.arange(c.A.nnz)) and (c.A.data == 1).all()
    return bool(sums and ((c.l == c.u) | (c.l == -np.inf)).all())


@njit(fastmath={"reassoc"})
def project(v, lb, ub, starts, low, high):
    """Onto the bounds and the sums together, by a guarded Newton's method on each multiplier."""
    x = np.minimum(np.maximum(v, lb), ub)
    for i in range(len(high)):
        shift, below, above = 0.0, -1e300, 1e300
        for _ in range(200):
            excess, free = -high[i], 0.0
            for j in range(starts[i], starts[i + 1]):
                x[j] = min(max(v[j] - shift, lb[j]), ub[j])
                excess, free = excess + x[j], free + (x[j] == v[j] - shift)
            if abs(excess) <= 1e-13 * (1 + abs(high[i])) or (
                low[i] < high[i] and shift == 0 and excess < 0
            ):
                break
            below, above = (shift, above) if excess > 0 else (below, shift)
            shift += excess / max(free, 1.0)
            if not below < shift < above:
                shift = (below + above) / 2
    return x


@njit(fastmath={"reassoc"})
def reduced(x, g, lb, ub, starts, low, high):
    """The rows' multipliers, the variables that may move, and the gradient that is left to them."""
    y, slope, free = np.zeros(len(high)), g.copy(), np.empty(len(x), np.bool_)
    for i in range(len(high)):
        pull = inside = total = 0.0
        for j in range(starts[i], starts[i + 1]):
            moves = lb[j] < x[j] < ub[j]
            pull, inside, total = pull - g[j] * moves, inside + moves, total + x[j]
        if low[i] == high[i] or (pull > 0 and total >= high[i] - 1e-10 * abs(high[i])):
            y[i] = pull / max(inside, 1.0)
            slope[starts[i] : starts[i + 1]] += y[i]
    for j in range(len(x)):
        free[j] = not ((x[j] <= lb[j] and slope[j] > 0) or (x[j] >= ub[j] and slope[j] < 0))
        slope[j] *= free[j]
    return y, free, slope


@njit(fastmath={"reassoc"})
def along_face(d, free, starts, y):
    d *= free
    for i in np.flatnonzero(y):
        total = count = 0.0
        for j in range(starts[i], starts[i + 1]):
            total, count = total + d[j], count + free[j]
        for j in range(starts[i], starts[i + 1]):
            d[j] -= total / max(count, 1.0) * free[j]
    return d


def direction(slope: np.ndarray, pairs: list, scale: float) -> np.ndarray:
    """The two loops, in single precision: they are bound by memory, and only steer."""
    size = np.abs(slope).max() + 1e-300
    d, weights = (slope / size).astype(np.float32), []
    for s, w, rho in reversed(pairs):
        weights.append(rho * sdot(s, d))
        saxpy(w, d, a=-weights[-1])
    d *= np.float32(scale)
    for (s, w, rho), weight in zip(pairs, reversed(weights), strict=True):
        saxpy(s, d, a=weight - rho * sdot(w, d))
    return np.multiply(d, -size, dtype=float)


def minimize(fun: Callable, c: QP, is_done: Callable) -> tuple[np.ndarray, np.ndarray]:
    starts = c.A.indptr.astype(np.int64)
    limits = c.lb, c.ub, starts, c.l, c.u
    x, pairs = project(c.x0, *limits), []
    f, g = fun(x)
    scale = 0.1 / np.abs(g).max()
    y, free, slope = reduced(x, g, *limits)
    while not is_done(x, y):
        d = along_face(direction(slope, pairs, scale), free, starts, y)
        for attempt in range(30):
            trial = project(x + d, *limits)
            if (fall := g @ (s := trial - x)) < 0:
                new_f, new_g = fun(trial)
                # Once f is down to its rounding, the slope decides, as Hager and Zhang have it.
                if new_f <= f + 1e-4 * fall or (
                    new_f <= f + 1e-12 * abs(f) and new_g @ s <= -0.8 * fall
                ):
                    break
            d, pairs = (-scale * g, []) if attempt == 3 else (0.3 * d, pairs)
        else:
            break
        y, free, slope = reduced(trial, new_g, *limits)
        w = along_face(new_g - g, s != 0, starts, y)
        if (curvature := s @ w) > 0:
            length, scale = np.sqrt(s @ s), curvature / (w @ w)
            pair = (
                (s / length).astype(np.float32),
                (w / length).astype(np.float32),
                length**2 / curvature,
            )
            pairs = [*pairs[1 - PAIRS :], pair]
        else:
            scale *= 2
        x, f, g = trial, new_f, new_g
    return x, y
