"""One round of a dual active-set method (after Goldfarb and Idnani).

A round solves for the move from x, with the residuals at x as its data. So the next round refines
it, wherever the origin lies; and with a singular P, rounds are the proximal steps, centred at x.
"""

import numpy as np

from padmm._kernels.arrays import clip
from padmm._kernels.compiler.jit import exact_inner
from padmm._kernels.compiler.lanes import LANES, plain_loops, signed, splat, times
from padmm._kernels.compiler.pointers import (
    at,
    exact_inline,
    fetch,
    lane_max,
    larger,
    magnitude,
    minus,
    put,
)
from padmm._kernels.dense.algebra import blend, combine, dot, multiply
from padmm._kernels.dense.basis import curve, find_image, find_step, hold, release
from padmm._kernels.dense.room import (
    HELD,
    POOL_LIFE,
    POOL_RUN,
    POOL_SPAN,
    POOLED,
    REACH,
    ROUNDS,
    STEPS,
    STRAIN,
    WORK,
    Room,
)
from padmm._kernels.problem.exactness import ROUNDING

SETTLED, PAUSED, STUCK = range(3)

_RESIDUE = 5e-16  # a residual below this share of its terms is not worth correcting
_NOISE = 1e-13  # the error of a round, against its largest move or change of force
_PIVOT = 1e-10  # a member's part in a dependent normal counts from this share on


@exact_inline
def _limit(room: Room, i: int) -> float:
    return room.upper[i] if room.side[i] > 0.0 else room.lower[i]


@exact_inline
def _note_reach(room: Room) -> None:
    reach, j = splat(room.levels[REACH]), 0
    while j < room.width:
        reach = larger(times(magnitude(fetch(room.move, j)), fetch(room.inverse_length, j)), reach)
        j += LANES
    room.levels[REACH] = lane_max(reach)


@exact_inner
def begin_round(room: Room) -> None:
    """Solve on the members' face, and release those that then pull the wrong way."""
    plain_loops()
    n, width, held = room.n, room.width, room.counts[HELD]
    members, image, force, strain = room.members, room.image, room.force, 0.0
    for i in range(n + room.m):
        value, room.blur[i] = room.value[i], 0.25 * ROUNDING * room.terms[i]
        room.floor[i], room.ceiling[i] = room.lower[i] - value, room.upper[i] - value
    for r in range(held):
        i = members[r]
        gap = _limit(room, i) - room.value[i]
        image[r] = gap if _RESIDUE * room.terms[i] < abs(gap) < np.inf else 0.0
    combine(room.basis, held, width, width, image, room.move)
    curve(room, room.move, force)
    for j in range(n):
        residual = room.Px[j] + room.q[j] + room.Aty[j] + room.multiplier[j]
        if abs(residual) > _RESIDUE * (room.column_sizes[width + j] + abs(room.q[j])):
            force[j] += residual
        strain = max(strain, abs(force[j]) * room.softness[j] * room.inverse_length[j])
    multiply(room.basis, n, width, width, force, image)
    combine(at(room.basis, held * width), n - held, width, width, at(image, held), room.step)
    blend(1.0, room.move, -1.0, room.step, width, room.move)
    for r in range(held):
        room.multiplier[members[r]] -= image[r]
    room.levels[REACH], room.levels[STRAIN], room.counts[POOL_LIFE] = 0.0, strain, 0
    while True:
        _note_reach(room)
        worst, pull = signed(-1), _NOISE * strain
        for r in range(room.counts[HELD]):
            i = members[r]
            wrong = -room.side[i] * room.multiplier[i] / room.inverse_length[i]
            if abs(_limit(room, i)) == np.inf:
                worst, pull = r, np.inf
            elif wrong > pull and room.lower[i] < room.upper[i]:
                worst, pull = r, wrong
        if worst < 0:
            return
        release(room, worst)
        room.counts[STEPS] += 1


@exact_inline
def _excess(room: Room, i: int) -> tuple[float, float]:
    """How far the move passes the limit, and on which side."""
    n, width = room.n, room.width
    change = room.move[i] if i < n else dot(at(room.A, (i - n) * width), room.move, width)
    above, below = change - room.ceiling[i], room.floor[i] - change
    return max(above, below), 1.0 if above > below else -1.0


@exact_inline
def _measure_distances(room: Room) -> float:
    """Of all limits, and returns the largest. A member is at no distance."""
    distance, farthest, i = room.distance, splat(0.0), 0
    blend(1.0, room.move, 0.0, room.move, room.width, distance)
    multiply(room.A, room.m, room.width, room.width, room.move, at(distance, room.n))
    while i < room.n + room.m:
        change, unit = fetch(distance, i), fetch(room.inverse_length, i)
        excess = larger(minus(change, fetch(room.ceiling, i)), minus(fetch(room.floor, i), change))
        unit = minus(unit, times(unit, magnitude(fetch(room.side, i))))
        passed = times(minus(excess, fetch(room.blur, i)), unit)
        put(distance, i, passed)
        farthest, i = larger(passed, farthest), i + LANES
    return lane_max(farthest)


@exact_inner
def _survey(room: Room) -> int:
    """The limit that is farthest off, or -1. The others that are worth a look go to the pool.

    Of very many rows, those are the tightest in each run of neighbours.
    """
    plain_loops()
    n, size, pool, counts = room.n, room.n + room.m, room.pool, room.counts
    room.levels[WORK] -= size * room.width
    farthest, least = _measure_distances(room), _NOISE * room.levels[REACH]
    if not farthest > least:
        return -1
    run, worst, pooled, run_end, tightest = counts[POOL_RUN], signed(-1), 0, 0, 0.0
    singly = size if run == 1 else n
    for i in range(singly):
        pool[pooled], worst = i, i if room.distance[i] == farthest else worst
        pooled += room.distance[i] > least
    for i in range(singly, size):
        distance = room.distance[i]
        if room.side[i] != 0.0:
            continue
        worst = i if distance == farthest else worst
        if i >= run_end:
            pool[pooled], pooled, run_end, tightest = i, pooled + 1, i + run, distance
        elif distance > tightest:
            pool[pooled - 1], tightest = i, distance
    counts[POOLED], counts[POOL_LIFE] = pooled, counts[POOL_SPAN]
    return worst


@exact_inline
def _farthest_in_pool(room: Room) -> int:
    worst, farthest = signed(-1), _NOISE * room.levels[REACH]
    for k in range(room.counts[POOLED]):
        i = room.pool[k]
        if room.side[i] == 0.0:
            distance = (_excess(room, i)[0] - room.blur[i]) * room.inverse_length[i]
            if distance > farthest:
                worst, farthest = i, distance
    room.levels[WORK] -= room.counts[POOLED] * room.width
    return worst


@exact_inner
def _enter(room: Room, limit: int) -> bool:
    """Raise the limit's multiplier until it is met, releasing each member whose own reaches zero.

    False if it contradicts the members.
    """
    plain_loops()
    members, image, multiplier = room.members, room.image, room.multiplier
    (excess, side), scale = _excess(room, limit), room.inverse_length[limit]
    find_image(room, limit)
    while True:
        slope, held, blocker = find_step(room, limit), room.counts[HELD], signed(-1)
        length, blur = excess / slope if slope > 0.0 else np.inf, room.slack[limit]
        for r in range(held):
            i = members[r]
            fall, size = side * room.side[i] * image[r], room.side[i] * multiplier[i]
            blur += abs(fall) * room.blur[i]
            counts = fall * scale > _PIVOT * room.inverse_length[i]
            if counts & (size < length * fall) & (room.lower[i] < room.upper[i]):
                blocker, length = r, max(size, 0.0) / fall
        blur += 1e3 * _NOISE * room.levels[REACH] / scale
        if slope == 0.0 and multiplier[limit] == 0.0 and excess <= blur:
            room.blur[limit] = 2.0 * blur  # the members meet it, as nearly as they meet their own
            return True
        if not length < np.inf:
            return False
        for r in range(held):
            multiplier[members[r]] -= side * length * image[r]
        multiplier[limit] += side * length
        room.levels[STRAIN] = max(room.levels[STRAIN], length / scale)
        room.levels[WORK] -= 3 * room.n * room.width
        room.counts[STEPS] += 1
        if slope > 0.0:
            blend(1.0, room.move, -side * length, room.step, room.width, room.move)
        if blocker < 0:
            hold(room, limit, slope)
            room.side[limit] = side
            return True
        excess, multiplier[members[blocker]] = excess - length * slope, 0.0
        release(room, blocker)


@exact_inner
def settle(room: Room, most_steps: int) -> int:
    """Take in violated limits until none is left."""
    plain_loops()
    while room.counts[STEPS] <= most_steps:
        if room.levels[WORK] <= 0.0:
            return PAUSED
        limit = _farthest_in_pool(room) if room.counts[POOL_LIFE] > 0 else -1
        limit = _survey(room) if limit < 0 else limit
        if limit < 0:
            return SETTLED
        room.counts[POOL_LIFE] -= 1
        if not _enter(room, limit):
            break
        _note_reach(room)
    return STUCK


@exact_inner
def end_round(room: Room) -> None:
    """Move x. What is within the round's error of a bound or of zero is put exactly there.

    Refinement only shrinks a value that should be zero, and the test measures it against itself.
    So two rounds in three also clear what is below the rounding of the largest value.
    """
    plain_loops()
    reach, strain, share = room.levels[REACH], room.levels[STRAIN], 0.1 * (room.counts[ROUNDS] % 3)
    extent = 0.0
    for j in range(room.n):
        scale = share * room.inverse_length[j]
        extent = max(extent, scale * abs(room.x[j]))
        strain = max(strain, scale * room.softness[j] * room.column_sizes[j])
    for j in range(room.n):
        lower, upper, value = room.lower[j], room.upper[j], room.x[j] + room.move[j]
        unit = _NOISE / room.inverse_length[j]
        value, noise = 0.0 if abs(value) <= unit * max(reach, extent) else value, unit * reach
        value = lower if value - lower <= noise else upper if upper - value <= noise else value
        room.x[j] = clip(value, lower, upper) if room.side[j] == 0.0 else _limit(room, j)
    for r in range(room.counts[HELD]):
        i = room.members[r]
        if abs(room.multiplier[i]) <= _NOISE * strain * room.inverse_length[i]:
            room.multiplier[i] = 0.0
        elif room.lower[i] == room.upper[i]:  # in case the limits part later
            room.side[i] = 1.0 if room.multiplier[i] > 0.0 else -1.0
