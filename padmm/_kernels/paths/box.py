"""The search in a finite box with no rows, where every coordinate step descends.

That needs no scaling, multipliers or epochs, which on a small problem cost more than the steps.
"""

import numpy as np

from padmm._kernels.arrays import Csr, Problem, Vector, clip
from padmm._kernels.compiler.jit import kernel
from padmm._kernels.compiler.lanes import plain_loops, signed
from padmm._kernels.paths.flight import Flight, fly
from padmm._kernels.paths.layout import Layout, Singles, find_middle, lay_out, weigh
from padmm._kernels.problem.spectrum import LANCZOS_STEPS, lowest_curvature
from padmm._kernels.rendezvous import Rendezvous
from padmm._kernels.sparse import add_row, row_dot

VERTEX, CONVEX_FACE, UNDECIDED = range(3)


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


@kernel
def fly_briefly(
    problem: Problem,
    layout: Layout,
    packs: Singles,
    noise: Singles,
    room: Vector,
    alone: Rendezvous,
    steps: int,
    seed: int,
) -> bool:
    """A whole flight, where its Python would take longer than its steps. False if P seems convex.

    `room` has seven rows: x0, which becomes the lowest end, P's diagonal, and then zeros.
    """
    plain_loops()
    n, zero, last, none = len(problem.q), signed(0), signed(LANCZOS_STEPS), packs[:0]
    x, unit, weight, band = room[0, :n], room[2, :n], room[3, :n], room[6, : 2 * last + 1]
    find_middle(problem.lb, problem.ub, room[1], x, unit)
    energy = weigh(problem.P, unit, weight)
    energy *= -lowest_curvature(
        problem.P, weight, room[4, :n], room[5, :n], band, zero, last, alone, zero
    )
    if not 0.0 < energy < np.inf:
        return False
    lay_out(problem, x, unit, energy, layout)
    flight = Flight(packs[:n], packs[n : 2 * n], none, none, none, packs[2 * n :], none, noise)
    fly(layout, flight, zero, steps, steps, seed)
    lowest = zero
    for lane in range(packs.shape[1]):
        lowest = lane if flight.sums[1, lane] < flight.sums[1, lowest] else lowest
    for j in range(n):
        x[j] = clip(x[j] + unit[j] * packs[j, lowest], problem.lb[j], problem.ub[j])
    return bool(abs(flight.sums[1, lowest]) < np.inf)


@kernel
def settle(
    problem: Problem, diagonal: Vector, row_sum: Vector, x: Vector, gradient: Vector, most: int
) -> tuple[float, int, int]:
    """Minimise in each coordinate in turn. Returns f, the sweeps, and the kind of x's face.

    A variable is held if its bound has a clear multiplier. Gershgorin judges the others.
    """
    plain_loops()
    P, lb, ub, n = problem.P, problem.lb, problem.ub, len(x)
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
