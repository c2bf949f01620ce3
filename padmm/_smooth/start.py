"""The first point at which f and its gradient are finite."""

import math

import numpy as np

from padmm._kernels.arrays import Vector
from padmm._run.endings import LimitReached, Proven
from padmm._run.monitor import Monitor
from padmm._smooth.objective import Objective, Sample
from padmm._smooth.region import Region

_INWARD = 1e-3  # of a variable's size


def first_sample(
    objective: Objective, region: Region, monitor: Monitor, x0: Vector, exact: bool = False
) -> Sample:
    """x0 is in the box. Unless it must be `exact`, it leaves limits on or beyond which f fails."""
    if (fence := objective.fence) is not None and not fence.admits(x0 := fence.entered(x0)):
        if (nearest := region.nearest_point(x0, monitor)) is None:
            raise ValueError("No point was found that meets the rows: pass a feasible x0.")
        fence.tolerate(x0 := nearest)
    if (at := objective.sample(x0)) is not None:
        return at
    if not exact and (on_bound := (x0 == region.lb) | (x0 == region.ub)).any():
        margin = on_bound * _INWARD * np.minimum(region.ub - region.lb, 1 + abs(x0))
        if (at := objective.sample(x0.clip(region.lb + margin, region.ub - margin))) is not None:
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
    lower, upper = region.lower, region.upper
    size = np.minimum(upper - lower, 1 + np.minimum(abs(lower), abs(upper)))
    for share in (_INWARD, _INWARD**2, 0.0):
        margin = share * np.where(size < math.inf, size, 0.0)
        try:
            x = region.between(lower + margin, upper - margin).nearest_point(x0, monitor)
        except Proven:
            continue
        except LimitReached:
            break
        if x is not None and (at := objective.sample(x)) is not None:
            return at
    return None
