"""From new data to a basis: screening, units, the factor and the first members."""

import numpy as np

from padmm._kernels.arrays import clip
from padmm._kernels.compiler.jit import exact_inner
from padmm._kernels.compiler.lanes import plain_loops
from padmm._kernels.compiler.pointers import at
from padmm._kernels.dense.algebra import sizes_of_row
from padmm._kernels.dense.basis import factorize, find_image, find_step, hold
from padmm._kernels.dense.room import CONVEXIFIER, FACTORIZATIONS, ROUNDS, Room
from padmm._kernels.problem.screening import ABSENT

_PROXIMAL = 1e-8  # of P_jj, or of what stands in for it


@exact_inner
def accepts_vectors(room: Room) -> bool:
    """Whether q is finite and each pair of limits can be met. Huge limits become infinite."""
    plain_loops()
    good = True
    for j in range(room.n):
        good &= abs(room.q[j]) < np.inf
    for i in range(room.n + room.m):
        lower = room.lower[i] = -np.inf if room.lower[i] <= -ABSENT else room.lower[i]
        upper = room.upper[i] = np.inf if room.upper[i] >= ABSENT else room.upper[i]
        good &= (lower <= upper) & (lower < ABSENT) & (upper > -ABSENT)
    return good


@exact_inner
def _accepts_curvature(room: Room) -> bool:
    """Whether P is finite and symmetric to ten digits, and may be convex if it has to be."""
    plain_loops()
    P, width, share = room.P, room.width, room.levels[CONVEXIFIER]
    for i in range(room.n):
        for j in range(i):
            entry = P[j * width + i]
            difference = P[i * width + j] - entry
            if difference != 0.0:
                if not abs(difference) < 1e-10 * abs(entry):
                    return False
                P[i * width + j] = P[j * width + i] = entry + 0.5 * difference
    for j in range(room.n):
        diagonal, top = P[j * width + j], sizes_of_row(at(P, j * width), room.spare, width)[0]
        size = top if share > 0.0 else diagonal
        if not (abs(diagonal) < np.inf and (size > 0.0 or top == 0.0)):
            return False
        room.column_top[j], room.proximal[j] = top, share * top
        room.softness[j] = 1.0 / size if top > 0.0 else 0.0
    return True


@exact_inner
def _measure_normals(room: Room) -> bool:
    """False unless A is finite."""
    plain_loops()
    n, total = room.n, 0.0
    for j in range(n):
        room.inverse_length[j] = 1.0 / np.sqrt(room.softness[j])
    for i in range(room.m):
        row = at(room.A, i * room.width)
        room.row_top[i], squares = sizes_of_row(row, room.softness, room.width)
        room.inverse_length[n + i] = 1.0 / np.sqrt(squares) if squares > 0.0 else 0.0
        total += squares
    return total < np.inf


@exact_inner
def _weigh_linear_variables(room: Room) -> None:
    """Give a variable with no curvature that which a typical cost has over a typical distance."""
    plain_loops()
    n, column = room.n, room.spare  # the largest entry of each column, with rows of size one
    logs = count = cost = curvature = 0.0
    for j in range(n):
        column[j] = 0.0
    for i in range(n + room.m):
        top = 1.0 if i < n else room.row_top[i - n]
        size = min(abs(room.lower[i]), abs(room.upper[i])) / top
        if 0.0 < size < np.inf:
            logs, count = logs + np.log(size), count + 1.0
        for j in range(n if i >= n and top > 0.0 else 0):
            column[j] = max(column[j], abs(room.A[(i - n) * room.width + j]) / top)
    for j in range(n):
        column[j] = column[j] if column[j] > 0.0 else 1.0
        cost += abs(room.q[j]) / n
        curvature += room.column_top[j] / n
    level = cost / np.exp(logs / max(count, 1.0)) if cost > 0.0 else curvature
    share = _PROXIMAL * (1e-4 if room.counts[ROUNDS] else 1.0)  # the steps have been too short
    for j in range(n):
        if room.softness[j] == 0.0:
            room.softness[j] = 1.0 / (column[j] * column[j] * (level if level > 0.0 else 1.0))
            room.proximal[j] = share / room.softness[j]


@exact_inner
def set_up(room: Room) -> bool:
    """Factorize, and hold the equations and what `side` marks, as far as they are independent.

    False if the matrices are faulty or P is not convex.
    """
    plain_loops()
    n, linear = room.n, False
    if not (_accepts_curvature(room) and _measure_normals(room)):
        return False
    for j in range(n):
        linear |= room.softness[j] == 0.0
        room.x[j] = clip(room.x[j], room.lower[j], room.upper[j])
    if linear:
        _weigh_linear_variables(room)
        _measure_normals(room)
    room.counts[FACTORIZATIONS] += 1
    if not factorize(room):
        for j in range(n):
            room.proximal[j] = _PROXIMAL / room.softness[j]
        if not factorize(room):
            return False
    for limit in range(n + room.m):
        if room.side[limit] == 0.0 and room.lower[limit] < room.upper[limit]:
            continue
        find_image(room, limit)
        slope = find_step(room, limit)
        if slope > 0.0:
            hold(room, limit, slope)
            room.side[limit] = -1.0 if room.side[limit] < 0.0 else 1.0
        else:
            room.side[limit] = room.multiplier[limit] = 0.0
    return True
