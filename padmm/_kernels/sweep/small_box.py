"""Several gradual starts on a small QP with a finite box and no rows, in one call.

Without rows every point is feasible and every coordinate step descends, so the sweep needs no
scaling, multipliers or epochs. On such a problem those cost more than the sweeps themselves.
"""

import numpy as np

from padmm._kernels.arrays import Problem, Vector, clip, copy
from padmm._kernels.compiler.jit import inner, kernel
from padmm._kernels.compiler.lanes import signed
from padmm._kernels.problem.spectrum import LANCZOS_STEPS, lowest_curvature, noise, profile_rows
from padmm._kernels.rendezvous import Rendezvous
from padmm._kernels.sparse import add_row

ATTEMPTS = 7  # the first goes straight down from x0
STAGES = 24  # of one sweep each
MOST_SWEEPS = 40  # after them
VERTEX, CONVEX_FACE, UNDECIDED = range(3)
ROOM = 6  # vectors


@inner
def _sweep(problem: Problem, diagonal: Vector, room: Vector, level: float) -> float:
    """Minimise f + level * Σ weight_j (x_j - z_j)² / 2 in each coordinate. Returns the top move."""
    x, gradient, z, weight, longest = room[0], room[1], room[2], room[3], 0.0
    for j in range(len(x)):
        prox = level * weight[j]
        slope, curvature = gradient[j] + prox * (x[j] - z[j]), max(diagonal[j] + prox, 1e-300)
        new = clip(x[j] - slope / curvature, problem.lb[j], problem.ub[j])
        if new != x[j]:
            add_row(problem.P, j, new - x[j], gradient)
            longest = max(longest, abs(new - x[j]) / (1.0 + abs(new)))
            x[j] = new
    return longest


@inner
def _concavity(problem: Problem, room: Vector, band: Vector, alone: Rendezvous) -> float:
    """As in `Convexity`; 0 for an infinite box. Leaves P's diagonal and row sums in `room`."""
    for j in range(len(problem.lb)):
        if not problem.ub[j] - problem.lb[j] < np.inf:
            return 0.0
    if profile_rows(problem.P, room[4], room[5]):
        return 0.0
    zero, last = signed(0), signed(LANCZOS_STEPS)
    return -lowest_curvature(problem.P, room[5], room[0], room[1], band, zero, last, alone, zero)


@kernel
def search_box(
    problem: Problem, seed: int, room: Vector, band: Vector, alone: Rendezvous, best: Vector
) -> tuple[int, int]:
    """Replace `best` by the lowest of the minima found. Returns the sweeps and the kind of face.

    There are no sweeps unless the box is finite and P indefinite. `room` is (ROOM, n) workspace,
    and `band` and `alone` are for `lowest_curvature`.
    """
    diagonal, row_sum, n = room[4], room[5], len(best)
    concavity = _concavity(problem, room, band, alone)
    if not concavity > 0.0:
        return 0, UNDECIDED
    x, gradient, z, weight = room[0], room[1], room[2], room[3]
    mean_sum = 0.0
    for j in range(n):
        x[j], gradient[j], z[j], weight[j] = 0.0, problem.q[j], 0.0, 0.0
        mean_sum += row_sum[j] / n
    for j in range(n):
        x[j] = clip(best[j], problem.lb[j], problem.ub[j])
        add_row(problem.P, j, x[j], gradient)
    lowest, sweeps, face = np.inf, 0, UNDECIDED
    for attempt in range(ATTEMPTS):
        spread = 1e-3 if attempt <= 2 else 0.3
        for j in range(n):
            lower, upper = problem.lb[j], problem.ub[j]
            z[j] = 0.5 * (lower + upper + spread * noise(attempt * n + j, seed) * (upper - lower))
            weight[j] = row_sum[j] if attempt % 2 else mean_sum
        for stage in range(STAGES if attempt else 0, -MOST_SWEEPS, -1):
            sweeps += 1
            move = _sweep(problem, diagonal, room, concavity * (max(stage, 0) / STAGES) ** 2)
            if stage <= 0 and move < 1e-13:
                break
        objective = 0.0
        for j in range(n):
            objective += 0.5 * x[j] * (gradient[j] + problem.q[j])
        if attempt == 0 or objective < lowest - 1e-9 * abs(lowest):
            lowest, face = objective, _classify_face(problem, diagonal, row_sum, room)
            copy(x, best)
    return sweeps, face


@inner
def _classify_face(problem: Problem, diagonal: Vector, row_sum: Vector, room: Vector) -> int:
    """A variable is held if its bound has a clear multiplier. Gershgorin judges the others."""
    x, gradient, loose, P, face = room[0], room[1], room[2], problem.P, VERTEX
    for j in range(len(x)):
        clear = 1e-5 * (row_sum[j] * (problem.ub[j] - problem.lb[j]) + abs(problem.q[j]))
        held = (x[j] == problem.lb[j] and gradient[j] > clear) or (
            x[j] == problem.ub[j] and gradient[j] < -clear
        )
        loose[j] = not held and problem.lb[j] < problem.ub[j]
    for j in range(len(x)):
        if loose[j]:
            total = 0.0
            for k in range(P.starts[j], P.starts[j + 1]):
                total += abs(P.values[k]) * loose[P.columns[k]]
            face = max(face, CONVEX_FACE if 2.0 * diagonal[j] >= total else UNDECIDED)
    return face
