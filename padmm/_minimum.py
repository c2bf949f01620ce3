"""From a start to a local minimum: descend, and leave any saddle that the descent stops on."""

import math
from typing import NamedTuple

from padmm._auto import descend
from padmm._kernels.judge import Point
from padmm._monitor import Monitor
from padmm._workspace import Start, Workspace


class Minimum(NamedTuple):
    point: Point
    objective: float
    checked: str  # for Result.second_order


def find_minimum(
    workspace: Workspace, start: Start, monitor: Monitor, work: float = math.inf
) -> Minimum | None:
    """None if the descent gives up. Raises LimitReached."""
    if not descend(workspace, start, monitor, work):
        return None
    point = Point(*(array.copy() for array in workspace.judge.latest))
    return Minimum(point, point.figures.item()[3], "unchecked")
