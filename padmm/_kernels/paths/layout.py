"""A problem in single precision, in units where P's lowest curvature is about -1."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from padmm._kernels.arrays import Csr, Problem, Vector, clip
from padmm._kernels.compiler.jit import kernel
from padmm._kernels.compiler.lanes import plain_loops, signed
from padmm._kernels.sparse import row_dot

Singles = NDArray[np.float32]
LOWER, UPPER, SLOPE, STIFFNESS = range(4)  # the columns of `table`

_REACH = 1e3  # a bound farther away than this many times 1 + |x_j| counts as absent
_LIGHTEST = 1e-3  # a variable's share of the curvature, over the mean
_BEYOND = 1 + 2e-7  # so that an end on a rounded bound is clipped to the true one
_WALL = 1e6  # stops a path that runs away


class Layout(NamedTuple):
    """In u = (x - centre) / unit. Each row is scaled so that its penalty is one."""

    P: Csr  # for its pattern
    P_values: Singles
    At: Csr
    At_values: Singles
    table: Singles  # (n + m, 4); a row has only limits


@kernel
def find_middle(lb: Vector, ub: Vector, curvature: Vector, middle: Vector, radius: Vector) -> None:
    """Of the box. An absent bound is put near the other, or near x0, which `middle` holds at first.

    So is a far one, unless `curvature` is not positive and will take the variable there.
    """
    plain_loops()
    for j in range(len(lb)):
        x = clip(middle[j], lb[j], ub[j])
        size = 1.0 + abs(x)
        reach = _REACH * size if curvature[j] > 0.0 else 1e100
        has_lower, has_upper = x - lb[j] < reach, ub[j] - x < reach
        lower = lb[j] if has_lower else ub[j] - 1.0 if has_upper else x - size
        upper = ub[j] if has_upper else lower + 1.0 if has_lower else x + size
        middle[j], radius[j] = 0.5 * (lower + upper), 0.5 * (upper - lower)


@kernel
def weigh(P: Csr, radius: Vector, weight: Vector) -> float:
    """Weights in proportion to the lengths of P's rows over the box, and so large that
    -diag(weight) <= P <= diag(weight). Returns the mean of weight * radius², and replaces `radius`
    by the step over which each weight comes to that.
    """
    plain_loops()
    mean, longest = 0.0, 1
    for j in range(len(radius)):
        squares = 0.0
        for k in range(P.starts[j], P.starts[j + 1]):
            squares += (P.values[k] * radius[P.columns[k]]) ** 2
        weight[j] = radius[j] * np.sqrt(squares)
        mean += weight[j] / len(radius)
        longest = max(longest, signed(P.starts[j + 1] - P.starts[j]))
    bound = np.sqrt(longest)  # on a row's sum, over its length
    for j in range(len(radius)):
        own = max(weight[j], _LIGHTEST * mean)
        weight[j] = bound * own / radius[j] ** 2 if radius[j] > 0.0 else 0.0
        radius[j] *= np.sqrt(mean / own)
    return bound * mean  # type: ignore[no-any-return]


@kernel
def lay_out(problem: Problem, centre: Vector, unit: Vector, energy: float, out: Layout) -> float:
    """The variables' part, with f in units of `energy`. Returns f at the centre.

    A variable whose unit is 0 stays put.
    """
    plain_loops()
    P, value_at_centre = problem.P, 0.0
    for j in range(len(centre)):
        factor, inverse = unit[j] / energy, _BEYOND / unit[j] if unit[j] > 0.0 else 0.0
        out.table[j, LOWER] = max((problem.lb[j] - centre[j]) * inverse, -_WALL)
        out.table[j, UPPER] = min((problem.ub[j] - centre[j]) * inverse, _WALL)
        slope = problem.q[j] + row_dot(P, j, centre)
        out.table[j, SLOPE] = factor * slope
        value_at_centre += 0.5 * centre[j] * (slope + problem.q[j])
        for k in range(P.starts[j], P.starts[j + 1]):
            out.P_values[k] = value = factor * P.values[k] * unit[P.columns[k]]
            if P.columns[k] == j and value > 0.0:
                out.table[j, STIFFNESS] += value
    return value_at_centre
