"""From a start to a local minimum: descend, and leave any saddle that the descent stops on."""

import math
from functools import partial
from typing import NamedTuple

from padmm._checks.diagnosis import diagnose_ray
from padmm._checks.saddles import check_curvature, follow
from padmm._data.point import Point
from padmm._kernels.arrays import Model, Vector
from padmm._primal.protocol import Start
from padmm._primal.workspace import Workspace
from padmm._run.endings import Proven
from padmm._run.monitor import Monitor
from padmm._strategy.below_start import no_worse_than
from padmm._strategy.handover import descend, solve_auxiliary

_MOST_SADDLES = 200
_LEAST_CHECK = 3e5  # work; beyond it the check may take a third of the descent's


class Minimum(NamedTuple):
    point: Point
    checked: str  # for Result.second_order


def find_minimum(
    workspace: Workspace,
    start: Start,
    monitor: Monitor,
    work: float = math.inf,
    x0: Vector | None = None,
) -> Minimum | None:
    """A minimum no worse than x0, if that is given and feasible. None if the descent gives up.

    Raises LimitReached and Proven.
    """
    began, model = monitor.work, workspace.model
    point, is_minimum = _first_order_point(workspace, start, monitor, work, x0)
    saddles = 0
    while point is not None and not is_minimum:
        here = workspace.start_at(point.x, point.y)
        allowance = max(_LEAST_CHECK, (monitor.work - began) / 3)
        checked, direction = check_curvature(
            model, here.x, here.y, monitor.options.tol, monitor, allowance
        )
        if direction is None:
            return Minimum(point, checked)
        moved = _leave_saddle(model, here.x, direction, monitor)
        if moved is None or (saddles := saddles + 1) > _MOST_SADDLES:
            return None
        start, x0 = here._replace(x=moved), moved * model.column_scale
        lower, is_minimum = _first_order_point(workspace, start, monitor, work, x0)
        if lower is not None and not lower.objective < point.objective:
            return Minimum(point, checked)
        point = lower
    return point and Minimum(point, "convex" if workspace.convexity.proven else "inertia")


def _leave_saddle(model: Model, x: Vector, direction: Vector, monitor: Monitor) -> Vector | None:
    if (moved := follow(model, x, direction)) is not None:
        return moved
    if found := diagnose_ray(model, x, direction, monitor, partial(solve_auxiliary, monitor)):
        raise Proven(found.status, found.certificate, found.x)
    return follow(model, x, direction, parallel=0.0)  # a row does block it, but far away


def _first_order_point(
    workspace: Workspace, start: Start, monitor: Monitor, work: float, x0: Vector | None
) -> tuple[Point | None, bool]:
    """The point, and whether the descent has ruled out a saddle there."""
    if (arrival := descend(workspace, start, monitor, work)) is None:
        return None, False
    workspace.make_room()
    point = arrival.point
    if x0 is None or workspace.convexity.proven:
        return point, arrival.rules_out_saddle
    lower = no_worse_than(x0, point, workspace, monitor)
    return lower, lower is point and arrival.rules_out_saddle
