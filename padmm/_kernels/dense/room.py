"""The memory of the dual active-set method: one array, and the names of its parts.

A limit is a bound or a row. Limit j < n is the bound of x_j, and limit n + i is row i of A.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from padmm._kernels.arrays import Vector
from padmm._kernels.compiler.lanes import LANES
from padmm._kernels.compiler.pointers import Pointer, as_integers, at, exact_inline, first
from padmm._kernels.dense.algebra import clear

# Entries of Room.counts. The first two are n and m.
STAGE, HELD, STEPS, ROUNDS, POOLED, POOL_LIFE, FACTORIZATIONS, MOST_ROUNDS, AGE = range(2, 11)
POOL_RUN = 11  # of this many neighbouring rows, the pool gets only the tightest
POOL_SPAN = 12  # steps between surveys, which then cost a few times as much as one
# Entries of Room.levels. The first two are in the units of `softness`.
REACH, STRAIN = 0, 1  # the largest move, and the largest change of force, in this round
WORK = 2  # what is left until a pause
LEAST_PIVOT = 3  # P is singular if its curvature, against its diagonal, is less in some direction
FLATNESS = 4  # the least such curvature that the factorization met
INDEPENDENCE = 5  # since then, the least squared sine between a new member and the others
CONVEXIFIER = 6  # for a P that is not convex: the proximal term, against each row's largest entry

# Stages: where a call begins.
FROM_X_AND_Y = -2  # with new matrices, from the x and y in the kernel's `out`
FROM_X = -1  # the same, from x alone
COLD = 0  # with new matrices, from nothing
WARM = 1  # with new matrices, from x, `multiplier` and `side`
READY = 2  # with the matrices, the basis and the point of the last solve
MIDWAY = 3  # where the last call paused

_COUNTS, _HEAD = 16, 24
_PER_VARIABLE, _PER_LIMIT = 15, 13
_PROXIMAL, _MEMBERS = 7, 9  # their places among the vectors for each variable
_ROUNDS, _LEAST_POOL = 15, 64
_SINGULAR, _REGULAR = 2e-14, 1e-5


class Room(NamedTuple):
    n: int
    m: int
    width: int  # n, rounded up to whole sets of lanes
    counts: Pointer  # to integers
    levels: Pointer
    q: Pointer
    lower: Pointer  # (n + m,)
    upper: Pointer  # (n + m,)
    P: Pointer  # (n, width)
    A: Pointer  # (m, width)
    basis: Pointer  # (n, width) see basis.py
    # (width,)
    x: Pointer  # where this round began
    move: Pointer  # since then
    step: Pointer
    force: Pointer
    image: Pointer  # the basis times the normal of the limit that is entering
    spare: Pointer
    softness: Pointer  # one over P_jj, or over what stands in for it
    proximal: Pointer  # what is added to P_jj
    column_top: Pointer  # of |P|
    members: Pointer  # to integers: the limits that are held
    Px: Pointer
    Aty: Pointer
    column_sizes: Pointer  # (3, width) Products.column_size, column_terms and stray
    # (n + m,)
    multiplier: Pointer
    side: Pointer  # 1: held at the upper limit, -1: at the lower, 0: not a member
    slack: Pointer  # a limit that depends on the members may be missed by this
    value: Pointer  # x and Ax
    terms: Pointer  # |x| and |A||x|
    blur: Pointer  # a limit that is passed by less than this counts as met
    inverse_length: Pointer  # of the normal, in the units of `softness`; 0 for an empty row
    pool: Pointer  # to integers: the limits that are worth a look
    distance: Pointer  # by which `move` passes the limit, at the last survey
    floor: Pointer  # lower - value
    ceiling: Pointer  # upper - value
    # (m,)
    row_top: Pointer  # of |A|
    row_size: Pointer


class Parts(NamedTuple):
    """What Python reads and writes of a room, as views of `memory`."""

    memory: Vector
    counts: NDArray[np.int64]
    levels: Vector
    P: Vector  # (n, n)
    A: Vector  # (m, n)
    padded: tuple[Vector, Vector]  # P and A again, as contiguous arrays
    x: Vector
    move: Vector
    multiplier: Vector
    side: Vector
    slack: Vector


def padded(size: int) -> int:
    return -(-size // LANES) * LANES


def room_size(n: int, m: int) -> int:
    return _HEAD + (2 * n + m + _PER_VARIABLE) * padded(n) + _PER_LIMIT * padded(n + m)


def new_room(n: int, m: int) -> Parts:
    width, size = padded(n), room_size(n, m)
    memory = np.zeros(size + LANES)
    # No set of lanes may span two cache lines.
    skip = -memory.__array_interface__["data"][0] // 8 % LANES
    memory = memory[skip : skip + size]
    counts: Any = memory[:_COUNTS].view(np.int64)
    counts[0], counts[1], counts[MOST_ROUNDS] = n, m, _ROUNDS
    counts[POOL_RUN] = 1 + m // (_LEAST_POOL + m // _LEAST_POOL)
    counts[POOL_SPAN] = 1 + 2 * m // n + n // 50  # a survey drives a large basis out of the cache
    levels = memory[_COUNTS:_HEAD]
    levels[LEAST_PIVOT] = _SINGULAR
    limits = size - _PER_LIMIT * padded(n + m)
    rows = memory[_HEAD:limits].reshape(-1, width)
    per_limit = memory[limits:].reshape(_PER_LIMIT, -1)[:3, : n + m]
    P, A, x_and_move = rows[:n], rows[n : n + m], rows[2 * n + m :][:2, :n]
    return Parts(memory, counts, levels, P[:, :n], A[:, :n], (P, A), *x_and_move, *per_limit)


def members_and_basis(parts: Parts) -> tuple[NDArray[np.int64], Vector] | None:
    """Copies of the limits that are held and of the basis, if that is plainly regular."""
    (m, n), held = parts.A.shape, parts.counts[HELD]
    rows = parts.memory[_HEAD:][(n + m) * padded(n) : (2 * n + m + _PER_VARIABLE) * padded(n)]
    rows = rows.reshape(-1, padded(n))
    least = min(parts.levels[FLATNESS], parts.levels[INDEPENDENCE])
    if least < _REGULAR or np.count_nonzero(rows[n + _PROXIMAL]):
        return None
    return rows[n + _MEMBERS, :held].view(np.int64).copy(), rows[:n, :n].copy()


@exact_inline
def carve(memory: Vector, vectors: Vector) -> Room:
    """`vectors` is [q, lb, row_lb, ub, row_ub]."""
    head, q = first(memory), first(vectors)
    counts = as_integers(head)
    n, m = counts[0], counts[1]
    w, k = (n + LANES - 1) & -LANES, (n + m + LANES - 1) & -LANES
    P = at(head, _HEAD)
    x = at(P, (2 * n + m) * w)
    y = at(x, _PER_VARIABLE * w)
    # fmt: off
    return Room(
        n, m, w, counts, at(head, _COUNTS), q, at(q, n), at(q, 2 * n + m),
        P, at(P, n * w), at(P, (n + m) * w),
        x, at(x, w), at(x, 2 * w), at(x, 3 * w), at(x, 4 * w), at(x, 5 * w), at(x, 6 * w),
        at(x, _PROXIMAL * w), at(x, 8 * w), as_integers(at(x, _MEMBERS * w)), at(x, 10 * w),
        at(x, 11 * w), at(x, 12 * w),
        y, at(y, k), at(y, 2 * k), at(y, 3 * k), at(y, 4 * k), at(y, 5 * k), at(y, 6 * k),
        as_integers(at(y, 7 * k)), at(y, 8 * k), at(y, 9 * k), at(y, 10 * k), at(y, 11 * k),
        at(y, 12 * k),
    )
    # fmt: on


@exact_inline
def forget(room: Room) -> None:
    """Zero the point and the members, and whatever NaN a failure has left in the padding."""
    clear(room.x, _PER_VARIABLE * room.width + room.n + room.m)
    clear(room.side, room.n + room.m)
