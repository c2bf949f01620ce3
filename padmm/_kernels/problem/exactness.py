"""Whether a point is a solution to rounding, and which limits it rests on.

Each equation is measured against its own terms, so no unit and no origin changes the verdict.
Of the problem's matrices nothing is read.
"""

import numpy as np
from numpy.typing import NDArray

from padmm._kernels.arrays import Problem, Vector
from padmm._kernels.compiler.jit import exact_inner, inline
from padmm._kernels.problem.residuals import Products

Active = NDArray[np.int8]  # (n + m,) -1 on the lower limit, 1 on the upper, else 0

ROUNDING = 2e-14  # of a sum, relative to the sum of its absolute terms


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
