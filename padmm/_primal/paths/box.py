"""The first minimum of a nonconvex QP with a finite box and no rows."""

import numpy as np

from padmm._kernels.arrays import Problem, Vector
from padmm._kernels.paths.box import fly_briefly, settle
from padmm._kernels.problem.spectrum import LANCZOS_STEPS, profile_rows
from padmm._kernels.rendezvous import ALONE
from padmm._primal.paths.paths import (
    FEWEST_FOR_PARTS,
    Paths,
    frame_box,
    new_layout,
    new_packs,
    noise_packs,
)
from padmm._run.monitor import Monitor

_STEPS, _BRIEF_STEPS = 40, 28
_SWEEPS, _LONGEST = 40, 2e7  # of settling, and its work, during which the clock is not read
_FACES = ("vertex", "convex", None)


def search_box(
    problem: Problem, x0: Vector | None, monitor: Monitor
) -> tuple[Vector, str | None] | None:
    """A point no higher than x0, and what rules out a saddle there, if anything does."""
    n, seed = len(problem.q), monitor.options.seed % 2**62
    if not (problem.ub - problem.lb).max() < np.inf or monitor.options.max_iter < 10 * _SWEEPS:
        return None
    room = np.zeros((8, max(n, 2 * LANCZOS_STEPS + 1)))
    x, diagonal, gradient, row_sum = room[0, :n], room[1, :n], room[2, :n], room[7, :n]
    profile_rows(problem.P, diagonal, row_sum)
    if x0 is not None:
        x[:] = x0
    if n < FEWEST_FOR_PARTS:
        monitor.check_clock()
        packs = new_packs(2 * n + 2), noise_packs()
        if not fly_briefly(problem, new_layout(problem), *packs, room, ALONE, _BRIEF_STEPS, seed):
            return None
        monitor.nit += _BRIEF_STEPS
    else:
        frame = frame_box(problem, x, diagonal, monitor)
        if (end := frame and Paths(problem, frame).fly(_STEPS, seed, monitor)) is None:
            return None
        x = end.x
    points = [x] if x0 is None else [np.minimum(np.maximum(x0, problem.lb), problem.ub), x]
    most = min(_SWEEPS, int(_LONGEST / len(problem.P.values)))
    ends = [(*settle(problem, diagonal, row_sum, x, gradient, most), x) for x in points]
    _, sweeps, face, x = min(ends, key=lambda end: end[0])
    monitor.nit += sweeps
    return x, _FACES[face]
