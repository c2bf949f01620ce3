"""All that lies between two calls of f with a dense estimate, before and after `solve_dense`.

That is not called from here, because a kernel compiles its callees again.
"""

import numpy as np

from padmm._kernels.arrays import Vector
from padmm._kernels.compiler.jit import exact_inner, exact_kernel
from padmm._kernels.compiler.lanes import plain_loops
from padmm._kernels.compiler.pointers import as_vector, at
from padmm._kernels.dense.room import STAGE, WARM, Room, carve
from padmm._kernels.smooth.line import WOLFE, compare, place
from padmm._kernels.smooth.progress import Figures, follow, frame, review
from padmm._kernels.smooth.secants import update_matrix

DECLINED, LOADED, SOLVED = range(3)  # how far `next_model` got

_MOST = 40  # variables, beyond which the dual method's vector loops are quicker
_PIVOT = 1e-10  # of its diagonal entry: a smaller one needs the dual method's refinement


@exact_inner
def _solve_on_last_face(room: Room) -> bool:
    """In a box, by one Cholesky factor. Whether the bounds that held give the minimum again."""
    plain_loops()
    n, width, L, free, d = room.n, room.width, room.basis, room.pool, room.step
    count = 0
    for j in range(n):
        if room.side[j] == 0.0:
            free[count], count = j, count + 1
        elif (room.upper[j] if room.side[j] > 0.0 else room.lower[j]) != 0.0:
            return False
    for r in range(count):
        row, own, rest = at(L, r * width), at(room.P, free[r] * width), -room.q[free[r]]
        for c in range(r + 1):
            total, other = own[free[c]], at(L, c * width)
            for k in range(c):
                total -= row[k] * other[k]
            if c < r:
                row[c] = total * other[c]
                rest -= row[c] * d[c]
            elif total > _PIVOT * own[free[r]]:
                row[r] = 1.0 / np.sqrt(total)
            else:
                return False
        d[r] = rest * row[r]
    for r in range(count - 1, -1, -1):
        row = at(L, r * width)
        d[r] *= row[r]
        if not room.lower[free[r]] < d[r] < room.upper[free[r]]:
            return False
        for c in range(r):
            d[c] -= d[r] * row[c]
    for j in range(n):
        room.Px[j] = -room.q[j]
        if room.side[j] != 0.0:
            force = 0.0
            for r in range(count):
                force += room.P[j * width + free[r]] * d[r]
            multiplier = -(room.q[j] + force)
            if multiplier * room.side[j] < 0.0 and room.lower[j] < room.upper[j]:
                return False
            room.Px[j], room.multiplier[j] = force, multiplier
    for r in range(count):
        room.x[free[r]] = d[r]
    return True


@exact_kernel
def next_model(
    memory: Vector,
    vectors: Vector,
    track: Vector,
    lower: Vector,
    upper: Vector,
    B: Vector,
    x0: Vector,
    g0: Vector,
    x1: Vector,
    g1: Vector,
    fresh: bool,
    slope: float,
) -> tuple[int, bool, float, float]:
    """Learn from the move to x1, and put the model there into the room of the last one.

    It declines if g1 is not finite, or shows that the room's step, which began with this slope,
    was too short; with -inf it never does. Returns how far it got, and what
    `update_matrix` and `follow` do.
    """
    plain_loops()
    room = carve(memory, vectors)
    n, width = room.n, room.width
    new_slope, _ = compare(x0, g0, x1, g1, as_vector(room.x, n))
    if slope > -np.inf and not WOLFE * slope <= new_slope < np.inf:
        return DECLINED, fresh, 0.0, 0.0
    fresh = update_matrix(B, x0, g0, x1, g1, fresh, vectors)
    for j in range(n):
        room.x[j] = 0.0
        for k in range(n):
            room.P[j * width + k] = B[j, k]
    Ax = as_vector(room.value, room.m)
    for i in range(room.m):
        total = 0.0
        for j in range(n):
            total += room.A[i * width + j] * x1[j]
        Ax[i] = total
    frame(x1, Ax, g1, lower, upper, vectors)
    room.counts[STAGE] = WARM
    size, terms = follow(track, x1, g1)
    solved = room.m == 0 and n <= _MOST and _solve_on_last_face(room)
    return SOLVED if solved else LOADED, fresh, size, terms


@exact_kernel
def review_room(
    memory: Vector,
    vectors: Vector,
    track: Vector,
    lower: Vector,
    upper: Vector,
    x: Vector,
    tol: float,
    end: Vector,
) -> Figures:
    """`review` of the step that a room has solved for, and where that ends."""
    room = carve(memory, vectors)
    d, force = as_vector(room.x, room.n), as_vector(room.Px, room.n)
    place(x, d, 1.0, lower, upper, end)
    return review(track, x, vectors, d, as_vector(room.multiplier, room.n + room.m), force, tol)
