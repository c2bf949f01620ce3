"""From a start to a local minimum: descend, and leave any saddle that the descent stops on."""

import math
from functools import partial
from typing import NamedTuple

from padmm._auto import descend, solve_auxiliary
from padmm._curvature import check_curvature, follow
from padmm._diagnosis import diagnose_ray
from padmm._kernels.arrays import Model, Vector
from padmm._kernels.judge import Point
from padmm._monitor import Monitor
from padmm._monotone import no_worse_than
from padmm._proof import Proven
from padmm._workspace import Start, Workspace, copy_of, objective_of

_MOST_SADDLES = 200
_LEAST_CHECK = 3e5  # work; beyond it the check may take a third of the descent's


class Minimum(NamedTuple):
    point: Point
    objective: float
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
    began = monitor.work
    if (point := _first_order_point(workspace, start, monitor, work, x0)) is None:
        return None
    model, saddles = workspace.model, 0
    while not workspace.face_is_convex:
        workspace.make_room()
        here = workspace.start_at(point.x, point.y)
        allowance = max(_LEAST_CHECK, (monitor.work - began) / 3)
        checked, direction = check_curvature(
            model, here.x, here.y, monitor.options.tol, monitor, allowance
        )
        if direction is None:
            return Minimum(point, objective_of(point), checked)
        moved = _leave_saddle(model, here.x, direction, monitor)
        if moved is None or (saddles := saddles + 1) > _MOST_SADDLES:
            return None
        x0 = moved * model.column_scale
        lower = _first_order_point(workspace, here._replace(x=moved), monitor, work, x0)
        if lower is None:
            return None
        if not objective_of(lower) < objective_of(point):
            return Minimum(point, objective_of(point), checked)
        point = lower
    return Minimum(
        point, objective_of(point), "convex" if workspace.convexity.proven else "inertia"
    )


def _leave_saddle(model: Model, x: Vector, direction: Vector, monitor: Monitor) -> Vector | None:
    if (moved := follow(model, x, direction)) is not None:
        return moved
    if found := diagnose_ray(model, x, direction, monitor, partial(solve_auxiliary, monitor)):
        raise Proven(found.status, found.certificate, found.x)
    return follow(model, x, direction, parallel=0.0)  # a row does block it, but far away


def _first_order_point(
    workspace: Workspace, start: Start, monitor: Monitor, work: float, x0: Vector | None
) -> Point | None:
    if not descend(workspace, start, monitor, work):
        return None
    point = copy_of(workspace.judge.latest)
    if x0 is None or workspace.convexity.proven:
        return point
    return no_worse_than(x0, point, workspace, monitor)
