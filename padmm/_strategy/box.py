"""The first minimum of a nonconvex QP with a finite box and no rows."""

import numpy as np

from padmm._data.point import Point
from padmm._data.result import Result
from padmm._kernels.paths.box import NO_POINT, ROOM, SINGLES, UNDECIDED, VERTEX, search_box
from padmm._kernels.problem.exactness import SAFETY
from padmm._kernels.problem.spectrum import LANCZOS_STEPS, profile_rows
from padmm._primal.paths import FEWEST_FOR_PARTS, Paths, frame_box, noise_packs
from padmm._strategy.request import Request

_STEPS, _BRIEF_STEPS = 40, 28
_SWEEPS, _LONGEST = 40, 2e7  # of settling, and its work, during which the clock is not read


def by_flight(request: Request) -> Result | None:
    """One flight, whose end exact coordinate steps settle. It is no higher than x0."""
    problem, monitor, x0 = request.problem, request.monitor, request.x
    options = monitor.options
    wanted = request.explores and options.automatic and options.max_iter >= 10 * _SWEEPS
    if len(problem.row_lb) or not wanted:
        return None
    n, entries, seed = len(problem.q), len(problem.P.values), options.seed % 2**62
    if (is_long := n >= FEWEST_FOR_PARTS) and not (problem.ub - problem.lb).max() < np.inf:
        return None
    if not (request.nonconvex or request.workspace.set_up(monitor).concavity):
        return None
    monitor.check_clock()
    room = np.zeros((ROOM, max(n + 1, 2 * LANCZOS_STEPS + 1)))
    if x0 is not None:
        room[1, :n] = x0
    if is_long:
        profile_rows(problem.P, diagonal := room[2, :n], room[3, :n])
        frame = frame_box(problem, room[1, :n], diagonal, monitor)
        if (end := frame and Paths(problem, frame).fly(_STEPS, seed, monitor)) is None:
            return None
        room[0, :n] = end.x
    singles = np.zeros(0 if is_long else SINGLES * (n + 2) + entries, np.float32)
    most, active = min(_SWEEPS, int(_LONGEST / entries)), np.empty(n, np.int8)
    effort = x0 is not None, 0 if is_long else _BRIEF_STEPS, most, seed
    steps, face, figures = search_box(problem, room, singles, noise_packs(), active, effort)
    if face == NO_POINT:
        return None
    monitor.nit += steps
    x, none = room[0, :n], room[0, :0]
    point = Point(x, none, room[1, :n], none, active, *figures, face != UNDECIDED)
    if monitor.report_due():
        request.x = x
        monitor.report(point, "sweep")
    if point.exact and point.error <= SAFETY * options.tol:
        return request.found(point, "vertex" if face == VERTEX else "convex")
    request.x, request.y, request.explores = x.copy(), np.empty(0), False
    return None
