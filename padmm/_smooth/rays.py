"""The evidence for `unbounded`. No finite number of values can prove it of a general f."""

import math

from padmm._kernels.arrays import Vector
from padmm._primal.quasi_newton.step import RUNAWAY
from padmm._smooth.objective import Objective, Sample
from padmm._smooth.region import Region, top

_ABYSS = 1e150  # f this many times its first size below zero is about to overflow
_STEEP = 5e-3  # of the whole fall so far, for each factor e in x. -log(x) has 2e-2, and 1/x none.


def abyss(first: Sample) -> float:
    """An f below this is as good as -inf."""
    return -_ABYSS * max(1.0, abs(first.value))


def falling_ray(
    objective: Objective, region: Region, first: Sample, origin: Vector, at: Sample
) -> Vector | None:
    """The way from `origin` to `at`, if no limit blocks it and f falls along it to infinity."""
    if not (length := top(at.x - origin)):
        return None
    ray = (at.x - origin) / length
    ray *= abs(ray) > 1e-12
    if region.longest_step(origin, ray, 1e-10) < math.inf:
        return None
    if at.value < abyss(first):
        return ray
    x, value = at.x, at.value
    while True:
        x = region.moved(x, (math.e - 1) * (1 + top(x)) * ray)
        before, value = value, objective.value(x)
        if not before - value >= _STEEP * abs(first.value - before) or before == value:
            return None
        if top(x) >= RUNAWAY or value == -math.inf:
            return ray
