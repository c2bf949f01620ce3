"""The first point at which f and its gradient are finite."""

import math

import numpy as np

from padmm._kernels.arrays import Vector
from padmm._run.endings import LimitReached, Proven
from padmm._run.monitor import Monitor
from padmm._smooth.model.whole_qp import nearest_point
from padmm._smooth.objective import Objective, Sample
from padmm._smooth.region import Region

_INWARD = 1e-3  # of a variable's size


def first_sample(
    objective: Objective, region: Region, monitor: Monitor, x0: Vector, exact: bool = False
) -> Sample:
    """x0 is in the box. Unless it must be `exact`, it leaves limits on or beyond which f fails."""
    if (fence := objective.fence) is not None and not fence.admits(x0 := fence.entered(x0)):
        if (nearest := nearest_point(region, monitor, x0)) is None:
            raise ValueError("No point was found that meets the rows: pass a feasible x0.")
        fence.tolerate(x0 := nearest)
    if (at := objective.sample(x0)) is not None:
        return at
    if not exact and ((x0 == region.lb) | (x0 == region.ub)).any():
        inner = np.where(
            (x0 == region.lb) | (x0 == region.ub), x0.clip(*region.inside(x0, _INWARD)), x0
        )
        if (at := objective.sample(inner)) is not None:
            return at
    below, above = region.room(x0)
    on_edge = ((below >= 0) | (above <= 0))[region.n :].any()
    if not exact and on_edge and (at := inside_rows(objective, region, monitor, x0)):
        return at
    mend = "pass an x0 at which f and its gradient are finite"
    if not math.isfinite(value := objective.value(x0)):
        raise ValueError(f"fun(x0) is {value}: {mend}.")
    gradient = objective.gradient(x0)
    j = int(np.argmin(np.isfinite(gradient)))
    raise ValueError(f"The gradient at x0 is {gradient[j]} at index {j}: {mend}.")


def inside_rows(
    objective: Objective, region: Region, monitor: Monitor, x0: Vector
) -> Sample | None:
    """At the nearest point that keeps a distance from every limit, as log(b - Ax) needs."""
    n, lower, upper = region.n, region.lower, region.upper
    size = np.minimum(upper - lower, 1 + np.minimum(abs(lower), abs(upper)))
    for share in (_INWARD, _INWARD**2, 0.0):
        margin = share * np.where(size < math.inf, size, 0.0)
        low, high = lower + margin, upper - margin
        inner = region.problem._replace(lb=low[:n], ub=high[:n], row_lb=low[n:], row_ub=high[n:])
        try:
            x = nearest_point(Region(inner, monitor.options), monitor, x0)
        except Proven:
            continue
        except LimitReached:
            break
        if x is not None and (at := objective.sample(x)) is not None:
            return at
    return None
