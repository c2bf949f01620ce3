"""The first minimum of a nonconvex QP with a finite box and no rows."""

import numpy as np

from padmm._kernels.arrays import Problem, Vector
from padmm._kernels.paths.box import MOST_SWEEPS, settle
from padmm._kernels.problem.spectrum import profile_rows
from padmm._primal.paths.paths import Paths, frame_box
from padmm._run.monitor import Monitor

_STEPS = 50
_FACES = ("vertex", "convex", None)


def is_plainly_nonconvex_box(problem: Problem) -> bool:
    """Whether some variable that is in P has no curvature of its own."""
    if len(problem.row_lb):
        return False
    diagonal, row_sum = np.empty((2, len(problem.q)))
    return not profile_rows(problem.P, diagonal, row_sum) and bool(row_sum[diagonal <= 0].any())


def search_box(
    problem: Problem, x0: Vector | None, monitor: Monitor
) -> tuple[Vector, str | None] | None:
    """A point no higher than x0, and what rules out a saddle there, if anything does."""
    n, options = len(problem.q), monitor.options
    if not np.isfinite(problem.ub - problem.lb).all() or options.max_iter < 10 * MOST_SWEEPS:
        return None
    diagonal, row_sum, gradient = np.empty((3, n))
    profile_rows(problem.P, diagonal, row_sum)
    frame = frame_box(problem, np.zeros(n) if x0 is None else x0, diagonal, monitor)
    end = frame and Paths(problem, frame).fly(_STEPS, options.seed % 2**62, monitor)
    if end is None:
        return None
    points = [end.x] if x0 is None else [x0.clip(problem.lb, problem.ub), end.x]
    ends = [(*settle(problem, diagonal, row_sum, x, gradient), x) for x in points]
    monitor.nit += sum(end[1] for end in ends)
    _, _, face, x = min(ends, key=lambda end: end[0])
    return x, _FACES[face]
