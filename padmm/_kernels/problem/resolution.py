"""The residuals of a point with the origin moved to it, in units that come from the problem.

The customary residuals divide by terms that grow with the distance from the origin, and by a 1 in
the caller's units. These depend on neither, and leave out what rounding accounts for.
"""

from typing import NamedTuple

import numpy as np

from padmm._kernels.arrays import Problem, Vector
from padmm._kernels.compiler.jit import inline, inner, kernel
from padmm._kernels.compiler.lanes import plain_loops
from padmm._kernels.problem.exactness import ROUNDING
from padmm._kernels.problem.residuals import Products
from padmm._kernels.problem.units import Sizes, Units, sizes_at, tallied, typical

_SPAN = 6.0  # residuals are measured against this many typical lengths and forces
_PUSHING = 1e-3  # of the typical force
_LEAST_LENGTH = 1e-3  # of x's size, or of the caller's 1 if that is less
_NEAR_ZERO = 1e-6  # of the caller's 1: a smaller x may be on its way to 0, and gives no length
_OWN_SHARE = 1e-3  # an equation whose own terms are tiny may still miss by this share of the usual


class Resolution(NamedTuple):
    primal: float
    dual: float
    gap: float
    length: float  # the problem's, in its own units
    force: float

    @property
    def error(self) -> float:
        return max(self.primal, self.dual, self.gap)


@inline
def _limit_at(
    problem: Problem, x: Vector, y: Vector, at: Products, k: int
) -> tuple[float, float, float]:
    """The multiplier of variable or row k, and the distances down and up to its limits."""
    if k < len(x):
        return -(at.Px[k] + problem.q[k] + at.Aty[k]), x[k] - problem.lb[k], problem.ub[k] - x[k]
    i = k - len(x)
    return y[i], at.Ax[i] - problem.row_lb[i], problem.row_ub[i] - at.Ax[i]


@inner
def _own_length(
    problem: Problem, x: Vector, y: Vector, at: Products, units: Units, sizes: Sizes
) -> float:
    """The least of three: the typical room to a limit that does not push, the typical distance at
    which the limits hold x from where P would take it, and the size of x."""
    plain_loops()
    rooms, most = (0.0, 0.0), max(sizes.value, _NEAR_ZERO * sizes.one)
    for k in range(len(units.length)):
        multiplier, below, above = _limit_at(problem, x, y, at, k)
        room = max(min(below, above), 0.0) / units.length[k]
        push = abs(multiplier) * units.length[k]
        if push <= max(_PUSHING * sizes.force, room * sizes.curvature) and room <= 2.0 * most:
            rooms = tallied(rooms, room)
    found = typical(rooms) or np.inf
    if sizes.curvature > 0.0:
        found = min(found, sizes.force / sizes.curvature)
    least = _LEAST_LENGTH * min(most, sizes.one)
    return min(max(found, least), most) if found < np.inf else least


@kernel
def resolve(
    problem: Problem, x: Vector, y: Vector, at: Products, units: Units
) -> tuple[float, float, float, float, float]:
    """The fields of a `Resolution`. Of the problem's matrices nothing is read."""
    plain_loops()
    n, sizes = len(x), sizes_at(problem, x, at, units)
    length = _own_length(problem, x, y, at, units, sizes)
    force = sizes.force + sizes.curvature * length
    primal = dual = gap = 0.0
    for k in range(len(units.length)):
        multiplier, below, above = _limit_at(problem, x, y, at, k)
        unit = units.length[k]
        room, reach = above if multiplier > 0.0 else below, _SPAN * length * unit
        if k < n:
            terms = at.column_terms[k] + abs(problem.q[k])
            push = abs(multiplier) - ROUNDING * (terms + 0.02 * sizes.terms / unit)
            usual = _SPAN * sizes.force / unit + units.curvature[k] * reach
            own = abs(at.Px[k] + problem.q[k])
            size = own + min(usual, terms + _OWN_SHARE * force / unit) + 1e-6 * force / unit
            room -= ROUNDING * abs(x[k])
        else:
            terms = at.row_terms[k - n]
            blur = ROUNDING * (terms + 0.02 * sizes.value * unit)
            primal = max(
                primal, (-min(below, above) - blur) / min(reach, terms + 30 * _OWN_SHARE * reach)
            )
            push, size = abs(multiplier), abs(multiplier) + _SPAN * force / unit
            room = room - blur if below + above > 0.0 else 0.0
        if push > 0.0 and room < reach:
            gap = max(gap, min(push / size, 1.0) * room / reach)
        elif push > 0.0:
            dual = max(dual, push / size)
    return primal, dual, gap, length, force
