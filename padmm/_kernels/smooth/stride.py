"""All that lies between two calls of f with a dense estimate, before and after `solve_dense`.

That is not called from here, because a kernel compiles its callees again.
"""

import numpy as np

from padmm._kernels.arrays import Vector
from padmm._kernels.compiler.jit import exact_kernel
from padmm._kernels.compiler.lanes import plain_loops
from padmm._kernels.compiler.pointers import as_vector
from padmm._kernels.dense.room import STAGE, WARM, carve
from padmm._kernels.smooth.line import WOLFE, compare, place
from padmm._kernels.smooth.progress import Figures, follow, frame, review
from padmm._kernels.smooth.secants import update_matrix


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
) -> tuple[bool, bool, float, float]:
    """Learn from the move to x1, and put the model there into the room of the last one.

    It declines if g1 is not finite, or shows that the room's step, which began with this slope,
    was too short; with -inf it never does. Returns whether it did so, and what
    `update_matrix` and `follow` do.
    """
    plain_loops()
    room = carve(memory, vectors)
    n, width = room.n, room.width
    new_slope, _ = compare(x0, g0, x1, g1, as_vector(room.x, n))
    if slope > -np.inf and not WOLFE * slope <= new_slope < np.inf:
        return False, fresh, 0.0, 0.0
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
    return True, fresh, size, terms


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
