"""How far a point is from the KKT conditions, on the caller's own data.

Each residual is the larger of two measures. The customary one divides by the largest entry of the
whole problem. The local one divides each row and each column by its own terms, so that one huge
row or cost loosens no other, and a tiny objective is not solved by every point.
"""

from typing import NamedTuple

import numpy as np

from padmm._kernels.arrays import Problem, Vector, clip
from padmm._kernels.compiler.jit import exact_inner, exact_kernel, inline

_LEAST_UNIT = 1e-9  # of the objective's; a gradient of `tol` times this is rounding
# Terms of a row that cancel count in full up to this size, and beyond it by this share.
_LARGE_TERM, _LARGE_SHARE = 1e4, 1e-5

Figures = tuple[float, float, float, float]  # primal and dual residual, gap, objective


class Products(NamedTuple):
    """What the residuals need to know of P and A at a point (x, y)."""

    Px: Vector  # (n,)
    Ax: Vector  # (m,)
    Aty: Vector  # (n,)
    row_size: Vector  # (m,) min(1, max_j |a_ij|) + max(|Ax|_i, what counts of max_j |a_ij x_j|)
    column_size: Vector  # (n,) the largest single term of (Px + A'y)_j
    stray: Vector  # (n,) the part of |A|'|y| that comes from rows away from their limit
    row_terms: Vector  # (m,) |A||x|
    column_terms: Vector  # (n,) |P||x| + |A|'|y|


def new_products(n: int, m: int) -> Products:
    return Products(*map(np.zeros, (n, m, n, m, n, n, m, n)))


@exact_kernel
def objective_unit(problem: Problem) -> float:
    """What counts as a gradient of size one: 1, or less if the objective's columns are small."""
    logs, count = 0.0, 0
    for j in range(len(problem.q)):
        size = abs(problem.q[j])
        for k in range(problem.P.starts[j], problem.P.starts[j + 1]):
            size = max(size, abs(problem.P.values[k]))
        if size > 0.0:
            logs, count = logs + np.log(size), count + 1
    return min(1.0, np.exp(logs / max(count, 1)))


@exact_inner
def unit_at(problem: Problem, at: Products, unit: float) -> float:
    """Less than `unit` where all forces are: a stiff P must not make a small q look like none."""
    top_cost = top_force = 0.0
    for j in range(len(problem.q)):
        top_cost = max(top_cost, abs(problem.q[j]))
        top_force = max(top_force, max(abs(at.Px[j]), abs(at.Aty[j])))
    return clip(max(top_cost, top_force), _LEAST_UNIT * unit, unit) if top_cost > 0.0 else unit


@inline
def _room(multiplier: float, value: float, lower: float, upper: float) -> float:
    """The distance from value up or down to the limit that the multiplier belongs to."""
    return upper - value if multiplier > 0.0 else value - lower


@inline
def size_of_row(value: float, largest_term: float, largest_entry: float) -> float:
    """An entry of Products.row_size."""
    size = min(largest_term, max(_LARGE_TERM * largest_entry, _LARGE_SHARE * largest_term))
    return max(size, abs(value)) + (min(largest_entry, 1.0) if largest_entry > 0.0 else 1.0)


@inline
def share_away(multiplier: float, value: float, lower: float, upper: float, size: float) -> float:
    """The share of a row's multiplier that counts in Products.stray."""
    room = max(_room(multiplier, value, lower, upper), 0.0)
    return 0.0 if lower == upper else min(room / size, 1.0)


@exact_kernel
def compute_products(problem: Problem, x: Vector, y: Vector, out: Products) -> None:
    """If P has no rows, the terms of A are added to what `out` holds."""
    P, A = problem.P, problem.A
    for j in range(len(P.starts) - 1):
        total, size, terms = 0.0, 0.0, 0.0
        for k in range(P.starts[j], P.starts[j + 1]):
            term = P.values[k] * x[P.columns[k]]
            total, size, terms = total + term, max(size, abs(term)), terms + abs(term)
        out.Px[j], out.column_size[j], out.Aty[j], out.stray[j] = total, size, 0.0, 0.0
        out.column_terms[j] = terms
    for i in range(len(y)):
        total, size, entry, terms = 0.0, 0.0, 0.0, 0.0
        for k in range(A.starts[i], A.starts[i + 1]):
            term = A.values[k] * x[A.columns[k]]
            total, size, entry = total + term, max(size, abs(term)), max(entry, abs(A.values[k]))
            terms += abs(term)
        size = size_of_row(total, size, entry)
        out.Ax[i], out.row_size[i], out.row_terms[i] = total, size, terms
        if y[i] == 0.0:
            continue
        away = share_away(y[i], total, problem.row_lb[i], problem.row_ub[i], size)
        for k in range(A.starts[i], A.starts[i + 1]):
            column, term = A.columns[k], A.values[k] * y[i]
            out.Aty[column] += term
            out.column_terms[column] += abs(term)
            out.stray[column] += away * abs(term)
            out.column_size[column] = max(out.column_size[column], abs(term))


@exact_inner
def residuals(
    problem: Problem, x: Vector, y: Vector, at: Products, unit: float, bound_multipliers: Vector
) -> Figures:
    """The relative primal residual, dual residual and gap, and x'Px/2 + q'x. x is in the box.

    A multiplier whose limit is near counts in the gap; one whose limit is far or absent counts in
    the dual residual. Of the problem's matrices nothing is read. Fills `bound_multipliers`.
    """
    top_value = top_gradient = violation = homeless = primal = dual = 0.0
    row_gap = bound_gap = quadratic = linear = poison = 0.0
    for i in range(len(y)):
        value, lower, upper = at.Ax[i], problem.row_lb[i], problem.row_ub[i]
        excess = max(lower - value, value - upper)
        top_value, violation = max(top_value, abs(value)), max(violation, excess)
        primal = max(primal, excess / at.row_size[i])
        room = _room(y[i], value, lower, upper)
        if abs(room) <= 1.0 + abs(value) or lower == upper:
            row_gap += abs(y[i]) * room
        else:
            homeless = max(homeless, abs(y[i]))
        poison += 0.0 * value + 0.0 * y[i]
    for j in range(len(x)):
        q = problem.q[j]
        multiplier = -(at.Px[j] + q + at.Aty[j])
        top_value = max(top_value, abs(x[j]))
        top_gradient = max(max(top_gradient, abs(q)), max(abs(at.Px[j]), abs(at.Aty[j])))
        away = _room(multiplier, x[j], problem.lb[j], problem.ub[j])
        if away <= 1.0 + abs(x[j]):
            bound_gap += abs(multiplier) * away
            bound_multipliers[j] = multiplier
        else:
            homeless, bound_multipliers[j] = max(homeless, abs(multiplier)), 0.0
        error = abs(multiplier) * min(away / (1.0 + abs(x[j])), 1.0)
        size = max(max(at.column_size[j], abs(q)), max(abs(at.Px[j]), abs(at.Aty[j])))
        dual = max(dual, max(error, at.stray[j]) / (unit + size))
        quadratic, linear = quadratic + x[j] * at.Px[j], linear + x[j] * q
        poison += 0.0 * multiplier
    objective = 0.5 * quadratic + linear
    if poison + 0.0 * objective + 0.0 * (row_gap + bound_gap) != 0.0:  # some inf or NaN
        return np.inf, np.inf, np.inf, objective
    primal = max(primal, violation / (1.0 + top_value))
    dual = max(dual, homeless / (min(unit, 1.0) + top_gradient))
    size = unit + abs(quadratic) + abs(linear)
    gap = max(abs(row_gap + bound_gap), bound_gap) / size
    return primal, dual, gap, objective
