"""The test for `solved`: the residuals with the origin at the point, in the problem's own units.

The customary residuals divide by terms that grow with the distance from the origin, and by a 1 in
the caller's units. These divide by the problem's length and force, and leave out rounding.
"""

import numpy as np

from padmm._kernels.arrays import Problem, Vector, clip
from padmm._kernels.compiler.jit import inline, inner, kernel
from padmm._kernels.compiler.lanes import plain_loops
from padmm._kernels.problem.exactness import ROUNDING, Active, find_extent, within_rounding
from padmm._kernels.problem.residuals import Products
from padmm._kernels.problem.units import Sizes, Units, sizes_at, spill, tallied, typical

_SPAN = 6.0  # residuals are measured against this many typical lengths and forces
_SMALL = 1e-3  # a share that hardly counts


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
    problem: Problem, x: Vector, y: Vector, at: Products, units: Units, sizes: Sizes, most: float
) -> float:
    """The lesser of the typical room to a limit that does not push, and the typical distance at
    which the limits hold x from where P would take it."""
    plain_loops()
    rooms = holds = (0.0, 0.0)
    for k in range(len(units.length)):
        (multiplier, below, above), unit = _limit_at(problem, x, y, at, k), units.length[k]
        room, push = max(min(below, above), 0.0) / unit, abs(multiplier) * unit
        if push <= max(_SMALL * sizes.force, room * sizes.curvature) and room <= 2.0 * most:
            rooms = tallied(rooms, room)
        if k < len(x) and units.curvature[k] > 0.0:
            holds = tallied(holds, abs(at.Px[k] + problem.q[k]) / (units.curvature[k] * unit))
    found = min(typical(rooms) or np.inf, typical(holds) if sizes.curvature > 0.0 else np.inf)
    least = _SMALL * min(most, sizes.one)  # a problem without limits has no length of its own
    return clip(found, least, most) if found < np.inf else least


@kernel
def resolve(
    problem: Problem, x: Vector, y: Vector, at: Products, units: Units, active: Active
) -> tuple[bool, tuple[float, float, float, float, float, float, float, float]]:
    """Whether rounding accounts for every residual, and the fields of a `Resolution`.

    Of the problem's matrices nothing is read. The terms in `at` become those that rounding has.
    """
    plain_loops()
    n, sizes = len(x), sizes_at(problem, x, at, units)
    extent, largest = find_extent(problem, x, y, at, units.length, units.curvature)
    top = 0.0
    for j in range(n):
        top = max(top, abs(x[j]))
    largest = max(largest, top / units.longest)
    zero = _SMALL * _SMALL * sizes.one  # a smaller x may be on its way to 0
    extent = max(extent, zero)
    length = _own_length(problem, x, y, at, units, sizes, clip(sizes.value, zero, extent))
    force = sizes.force + sizes.curvature * length
    share = min(extent / (_SMALL * _SMALL * largest), 1.0)  # further out, x buys no more rounding
    primal = dual = gap = net = 0.0
    worth = _SPAN * _SPAN * length * force  # of the objective, over a few lengths
    for k in range(len(units.length)):
        (multiplier, below, above), unit = _limit_at(problem, x, y, at, k), units.length[k]
        room, reach = above if multiplier > 0.0 else below, _SPAN * length * unit
        if k < n:
            terms, slope = at.column_terms[k] + abs(problem.q[k]), abs(at.Px[k] + problem.q[k])
            at.column_terms[k] = share * (at.column_terms[k] + spill(sizes, unit, True))
            push = abs(multiplier) - ROUNDING * (at.column_terms[k] + abs(problem.q[k]))
            usual, faint = _SPAN * sizes.force / unit + units.curvature[k] * reach, force / unit
            size = slope + min(usual, terms + _SMALL * faint) + _SMALL * _SMALL * faint
            blur, span = ROUNDING * share * abs(x[k]), min(abs(x[k]), reach)
            worth += (slope + units.curvature[k] * span) * span
        else:
            terms = at.row_terms[k - n]
            at.row_terms[k - n] = share * (terms + spill(sizes, unit, False))
            blur = ROUNDING * at.row_terms[k - n]
            primal = max(primal, (-min(below, above) - blur) / min(reach, terms + 0.03 * reach))
            push, size = abs(multiplier), abs(multiplier) + _SPAN * force / unit
        room -= clip(room, -blur, blur)
        if push > 0.0 and room < reach:
            gap, net = max(gap, min(push / size, 1.0) * room / reach), net + push * room
        elif push > 0.0:
            beyond = abs(x[k] if k < n else at.Ax[k - n]) - extent * unit
            dual, net = max(dual, push / size), net + push * clip(beyond, 0.0, room)
    gap = max(gap, abs(net) / worth) if net != 0.0 else gap
    exact = within_rounding(problem, x, y, at, active)
    return exact, (primal, dual, gap, length, force, extent, largest / extent, top)
