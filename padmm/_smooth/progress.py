"""The ranges that a descent has covered, and a step measured against them."""

from typing import NamedTuple

import numpy as np

from padmm._data.operators import typical
from padmm._kernels.arrays import Vector
from padmm._kernels.smooth.progress import BLUR, HIGHEST, LOWEST, STEEPEST, follow
from padmm._smooth.objective import Sample

NOISE = 1e-13  # in f, against its size
DIFFERENCE = 1e-6  # of a variable's size: the move for a difference of gradients
SETTLED = 10.0  # times tol: the share of its way that a variable may have left
_BLUR = 2e-15  # of a slope's terms


class ModelStep(NamedTuple):
    """To the minimum of a quadratic model of f, with Hessian B."""

    d: Vector
    multipliers: Vector  # (n + m,) zero unless the step ends on that limit
    force: Vector  # B d, which is what the multipliers leave of the gradient


class Review(NamedTuple):
    """What is known of a step d from x before f is asked."""

    slope: float  # g'd
    curvature: float  # d'Bd
    length: float  # the largest |d_j|
    worth: float  # twice the objective that the rows' violation at x buys
    move_error: float  # the largest share of its way that a variable has left
    slope_error: float  # the largest share of its steepest slope that is left on a variable
    error: float  # the larger of the two, or 0 if every slope is down to its rounding
    doubt: float  # the most by which a variable that is far from settled may be off
    doubted: int  # that variable
    lands: bool  # whether a variable reaches a bound


class Track:
    """`size` is 1 + the largest |x_j| at the last point, and `terms` is |g|'|x| there."""

    def __init__(self, first: Sample) -> None:
        self.marks = np.zeros((4, len(first.x)))
        self.marks[LOWEST : HIGHEST + 1] = first.x
        self.follow(first)

    def follow(self, at: Sample) -> None:
        self.size, self.terms = follow(self.marks, at.x, at.gradient)

    @property
    def span(self) -> Vector:
        return self.marks[HIGHEST] - self.marks[LOWEST]

    @property
    def steepest(self) -> Vector:
        return self.marks[STEEPEST]

    def usual_curvature(self, g: Vector, Aty: Vector, units: Vector) -> Vector:
        """For each variable, a force over its way.

        Where the limits leave no interior, A'y grows without end and says nothing.
        """
        ways, forces = self.span / units, abs(g) * units
        forces += np.minimum(abs(Aty) * units, forces.max())
        found = (forces + 1e-2 * forces.mean()) / (ways + 1e-2 * typical(ways)) / units**2
        return np.where(found > 0, found, found.max() or 1.0)

    def allow_for(self, terms: Vector, gradient: Vector) -> None:
        """A slope that is a sum of terms of this size can vanish only to their rounding."""
        self.marks[BLUR] = _BLUR * (terms + abs(gradient))
