"""The cold solve of a small nonconvex QP with a finite box and no rows."""

import numpy as np

from padmm._kernels.arrays import Problem, Vector
from padmm._kernels.problem.spectrum import LANCZOS_STEPS
from padmm._kernels.rendezvous import ALONE
from padmm._kernels.sweep.small_box import ATTEMPTS, MOST_SWEEPS, ROOM, STAGES, search_box
from padmm._run.monitor import Monitor

_LARGEST = 20_000  # nonzeros of P, or ten times the variables: about a millisecond in all
_FACES = ("vertex", "convex", None)


def search_small_box(problem: Problem, x: Vector, monitor: Monitor) -> tuple[bool, str | None]:
    """Whether the problem is of this kind. If so, x is moved to the lowest point found, and the
    second value says what rules out a saddle there, if anything does."""
    n, options = len(x), monitor.options
    if len(problem.row_lb) or max(len(problem.P.values), 10 * n) > _LARGEST:
        return False, None
    if options.max_iter < ATTEMPTS * (STAGES + MOST_SWEEPS):
        return False, None
    monitor.check_clock()
    room, band = np.empty((ROOM, n)), np.empty(2 * LANCZOS_STEPS + 1)
    sweeps, face = search_box(problem, options.seed % 2**62, room, band, ALONE, x)
    monitor.nit += sweeps
    return sweeps > 0, _FACES[face]
