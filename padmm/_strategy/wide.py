"""A large dense P with few rows is solved where it lies, by the primal active-set method."""

import numpy as np

from padmm._data.matrices import to_scipy
from padmm._data.result import Result, Status
from padmm._kernels.arrays import Problem, Vector
from padmm._primal.dense.curvature import Curvature, is_wide
from padmm._primal.dense.free_set import FreeSet
from padmm._run.endings import LimitReached, interrupted
from padmm._run.monitor import Monitor

Start = tuple[Vector | None, Vector | None]


def suitable(P: Vector, m: int) -> Curvature | None:
    """None unless the step applies to this P with m rows."""
    curvature = Curvature(P)
    return curvature if is_wide(len(P), m, curvature.nonzeros) and curvature.looks_convex else None


def wide_curvature(problem: Problem) -> Curvature | None:
    """The same for compressed rows. With no zero in them, their values are the dense matrix."""
    n, m, values = len(problem.q), len(problem.row_lb), problem.P.values
    if not is_wide(n, m, len(values)):
        return None
    return suitable(
        values.reshape(n, n) if len(values) == n * n else to_scipy(problem.P, n).toarray(), m
    )


def solve_wide(
    curvature: Curvature, problem: Problem, x0: Vector | None, y0: Vector | None, monitor: Monitor
) -> Result | Start:
    """The result, or else where the general method should begin. `problem.P` is not read."""
    if monitor.options.starts > 1 and not curvature.is_convex:
        return x0, y0
    with np.errstate(all="ignore"):
        step = FreeSet(curvature, problem, monitor)
        try:
            point = step.solve(x0, y0)
        except LimitReached as limit:
            return monitor.result(step.measure(), limit.status)
        except KeyboardInterrupt as interrupt:
            interrupted(interrupt, monitor.result(step.measure(), Status.STOPPED))
            raise
        if point is None:
            return x0, y0
        if not point.exact or point.remote:
            monitor.work += len(point.x) ** 3  # which the exact finish may spend again
            return point.x, point.y
        if (checked := step.second_order(point)) is None:
            return x0, y0
        point = step.with_doubt(point)
    return monitor.result(point, Status.SOLVED, second_order=checked)
