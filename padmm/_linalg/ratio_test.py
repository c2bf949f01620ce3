"""How far a point can go along a direction before a limit blocks it."""

import math

import numpy as np

from padmm._kernels.arrays import Vector


def moving_rows(
    rates: Vector, row_norm: Vector | float, direction: Vector, parallel: float
) -> Vector:
    """The rates A @ direction, with zero for a row that moves less than `parallel` of its terms."""
    return rates * (abs(rates) > parallel * row_norm * abs(direction).max())


def steps_to_limits(value: Vector, rate: Vector, lower: Vector, upper: Vector) -> Vector:
    """For each value, the step at which it meets a limit: 0 if it is past it, inf if none."""
    room = np.where(rate > 0, upper - value, value - lower).clip(0.0)
    return np.divide(room, abs(rate), out=np.full(len(rate), math.inf), where=rate != 0)
