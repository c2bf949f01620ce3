"""Units that belong to the problem itself, whatever units the caller states it in.

Dividing each variable and row by its length balances the entries of A. If the caller rescales a
variable or a row, its length changes in proportion.
"""

from typing import NamedTuple

import numpy as np

from padmm._kernels.arrays import Csr, Problem, Vector
from padmm._kernels.compiler.jit import inline, inner, kernel
from padmm._kernels.compiler.lanes import plain_loops
from padmm._kernels.problem.residuals import Products

_PASSES, _NONE = 5, np.empty(0)
_ARBITRARY = 2.0  # the spread of the logarithms of the lengths
_TINIEST, _HUGEST = 1e-100, 1e100
SPILL = 0.02  # of typical terms: the rounding of a whole solve reaches every equation

Tally = tuple[float, float]


class Units(NamedTuple):
    length: Vector  # (n + m,) of each variable, then of each row
    curvature: Vector  # (n,) the size of P along each variable, in the caller's units
    usual_curvature: float  # in the problem's own units
    one: float  # see Sizes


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
def _bound(problem: Problem, j: int) -> float:
    """The size of the larger finite one."""
    lower, upper = abs(problem.lb[j]), abs(problem.ub[j])
    return max(lower if lower < np.inf else 0.0, upper if upper < np.inf else 0.0)


@inline
def _hint(problem: Problem, j: int, force: float, value: float) -> float:
    """The length at which a variable has the usual cost, or else the usual bound. 0 if neither."""
    hint = force / abs(problem.q[j]) if problem.q[j] != 0.0 else _bound(problem, j) / value
    return hint if _TINIEST < hint < _HUGEST else 0.0


@inner
def _fill_unknown(problem: Problem, columns: Vector, last: bool) -> bool:
    """Give a length to columns that no row has reached. Returns whether there were any."""
    plain_loops()
    lengths = forces = values = (0.0, 0.0)
    found, hints = False, len(problem.q) > 0
    for j in range(len(columns)):
        found |= columns[j] == 0.0
    for j in range(len(columns) * found):
        if columns[j] > 0.0:
            lengths = tallied(lengths, columns[j])
        if columns[j] > 0.0 and hints:
            forces = tallied(forces, abs(problem.q[j]) * columns[j])
            values = tallied(values, _bound(problem, j) / columns[j])
    usual, force, value = typical(lengths) or 1.0, typical(forces) or 1.0, typical(values)
    for j in range(len(columns) * found):
        if columns[j] == 0.0:
            hint = _hint(problem, j, force, value * last) if hints else 0.0
            columns[j] = hint or (usual if last or not hints else 0.0)
    return found


@kernel
def _find_units(problem: Problem, units: Units, scratch: Vector) -> tuple[float, float]:
    """P's diagonal gives the first lengths, and A's entries the final ones. `scratch` is (2, n)."""
    plain_loops()
    P, n, curved = problem.P, len(units.curvature), False
    columns, rows = units.length[:n], units.length[n:]
    for j in range(n):
        own = largest = 0.0
        for k in range(P.starts[j], P.starts[j + 1]):
            largest = max(largest, abs(P.values[k]))
            own = abs(P.values[k]) if P.columns[k] == j else own
        own = own if own > 0.0 else largest
        units.curvature[j] = own = own if _TINIEST < own < _HUGEST else 0.0
        columns[j], curved = 1.0 / np.sqrt(own) if own > 0.0 else 0.0, curved or own > 0.0
    for count in range(_PASSES + 1):
        change = _balance(problem.A, units, scratch[0], scratch[1]) if curved or count else np.inf
        if not _fill_unknown(problem, columns, count >= _PASSES - 2) and change < 3.0:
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
    the caller's units are plainly arbitrary: then the costs and bounds of `hints` tell."""
    n, m = len(P.starts) - 1, len(A.starts) - 1
    units, scratch = Units(np.empty(n + m), np.empty(n), 0.0, 0.0), np.empty((2, n))
    bare = Problem(P, _NONE, A, _NONE, _NONE, _NONE, _NONE)
    units = Units(*units[:2], *_find_units(bare, units, scratch))
    if m and hints is not None and disagreement(units, np.ones(n)) > _ARBITRARY:
        units = Units(*units[:2], *_find_units(hints, units, scratch))
    return units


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
    return SPILL * max(min(usual, sizes.largest_row), 1e-3 * usual)


@kernel
def disagreement(units: Units, scale: Vector) -> float:
    """The standard deviation of the logarithm of each variable's length over its `scale`."""
    plain_loops()
    total = squares = 0.0
    for j in range(len(scale)):
        ratio = np.log(units.length[j] * units.one / scale[j])
        total, squares = total + ratio, squares + ratio * ratio
    return np.sqrt(max(squares / len(scale) - (total / len(scale)) ** 2, 0.0))
