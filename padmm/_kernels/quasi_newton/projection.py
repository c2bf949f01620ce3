"""The nearest point, in a diagonal metric, within the bounds and rows that share no variable."""

from typing import NamedTuple

import numpy as np

from padmm._kernels.arrays import Offsets, Vector, clip
from padmm._kernels.compiler.jit import inline, inner, kernel
from padmm._kernels.compiler.lanes import plain_loops, signed, vector_loops

BLOCK = 1024  # variables, whose vectors stay in the first cache

_ROUNDING, _SAME_PIECE = 1e-14, 1e-10  # of a row's terms
_ROUGH = 1e-2  # of the terms of a row's move: enough for a multiplier
_MOST_TRIALS = 200
_LONG = 24  # variables in a row, from which vector instructions pay


class EasySet(NamedTuple):
    """Row i is a'x over the variables from starts[i] to starts[i + 1]. The last has no limits.

    `a`, `lb` and `ub` may each be one block of a repeated value, which stays in the cache.
    """

    starts: Offsets
    a: Vector
    row_lb: Vector
    row_ub: Vector
    lb: Vector
    ub: Vector
    values: Vector  # of the rows at the last projection, free of rounding on a limit


@inline
def tile_start(vector: Vector, start: int, stop: int) -> int:
    """Where a block starts in a vector that may be stored short because its entries are equal."""
    return start if stop <= len(vector) else 0


@inline
def _move(
    easy: EasySet, start: int, stop: int, x: Vector, p: Vector, h: Vector, out: Vector,
    t: float, y: float, forces: bool,
) -> tuple[float, float, float]:  # fmt: skip
    """For a part of a row: its value, minus its derivative in y, and the error that it may keep."""
    a = easy.a[tile_start(easy.a, start, stop) :]
    lb = easy.lb[tile_start(easy.lb, start, stop) :]
    ub = easy.ub[tile_start(easy.ub, start, stop) :]
    x, p, h, out = x[start:stop], p[start:stop], h[start:stop], out[start:stop]
    value = rate = allowed = 0.0
    of_move = _ROUGH if forces else 0.0
    for j in range(len(out)):
        force = p[j] + y * a[j]
        wanted = x[j] - t * h[j] * force
        reached = clip(wanted, lb[j], ub[j])
        out[j] = force if forces else reached
        value += a[j] * reached
        free = h[j] if reached == wanted else 0.0
        rate += a[j] * a[j] * free
        terms = abs(reached) + 0.1 * t * free * abs(p[j]) + 0.1 * abs(reached - x[j])
        allowed += abs(a[j]) * (_ROUNDING * terms + of_move * abs(reached - x[j]))
    return value, t * rate, allowed


@inner
def _move_long(
    easy: EasySet, start: int, stop: int, x: Vector, p: Vector, h: Vector, out: Vector,
    t: float, y: float, forces: bool,
) -> tuple[float, float, float]:  # fmt: skip
    vector_loops()
    value = rate = allowed = 0.0
    for first in range(start, stop, BLOCK):
        sums = _move(easy, first, min(first + BLOCK, stop), x, p, h, out, t, y, forces)
        value, rate, allowed = value + sums[0], rate + sums[1], allowed + sums[2]
    return value, rate, allowed


@kernel
def project(
    easy: EasySet, x: Vector, p: Vector, h: Vector, t: float, y: Vector, forces: bool, out: Vector
) -> bool:
    """out = clip(x - t h (p + A'shift)), with the shift that meets the rows. Whether one does.

    With `forces`, p is a gradient: the shift replaces the guess y, and out = p + A'y instead.
    Otherwise p holds A'y already. Each shift comes from Newton's method inside a bracket.
    """
    plain_loops()
    met = True
    for i in range(len(y)):
        start, stop = signed(easy.starts[i]), signed(easy.starts[i + 1])
        lower, upper = easy.row_lb[i], easy.row_ub[i]
        shift, idle = (y[i], 0.0) if forces else (0.0, -y[i])  # at `idle` the row exerts no force
        below, above, last_rate, leap, limit = -np.inf, np.inf, -1.0, 0.0, 0.0
        for trial in range(_MOST_TRIALS):
            if stop - start >= _LONG:
                value, rate, allowed = _move_long(easy, start, stop, x, p, h, out, t, shift, forces)
            else:
                value, rate, allowed = _move(easy, start, stop, x, p, h, out, t, shift, forces)
            limit = upper if shift > idle else lower if shift < idle else clip(value, lower, upper)
            excess = value - limit
            if abs(excess) <= allowed * (_SAME_PIECE / _ROUNDING if rate == last_rate else 1.0):
                break
            below, above = (shift, above) if excess > 0.0 else (below, shift)
            if start == stop:
                return False
            if rate == 0.0:  # all are on bounds, and it is not known how far off the next is
                leap = 4.0 * leap or abs(excess) / (
                    t * h[start] * easy.a[tile_start(easy.a, start, start + 1)] ** 2
                )
            new = shift + (excess / rate if rate > 0.0 else np.copysign(leap, excess))
            if lower < upper and (new - idle) * (shift - idle) < 0.0:
                new = idle
            last_rate = rate if below < new < above and rate > 0.0 and not forces else -1.0
            new = new if below < new < above else 0.5 * (below + above)
            if not below < new < above or trial == _MOST_TRIALS - 1:
                met &= abs(excess) <= allowed * (_SAME_PIECE / _ROUNDING)
                break
            shift = new
        if forces:
            y[i] = shift
        else:
            easy.values[i] = limit
    return met
