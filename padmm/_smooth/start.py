"""The first point at which f and its gradient are finite."""

import math

import numpy as np

from padmm._kernels.arrays import Vector
from padmm._smooth.objective import Objective, Sample
from padmm._smooth.region import Region

_INWARD = 1e-3  # of a variable's size


def first_sample(objective: Objective, region: Region, x0: Vector, exact: bool = False) -> Sample:
    """x0 is in the box. Unless it must be `exact`, it leaves bounds on which f is undefined."""
    if (at := objective.sample(x0)) is not None:
        return at
    if not exact and ((x0 == region.lb) | (x0 == region.ub)).any():
        inner = np.where(
            (x0 == region.lb) | (x0 == region.ub), x0.clip(*region.inside(x0, _INWARD)), x0
        )
        if (at := objective.sample(inner)) is not None:
            return at
    mend = "pass an x0 at which f and its gradient are finite"
    if not math.isfinite(value := objective.value(x0)):
        raise ValueError(f"fun(x0) is {value}: {mend}.")
    gradient = objective.gradient(x0)
    j = int(np.argmin(np.isfinite(gradient)))
    raise ValueError(f"The gradient at x0 is {gradient[j]} at index {j}: {mend}.")
