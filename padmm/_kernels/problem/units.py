"""Units that belong to the problem itself, whatever units the caller states it in.

Dividing each variable and row by its length balances the entries of A. If the caller rescales a
variable or a row, its length changes in proportion.
"""

from typing import NamedTuple

import numpy as np

from padmm._kernels.arrays import Csr, Problem, Vector, fill
from padmm._kernels.compiler.jit import inline, inner, kernel
from padmm._kernels.compiler.lanes import plain_loops
from padmm._kernels.problem.residuals import Products

_PASSES, _NONE = 5, np.empty(0)
_ARBITRARY = 2.0  # the spread of the costs from which the units may be
_TINIEST, _HUGEST = 1e-100, 1e100
SPILL = 0.02  # of typical terms: the rounding of a whole solve reaches every equation

Tally = tuple[float, float]


class Units(NamedTuple):
    length: Vector  # (n + m,) of each variable, then of each row
    curvature: Vector  # (n,) the size of P along each variable, in the caller's units
    usual_curvature: float  # in the problem's own units
    one: float  # see Sizes
    longest: float = np.inf  # unless the caller's units are arbitrary, no x is near beyond this


class Sizes(NamedTuple):
    """What is typical of a point, in the problem's own units."""

    value: float  # of x
    force: float  # of the gradient; unlike y, that is the same at all minima of a convex f
    terms: float  # of the sums in the gradient and A'y
    curvature: float
    one: float  # the value that the caller writes as 1
    largest_column: float  # the terms of one, in the caller's units
    largest_row: float


@inline
def tallied(tally: Tally, value: float) -> Tally:
    root = np.sqrt(value)
    return tally[0] + root, tally[1] + np.sqrt(root)


@inline
def typical(tally: Tally) -> float:
    """(Σ v^½ / Σ v^¼)⁴: zeros and noise do not lower it, and a few outliers do not set it."""
    return (tally[0] / tally[1]) ** 4 if tally[1] > 0.0 else 0.0


@inner
def _balance(A: Csr, units: Units, squares: Vector, counts: Vector) -> float:
    """Bring the mean square of each row, then of each column, to 1. Returns the largest change.

    The root of P's diagonal counts as one more entry of its column. A column of length 0 is not
    known yet: it has no say, and takes its length from its rows.
    """
    plain_loops()
    columns, rows = units.length[: len(squares)], units.length[len(squares) :]
    for j in range(len(columns)):
        squares[j], counts[j] = units.curvature[j], units.curvature[j] > 0.0
    for i in range(len(rows)):
        total = known = 0.0
        for k in range(A.starts[i], A.starts[i + 1]):
            term = A.values[k] * columns[A.columns[k]]
            total, known = total + term * term, known + (term != 0.0)
        rows[i] = np.sqrt(total / max(known, 1.0))
        if rows[i] > 0.0:
            inverse = 1.0 / rows[i]
            for k in range(A.starts[i], A.starts[i + 1]):
                squares[A.columns[k]] += (A.values[k] * inverse) ** 2
                counts[A.columns[k]] += 1.0
    change = 1.0
    for j in range(len(columns)):
        if _TINIEST < squares[j] < _HUGEST:
            before, columns[j] = columns[j], np.sqrt(counts[j] / squares[j])
            change = max(change, max(before / columns[j], columns[j] / before))
    return change


@inline
def _limit(lower: float, upper: float) -> float:
    """The size of the smaller one that is not zero, or 0."""
    least = min(abs(lower) or np.inf, abs(upper) or np.inf)
    return least if _TINIEST < least < _HUGEST else 0.0


@inner
def _take_hints(problem: Problem, units: Units, stage: int) -> None:
    """Give a column that no row has reached the length at which its rows' limits are of the usual
    size; at a later stage its cost or bound; and in the end the least length of all."""
    plain_loops()
    n, A, length = len(problem.q), problem.A, units.length
    forces = values = (0.0, 0.0)
    least = np.inf
    for k in range(len(length)):
        if length[k] > 0.0 and k < n:
            forces, least = tallied(forces, abs(problem.q[k]) * length[k]), min(least, length[k])
            values = tallied(values, _limit(problem.lb[k], problem.ub[k]) / length[k])
        elif length[k] > 0.0:
            values = tallied(
                values, _limit(problem.row_lb[k - n], problem.row_ub[k - n]) / length[k]
            )
    force, value = typical(forces) or 1.0, typical(values) or 1.0
    for i in range(len(problem.row_lb) * (stage == 0)):
        size = _limit(problem.row_lb[i], problem.row_ub[i]) / value
        for k in range(A.starts[i], A.starts[i + 1]):
            if length[A.columns[k]] == 0.0 and abs(A.values[k]) > _TINIEST:
                length[A.columns[k]] = size / abs(A.values[k])
    for j in range(n * (stage > 1)):
        if length[j] == 0.0:
            hint = force / abs(problem.q[j]) if _TINIEST < abs(problem.q[j]) < _HUGEST else 0.0
            hint = hint or _limit(problem.lb[j], problem.ub[j]) / value
            length[j] = hint or (stage == _PASSES - 1) * (least if least < np.inf else 1.0)


@kernel
def _find_units(problem: Problem, units: Units, scratch: Vector) -> tuple[float, float]:
    """P's diagonal gives the first lengths, and A's entries the final ones. `scratch` is (2, n)."""
    plain_loops()
    P, n, seeds = problem.P, len(units.curvature), (0.0, 0.0)
    columns, rows = units.length[:n], units.length[n:]
    for j in range(n):
        own = largest = 0.0
        for k in range(P.starts[j], P.starts[j + 1]):
            largest = max(largest, abs(P.values[k]))
            own = abs(P.values[k]) if P.columns[k] == j else own
        own = own if own > 0.0 else largest
        units.curvature[j] = own = own if _TINIEST < own < _HUGEST else 0.0
        columns[j] = 1.0 / np.sqrt(own) if own > 0.0 else 0.0
        seeds = tallied(seeds, columns[j])
    fill(rows, 0.0)
    for count in range(_PASSES + 1):
        change = _balance(problem.A, units, scratch[0], scratch[1]) if seeds[1] or count else np.inf
        if len(problem.q):
            _take_hints(problem, units, count)
            continue
        for j in range(n):
            if columns[j] == 0.0:
                columns[j] = typical(seeds) if seeds[1] else 1.0
                change = np.inf
        if change < 3.0:
            break
    for i in range(len(rows)):
        rows[i] = rows[i] if _TINIEST < rows[i] < _HUGEST else 1.0
    curvatures = lengths = (0.0, 0.0)
    for j in range(n):
        largest = 0.0
        for k in range(P.starts[j], P.starts[j + 1]):
            largest = max(largest, abs(P.values[k]) * columns[P.columns[k]])
        units.curvature[j] = largest / columns[j]
        curvatures = tallied(curvatures, largest * columns[j])
        lengths = tallied(lengths, columns[j])
    return typical(curvatures), 1.0 / typical(lengths)


def find_units(P: Csr, A: Csr, hints: Problem | None = None) -> Units:
    """A leaves open how the lengths of unconnected parts compare. They are taken as equal, unless
    lengths from the `hints` make the costs far more even. Then the caller's units are arbitrary."""
    n, m = len(P.starts) - 1, len(A.starts) - 1
    units, scratch = Units(np.empty(n + m), np.empty(n), 0.0, 0.0), np.empty((2, n))
    if m and hints is not None and (uneven := spread(hints.q, _NONE)) > _ARBITRARY:
        units = Units(*units[:2], *_find_units(hints, units, scratch))
        if spread(hints.q, units.length) < uneven / 2:
            return units
    curvature, one = _find_units(Problem(P, _NONE, A, *[_NONE] * 4), units, scratch)
    return Units(*units[:2], curvature, one, 10 / one)


@inner
def sizes_at(problem: Problem, x: Vector, at: Products, units: Units) -> Sizes:
    plain_loops()
    value = force = terms = (0.0, 0.0)
    largest = row = 0.0
    for i in range(len(at.row_terms)):
        row = max(row, at.row_terms[i])
    for j in range(len(x)):
        length, q = units.length[j], problem.q[j]
        value = tallied(value, abs(x[j]) / length)
        force = tallied(force, abs(at.Px[j] + q) * length)
        terms = tallied(terms, (at.column_terms[j] + abs(q)) * length)
        largest = max(largest, at.column_terms[j] + abs(q))
    curvature = units.usual_curvature
    return Sizes(typical(value), typical(force), typical(terms), curvature, units.one, largest, row)


@inline
def spill(sizes: Sizes, length: float, of_column: bool) -> float:
    """What the other equations add to the terms of one, as far as rounding goes.

    That is a share of the usual terms, but in no units more than of the largest.
    """
    if of_column:
        least = 1e-6 * sizes.value * sizes.curvature / length  # where P's own terms vanish
        return SPILL * max(min(sizes.terms / length, sizes.largest_column), least)
    usual = sizes.value * length
    return SPILL * max(min(usual, sizes.largest_row), 1e-6 * usual)


@kernel
def spread(values: Vector, factors: Vector) -> float:
    """The standard deviation of log |values|, over those that are not zero, times any factors."""
    plain_loops()
    total = squares = count = 0.0
    for j in range(len(values)):
        if values[j] != 0.0:
            size = np.log(abs(values[j]) * (factors[j] if len(factors) else 1.0))
            total, squares, count = total + size, squares + size * size, count + 1.0
    return np.sqrt(max(squares / count - (total / count) ** 2, 0.0)) if count else 0.0
