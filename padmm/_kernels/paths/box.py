"""The search in a finite box with no rows, where every coordinate step descends.

That needs no scaling, multipliers or epochs, which on a small problem cost more than the steps.
"""

import numpy as np

from padmm._kernels.arrays import Csr, Problem, Vector, clip, copy, fill
from padmm._kernels.compiler.jit import inline, inner, kernel
from padmm._kernels.compiler.lanes import plain_loops, signed
from padmm._kernels.compiler.packs import WIDTH
from padmm._kernels.paths.flight import Flight, fly
from padmm._kernels.paths.layout import Layout, Singles, find_middle, lay_out, weigh
from padmm._kernels.problem.exactness import REMOTE, Active, assess, find_extent
from padmm._kernels.problem.residuals import Figures, Products, compute_products, objective_unit
from padmm._kernels.problem.spectrum import LANCZOS_STEPS, lowest_curvature, profile_rows
from padmm._kernels.sparse import add_row, row_dot

VERTEX, CONVEX_FACE, UNDECIDED, NO_POINT = range(4)
ROOM, SINGLES = 10, 2 * WIDTH + 4  # for each variable. The singles need two more, and P's entries
_SHARP = 1e8  # of a smaller x, the last digit is below any doubt that matters


@kernel
def is_plainly_nonconvex(P: Csr) -> bool:
    """Whether some variable that is in P has no curvature of its own."""
    plain_loops()
    for j in range(len(P.starts) - 1):
        present = curved = False
        for k in range(P.starts[j], P.starts[j + 1]):
            present |= P.values[k] != 0.0
            curved |= P.columns[k] == j and P.values[k] > 0.0
        if present and not curved:
            return True
    return False


@inline
def _fly_briefly(
    problem: Problem,
    room: Vector,
    singles: Singles,
    noise: Singles,
    steps: int,
    seed: int,
) -> bool:
    """A whole flight, whose Python would take longer than its steps. False if P seems convex."""
    n, zero, last = len(problem.q), signed(0), signed(LANCZOS_STEPS)
    x, unit, weight, band = room[0, :n], room[4, :n], room[5, :n], room[8, : 2 * last + 1]
    copy(room[1, :n], x)
    find_middle(problem.lb, problem.ub, room[2], x, unit)
    energy = weigh(problem.P, unit, weight)
    energy *= -lowest_curvature(problem.P, weight, room[6, :n], room[7, :n], band, zero, last)
    if not 0.0 < energy < np.inf:
        return False
    start = -np.int64(singles.ctypes.data) // 4 % WIDTH  # no pack may span two cache lines
    end = start + WIDTH * (2 * n + 2)
    packs, none = singles[start:end].reshape(-1, WIDTH), noise[:0]
    At = Csr(room[9].view(np.uint64), problem.A.columns, problem.A.values)
    table = singles[end : end + 4 * n].reshape(-1, 4)
    layout = Layout(problem.P, singles[end + 4 * n :], At, singles[:0], table)
    lay_out(problem, x, unit, energy, layout)
    flight = Flight(packs[:n], packs[n : 2 * n], none, none, none, packs[2 * n :], none, noise)
    fly(layout, flight, zero, steps, steps, seed)
    lowest = zero
    for lane in range(WIDTH):
        lowest = lane if flight.sums[1, lane] < flight.sums[1, lowest] else lowest
    for j in range(n):
        x[j] += unit[j] * packs[j, lowest]
    return bool(abs(flight.sums[1, lowest]) < np.inf)


@inner
def _settle(
    problem: Problem, diagonal: Vector, row_sum: Vector, x: Vector, gradient: Vector, most: int
) -> tuple[float, int, int]:
    """Minimise in each coordinate in turn. Returns f, the sweeps, and the kind of x's face.

    A variable is held if its bound has a clear multiplier. Gershgorin judges the others.
    """
    plain_loops()
    P, lb, ub, n = problem.P, problem.lb, problem.ub, len(x)
    for j in range(n):
        x[j] = clip(x[j], lb[j], ub[j])
    for j in range(n):
        gradient[j] = problem.q[j] + row_dot(P, j, x)
    sweeps, moving, value, face = 0, True, 0.0, VERTEX
    while moving and sweeps < most:
        sweeps, moving = sweeps + 1, False
        for j in range(n):
            new = clip(x[j] - gradient[j] / max(diagonal[j], 1e-300), lb[j], ub[j])
            if new != x[j]:
                add_row(P, j, new - x[j], gradient)
                moving |= abs(new - x[j]) > 1e-13 * (1.0 + abs(new))
                x[j] = new
    loose = gradient
    for j in range(n):
        value += 0.5 * x[j] * (gradient[j] + problem.q[j])
        clear = 1e-5 * (row_sum[j] * (ub[j] - lb[j]) + abs(problem.q[j]))
        held = (x[j] == lb[j] and gradient[j] > clear) or (x[j] == ub[j] and gradient[j] < -clear)
        loose[j] = not held and lb[j] < ub[j]
    for j in range(n):
        if loose[j]:
            total = 0.0
            for k in range(P.starts[j], P.starts[j + 1]):
                total += abs(P.values[k]) * loose[P.columns[k]]
            face = max(face, CONVEX_FACE if 2.0 * diagonal[j] >= total else UNDECIDED)
    return value, sweeps, face


@inline
def _check_kkt(problem: Problem, room: Vector, active: Active) -> tuple[bool, Figures]:
    """Whether the point is exact, near the data, and not blurred by its own last digits."""
    n = len(problem.q)
    x, y, ones = room[0, :n], room[0, :0], room[2, :n]
    at = Products(room[4, :n], y, room[5, :n], y, room[6, :n], room[7, :n], y, room[8, :n])
    compute_products(problem, x, y, at)
    unit, curved = objective_unit(problem), len(problem.P.values) > 0
    verdict = assess(problem, x, y, at, unit, curved, room[1, :n], active)
    fill(ones, 1.0)
    extent, largest = find_extent(problem, x, y, at, ones, room[3, :n])
    return verdict[4] and largest <= min(REMOTE * extent, _SHARP), verdict[:4]


@kernel
def search_box(
    problem: Problem,
    room: Vector,
    singles: Singles,
    noise: Singles,
    active: Active,
    effort: tuple[bool, int, int, int],
) -> tuple[int, int, Figures]:
    """Settle a flight's end and x0, and judge the lower. Returns the steps and the kind of face.

    `room` holds the end, x0, P's `profile_rows` if the flight is over, and then zeros. The first
    two become x and its multipliers.
    `effort` is whether there is an x0, the steps of a flight that has yet to be flown, the most
    sweeps, and the seed.
    """
    plain_loops()
    (has_x0, steps, most, seed), n, nothing = effort, len(problem.q), (0.0, 0.0, 0.0, 0.0)
    x, x0, diagonal, row_sum = room[0, :n], room[1, :n], room[2, :n], room[3, :n]
    for j in range(n):
        if not problem.ub[j] - problem.lb[j] < np.inf:
            return 0, NO_POINT, nothing
    if steps:
        profile_rows(problem.P, diagonal, row_sum)
        if not _fly_briefly(problem, room, singles, noise, steps, seed):
            return 0, NO_POINT, nothing
    value, sweeps, face = _settle(problem, diagonal, row_sum, x, room[4, :n], most)
    if has_x0:
        other = _settle(problem, diagonal, row_sum, x0, room[4, :n], most)
        if other[0] <= value:
            value, sweeps, face = other
            copy(x0, x)
    exact, figures = _check_kkt(problem, room, active)
    return steps + sweeps, face if exact else UNDECIDED, figures
