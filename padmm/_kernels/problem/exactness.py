"""Whether a point is a solution to rounding, which limits it rests on, and how far out it lies.

Each equation is measured against its own terms. Those grow with x, so a point far beyond the
data's extent is no answer as it stands. Of the problem's matrices nothing is read.
"""

import numpy as np
from numpy.typing import NDArray

from padmm._kernels.arrays import Problem, Vector, clip
from padmm._kernels.compiler.jit import exact_inner, exact_kernel, inline
from padmm._kernels.compiler.lanes import plain_loops
from padmm._kernels.problem.residuals import Products, residuals, unit_at

Active = NDArray[np.int8]  # (n + m,) -1 on the lower limit, 1 on the upper, else 0

SAFETY = 0.98  # on `tol`, which leaves room for a checker whose sums round differently
ROUNDING = 2e-14  # of a sum, relative to the sum of its absolute terms
REMOTE = 100.0  # times the data's extent


@inline
def _side(on_lower: bool, on_upper: bool, multiplier: float) -> int:
    return 1 if on_upper and (multiplier > 0.0 or not on_lower) else -1 if on_lower else 0


@exact_inner
def within_rounding(problem: Problem, x: Vector, y: Vector, at: Products, active: Active) -> bool:
    """Whether the KKT conditions hold to the rounding of their terms. Fills `active`."""
    n, exact = len(x), True
    for j in range(n):
        force = -(at.Px[j] + problem.q[j] + at.Aty[j])
        side = active[j] = _side(x[j] == problem.lb[j], x[j] == problem.ub[j], force)
        blur = ROUNDING * (at.column_terms[j] + abs(problem.q[j]))
        exact &= side * force > 0.0 or abs(force) <= blur
    for i in range(len(y)):
        below, above = at.Ax[i] - problem.row_lb[i], problem.row_ub[i] - at.Ax[i]
        blur = ROUNDING * at.row_terms[i]
        equation = problem.row_lb[i] == problem.row_ub[i]
        side = active[n + i] = _side(below <= blur or equation, above <= blur or equation, y[i])
        exact &= min(below, above) >= -blur and (y[i] == 0.0 or side * y[i] > 0.0)
    return exact


@inline
def _held_at(value: float, multiplier: float, lower: float, upper: float) -> float:
    """The limit that holds a value, or else the one that keeps it from zero."""
    limit = upper if multiplier > 0.0 else lower
    holds = multiplier != 0.0 and REMOTE * abs(limit - value) <= abs(value)
    return limit if holds else clip(0.0, lower, upper)


@exact_inner
def find_extent(
    problem: Problem, x: Vector, y: Vector, at: Products, length: Vector, curvature: Vector
) -> tuple[float, float]:
    """The data's extent and the largest entry of x, in units of `length`.

    The extent is the norm of what P and the limits that hold see of x: those limits, the part of Px
    that q balances, and x'Px over q. No move along a flat direction changes any of these.
    """
    plain_loops()
    n, squares, slopes, cost, energy, largest = len(x), 0.0, 0.0, 0.0, 0.0, 0.0
    for j in range(n):
        q, Px, inverse = problem.q[j], at.Px[j], 1.0 / length[j]
        limit = _held_at(x[j], -(Px + q + at.Aty[j]), problem.lb[j], problem.ub[j]) * inverse
        squares, largest = squares + limit * limit, max(largest, abs(x[j]) * inverse)
        slopes, cost = slopes + (q * length[j]) * (q * length[j]), cost + q * x[j]
        if curvature[j] > 0.0:
            bent = min(abs(Px), abs(q)) / curvature[j] * inverse
            squares += bent * bent
            energy += x[j] * Px - ROUNDING * abs(x[j]) * at.column_terms[j]
    for i in range(len(y)):
        limit = _held_at(at.Ax[i], y[i], problem.row_lb[i], problem.row_ub[i]) / length[n + i]
        squares += limit * limit
    deflection = clip(energy, 0.0, abs(cost)) / np.sqrt(slopes) if slopes > 0.0 else 0.0
    return np.sqrt(squares + deflection * deflection), largest


@exact_kernel
def assess(
    problem: Problem,
    x: Vector,
    y: Vector,
    at: Products,
    unit: float,
    curved: bool,
    bound_multipliers: Vector,
    active: Active,
) -> tuple[float, float, float, float, bool]:
    """`residuals`, then `within_rounding`. `curved` says that P is not zero."""
    unit = unit_at(problem, at, unit) if curved else unit
    primal, dual, gap, objective = residuals(problem, x, y, at, unit, bound_multipliers)
    return primal, dual, gap, objective, within_rounding(problem, x, y, at, active)
