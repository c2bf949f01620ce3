"""Local minima of a small nonconvex problem, and a search among them.

A round of the dual method on P + diag(proximal) is the method's proximal step, taken exactly. It
changes the limits that are held, and a Newton step with P itself then crosses the face.
"""

import numpy as np

from padmm._kernels.arrays import clip
from padmm._kernels.compiler.jit import exact_inner
from padmm._kernels.compiler.lanes import plain_loops
from padmm._kernels.compiler.pointers import Pointer, at, exact_inline
from padmm._kernels.dense.algebra import blend, combine, dot, multiply
from padmm._kernels.dense.room import (
    CONVEXIFIER,
    FROM_X_AND_Y,
    HELD,
    MOST_ROUNDS,
    STAGE,
    Room,
    forget,
)
from padmm._kernels.dense.setup import set_up
from padmm._kernels.dense.solve import EXACT, FAILED, REFUSED, Outcome, solve_in_room
from padmm._kernels.dense.verdict import find_doubt, measure
from padmm._kernels.problem.spectrum import noise

_FIRST_CONVEXIFIER, _GROWTH = 0.25, 1.5
_FLAT = 1e-8  # of the curvature with the proximal term
_CLEAR = 1e-8  # a multiplier from this share of the largest force on holds its limit for certain
_ANY = 1e300  # as a tolerance, it lets a round that is far from the minimum count
_MOST_ROUNDS, _LOWER = 30, 1e-12  # of one descent, besides n; the share by which it must win

Effort = tuple[int, int, int]  # the descents, max_iter and the seed


@exact_inner
def _find_direction(room: Room, conjugates: Pointer) -> bool:
    """Whether P is convex on the face. Then `step` is Newton's, or else one on which P is not."""
    plain_loops()
    n, width, held, image, force = room.n, room.width, room.counts[HELD], room.image, room.force
    for j in range(n):
        room.spare[j] = room.Px[j] + room.q[j] + room.Aty[j] + room.multiplier[j]
    for r in range(n - held):
        row = at(room.basis, (held + r) * width)
        multiply(room.P, n, width, width, row, force)
        multiply(conjugates, r, width, width, force, image)
        combine(conjugates, r, width, width, image, room.step)
        blend(1.0, row, -1.0, room.step, width, room.step)
        curvature = dot(room.step, force, width)
        if not curvature > _FLAT:
            downhill = -1.0 if dot(room.step, room.spare, width) > 0.0 else 1.0
            blend(downhill, room.step, 0.0, room.step, width, room.step)
            return False
        blend(1.0 / np.sqrt(curvature), room.step, 0.0, row, width, at(conjugates, r * width))
    multiply(conjugates, n - held, width, width, room.spare, image)
    combine(conjugates, n - held, width, width, image, room.step)
    blend(-1.0, room.step, 0.0, room.step, width, room.step)
    return True


@exact_inline
def is_convex_along_equations(room: Room, scratch: Pointer) -> bool:
    """Strictly. It follows a search, whose point it forgets."""
    forget(room)
    return set_up(room) and _find_direction(room, scratch)


@exact_inline
def _advance(room: Room, length: float) -> bool:
    """Go up to this far along `step`, to the first limit. False if there is no end."""
    n, width = room.n, room.width
    for i in range(n + room.m):
        if room.side[i] == 0.0 and room.lower[i] < room.upper[i]:
            rate = room.step[i] if i < n else dot(at(room.A, (i - n) * width), room.step, width)
            gap = room.upper[i] - room.value[i] if rate > 0.0 else room.value[i] - room.lower[i]
            if max(gap, 0.0) < length * abs(rate):
                length = max(gap, 0.0) / abs(rate)
    for j in range(n):
        room.x[j] += length * room.step[j] if room.side[j] == 0.0 else 0.0
    return length < np.inf


@exact_inline
def _is_held_firmly(room: Room) -> bool:
    """Whether every member has a clear multiplier, so that no descent leaves the face."""
    largest, firm = 0.0, True
    for j in range(room.n):
        terms = room.column_sizes[room.width + j] + abs(room.q[j])
        largest = max(largest, terms / room.inverse_length[j])
    for r in range(room.counts[HELD]):
        i = room.members[r]
        clear = abs(room.multiplier[i]) > _CLEAR * largest * room.inverse_length[i]
        firm &= clear | (room.lower[i] == room.upper[i])
    return firm


@exact_inline
def _kick(room: Room, best: Pointer, attempt: int, seed: int) -> None:
    """Draw x afresh in every coordinate, or in some with the others taken from the best point."""
    n, radius = room.n, 0.0
    share = 1.0 if attempt % 3 == 1 else 0.5 if attempt % 3 == 2 else 2.0 / n
    for j in range(n):
        radius = max(radius, 2.0 * abs(best[j]) * room.inverse_length[j])
    for j in range(n):
        lower, upper, place = room.lower[j], room.upper[j], 2 * (attempt * n + j)
        if upper - lower == np.inf:
            reach = radius / room.inverse_length[j] if radius > 0.0 else 1.0
            lower, upper = max(lower, best[j] - reach), min(upper, best[j] + reach)
        drawn = clip(0.5 * (lower + upper) + noise(place, seed) * (upper - lower), lower, upper)
        room.x[j] = drawn if abs(noise(place + 1, seed)) <= share else best[j]


@exact_inner
def search(
    room: Room, out: Pointer, active: Pointer, scratch: Pointer, effort: Effort, tol: float
) -> Outcome:
    """The lowest end of some descents: EXACT if it is a strict local minimum, and else FAILED.

    The first begins at the room's stage, and the last from the best point again. `scratch` has
    room for n rows of the basis, and for x and y.
    """
    plain_loops()
    (descents, max_iter, seed), n, counts = effort, room.n, room.counts
    best, lowest, stage = at(scratch, n * room.width), np.inf, counts[STAGE]
    room.levels[CONVEXIFIER], counts[MOST_ROUNDS] = _FIRST_CONVEXIFIER, 1
    attempt = rounds = steps = factorizations = 0
    while True:
        outcome = solve_in_room(room, out, active, _ANY, np.inf, max_iter - steps)
        signal, fun, primal, dual, gap = outcome[0], outcome[3], outcome[4], outcome[5], outcome[6]
        rounds, steps, factorizations = rounds + 1, steps + outcome[1], factorizations + outcome[2]
        if signal == REFUSED and attempt == 0 and room.levels[CONVEXIFIER] < 2 * n:
            room.levels[CONVEXIFIER] *= _GROWTH  # by Gershgorin, 2n is enough for sound data
            counts[STAGE] = stage
            continue
        if signal >= FAILED:
            break
        convex = _find_direction(room, scratch)
        settled = convex and signal == EXACT
        if not settled and rounds < _MOST_ROUNDS + n:
            if not _advance(room, 1.0 if convex else np.inf):
                break
        elif attempt == descents:
            if settled and max(primal, dual, gap) <= tol and _is_held_firmly(room):
                return EXACT, steps, factorizations, fun, primal, dual, gap, find_doubt(room, tol)
            break
        else:
            if fun + _LOWER * abs(fun) < lowest:
                lowest = fun
                for i in range(n + room.m):
                    best[i] = out[i]
            attempt, rounds = attempt + 1, 0
            if attempt < descents:
                _kick(room, best, attempt, seed)
            else:
                counts[STAGE] = FROM_X_AND_Y
                for i in range(n + room.m):
                    out[i] = best[i]
        measure(room)
    return FAILED, steps, factorizations, fun, primal, dual, gap, 0.0
