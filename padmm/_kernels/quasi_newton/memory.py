"""Limited-memory BFGS on the free variables, over a diagonal inverse Hessian h that is learnt.

The pairs (s, y) are kept in single precision: they only steer, and their passes are bound by
memory. r is the gradient plus the easy rows' forces.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from padmm._kernels.arrays import Flags, Vector
from padmm._kernels.compiler.jit import inner, kernel
from padmm._kernels.compiler.lanes import plain_loops, vector_loops
from padmm._kernels.quasi_newton.projection import BLOCK, tile_start

Singles = NDArray[np.float32]

_LEAST_KEPT = 1e-3  # of a diagonal entry, by one update


class Memory(NamedTuple):
    """The pairs lie in a ring, with one slot to spare for a trial."""

    S: Singles  # (slots, n)
    Y: Singles
    overlaps: Vector  # (slots, slots) s_i'y_j, where pair i is not the newer
    sums: Vector  # (2, slots) workspace
    h: Vector
    free: Flags
    p: Vector  # the step is -t h p, with t the scale of h


@kernel
def compare(
    x0: Vector, r0: Vector, x1: Vector, r1: Vector, h: Vector, unit: float, s: Singles, y: Singles
) -> tuple[float, float, float, float, float, float]:
    """Fill s and y, times `unit`, for the variables that moved.

    Returns r0's, s'y, y'hy, s's/h, |r1|'|x1| and x1'x1. The last but one is finite if r1 is.
    """
    vector_loops()
    slope = sy = yhy = sDs = terms = squares = 0.0
    for j in range(len(h)):
        move = x1[j] - x0[j]
        change = r1[j] - r0[j] if move != 0.0 else 0.0
        s[j], y[j] = unit * move, unit * change
        slope, sy = slope + r0[j] * move, sy + move * change
        yhy, sDs = yhy + change * change * h[j], sDs + move * move / h[j]
        terms, squares = terms + abs(r1[j] * x1[j]), squares + x1[j] * x1[j]
    return slope, sy, yhy, sDs, terms, squares


@kernel
def update_scaling(h: Vector, s: Singles, y: Singles, yhy: float, sDs: float) -> float:
    """Gilbert and Lemaréchal: 1/h becomes the diagonal of its own BFGS update. Returns y'hy.

    Both are rescaled to y'hy = s'y first, which the caller's scale of h takes care of.
    """
    vector_loops()
    total, of_s, of_y = 0.0, 1.0 / sDs, 1.0 / yhy
    for j in range(len(h)):
        own, square = h[j], np.float64(y[j]) ** 2
        kept = own - of_s * np.float64(s[j]) ** 2 + of_y * square * own * own
        h[j] = new = own * own / (kept if kept > _LEAST_KEPT * own else _LEAST_KEPT * own)
        total += square * new
    return total


@inner
def _hold(
    x: Vector, r: Vector, h: Vector, lb: Vector, ub: Vector, t: float, free: Flags, p: Vector
) -> float:
    """Bertsekas: a variable is free if a gradient step leaves it inside. Returns r'hr on those."""
    vector_loops()
    energy = 0.0
    for j in range(len(p)):
        reached = x[j] - t * h[j] * r[j]
        free[j] = inside = (lb[j] < reached) & (reached < ub[j])
        p[j] = r[j] if inside else 0.0
        energy += p[j] * p[j] * h[j]
    return energy


@inner
def _dots(s: Singles, y: Singles, p: Vector) -> tuple[float, float]:
    vector_loops()
    with_p = with_y = 0.0
    for j in range(len(p)):
        with_p, with_y = with_p + s[j] * p[j], with_y + np.float64(s[j]) * y[j]
    return with_p, with_y


@inner
def _add(factor: float, v: Singles, p: Vector) -> None:
    vector_loops()
    for j in range(len(p)):
        p[j] += factor * v[j]


@inner
def _scale(h: Vector, free: Flags, p: Vector) -> None:
    vector_loops()
    for j in range(len(p)):
        p[j] = h[j] * p[j] * free[j]


@inner
def _unscale(h: Vector, free: Flags, r: Vector, p: Vector) -> None:
    vector_loops()
    for j in range(len(p)):
        own, other = p[j] / h[j], r[j]
        p[j] = own if free[j] else other


@kernel
def find_direction(
    memory: Memory, x: Vector, r: Vector, lb: Vector, ub: Vector, t: float, newest: int, count: int
) -> float:
    """The two loops as three passes and two triangular solves. Returns t r'hr on the free set.

    A held variable takes the gradient step, which ends on its bound.
    """
    plain_loops()
    S, Y, overlaps, sums, h, free, p = memory
    slots, alpha, beta, energy = len(S), sums[0], sums[1], 0.0
    for k in range(slots):
        alpha[k] = beta[k] = overlaps[k, newest] = 0.0
    for stage in range(3):
        for start in range(0, len(p), BLOCK):
            stop = min(start + BLOCK, len(p))
            b = slice(start, stop)
            if stage == 0:
                low, high = lb[tile_start(lb, start, stop) :], ub[tile_start(ub, start, stop) :]
                energy += _hold(x[b], r[b], h[b], low, high, t, free[b], p[b])
            for age in range(count * (stage > 0)):
                k = (newest - age) % slots
                _add(-alpha[k] if stage == 1 else beta[k], (Y if stage == 1 else S)[k][b], p[b])
            if stage == 1:
                _scale(h[b], free[b], p[b])
            for age in range(count * (stage < 2)):
                k = (newest - age) % slots
                with_p, with_y = _dots((Y if stage == 1 else S)[k][b], Y[newest][b], p[b])
                sums[stage, k] += with_p
                overlaps[k, newest] += with_y if stage == 0 else 0.0
            if stage == 2:
                _unscale(h[b], free[b], r[b], p[b])
        for age in range(count * (stage < 2)):
            k = (newest - (age if stage == 0 else count - 1 - age)) % slots
            rest = sums[stage, k]
            for done in range(age):
                i = (newest - (done if stage == 0 else count - 1 - done)) % slots
                rest += -overlaps[k, i] * alpha[i] if stage == 0 else overlaps[i, k] * beta[i]
            rest /= overlaps[k, k]
            sums[stage, k] = rest if stage == 0 else alpha[k] / t - rest
    return t * energy
