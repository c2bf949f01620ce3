"""Least squares in a box, by Lawson and Hanson's method on a tableau that rotations keep current.

The tableau is Q'[C, t], where t is d less the columns of the variables that rest. The k that are
members form a triangle in the first k rows. So the other rows hold the residual, and of each column
the part that the members cannot reach.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from padmm._kernels.arrays import Vector, clip
from padmm._kernels.compiler.jit import inline, inner, kernel
from padmm._kernels.compiler.lanes import LANES, plain_loops, signed, splat, times
from padmm._kernels.compiler.pointers import Pointer, at, fetch, first, plus, put
from padmm._kernels.dense.algebra import EPS, blend, clear, combine, dot, subtract_outer

_DEPENDENT = 2e-14  # of a column's length, if no more is out of the members' reach
_CANCELLED = 4 * EPS  # the same, of the terms by which they make up the rest of it

Box = tuple[Pointer, Pointer, Pointer, Pointer]  # x, its bounds, and the columns' lengths


class Tableau(NamedTuple):
    entries: Vector  # (rows, width) column n is t, and zeros pad the rest
    members: NDArray[np.int64]  # (n + 1,) the last entry counts them
    x: Vector
    lower: Vector
    upper: Vector
    lengths: Vector  # (n,) of C's columns
    scratch: Vector  # (3 width + rows,)


@inner
def _survey(T: Pointer, rows: int, width: int, n: int, slopes: Pointer, squares: Pointer) -> None:
    """Each column's product with column n, and with itself."""
    plain_loops()
    clear(slopes, width)
    clear(squares, width)
    for i in range(rows):
        row, j = at(T, i * width), 0
        factor = splat(row[n])
        while j < width:
            part = fetch(row, j)
            put(slopes, j, plus(fetch(slopes, j), times(factor, part)))
            put(squares, j, plus(fetch(squares, j), times(part, part)))
            j += LANES


@inline
def _shift(T: Pointer, rows: int, width: int, n: int, j: int, factor: float) -> None:
    """Add a multiple of column j to t."""
    for i in range(rows):
        T[i * width + n] += factor * T[i * width + j]


@inner
def _reflect(
    T: Pointer, rows: int, width: int, j: int, length: float, u: Pointer, v: Pointer
) -> None:
    """Gather column j, which has this length, in the first row."""
    plain_loops()
    pivot = -length if T[j] > 0.0 else length
    for i in range(rows):
        u[i], T[i * width + j] = T[i * width + j], 0.0
    u[0] -= pivot
    combine(T, rows, width, width, u, v)
    blend(-1.0 / (pivot * u[0]), v, 0.0, v, width, v)
    subtract_outer(T, rows, width, u, v)
    T[j] = pivot


@inner
def _rotate(top: Pointer, width: int, j: int, spare: Pointer) -> None:
    """Clear entry j of the row below `top`."""
    plain_loops()
    bottom = at(top, width)
    length = np.sqrt(top[j] * top[j] + bottom[j] * bottom[j])
    c, s = top[j] / length, bottom[j] / length
    blend(c, top, s, bottom, width, spare)
    blend(c, bottom, -s, top, width, bottom)
    blend(1.0, spare, 0.0, spare, width, top)
    bottom[j] = 0.0


@inline
def _most_promising(box: Box, n: int, slopes: Pointer, squares: Pointer, size: float) -> int:
    """The variable that would lower the residual most, or -1 if none would beyond rounding."""
    x, lower, upper, lengths = box
    terms = size * size + _terms(x, lengths, n)
    best, gain, noise = signed(-1), EPS * np.sqrt(terms), 4 * EPS * np.sqrt(squares[n])
    for j in range(n):
        reach, slope = np.sqrt(squares[j]), abs(slopes[j]) - noise * lengths[j]
        may_move = x[j] < upper[j] if slopes[j] > 0.0 else x[j] > lower[j]
        if may_move & (slope > gain * reach) & (reach > _DEPENDENT * lengths[j]):
            best, gain = j, slope / reach
    return best


@inner
def _express(T: Pointer, width: int, members: Pointer, k: int, j: int, z: Pointer) -> None:
    """The weights z with which the k members come nearest to column j. z[j] is -1."""
    plain_loops()
    clear(z, width)
    z[j] = -1.0
    for i in range(k - 1, -1, -1):
        row = at(T, i * width)
        z[members[i]] = -dot(row, z, width) / row[members[i]]


@inline
def _terms(z: Pointer, lengths: Pointer, n: int) -> float:
    """The sum of the squares of the terms of Cz."""
    total = 0.0
    for j in range(n):
        total += (lengths[j] * z[j]) * (lengths[j] * z[j])
    return total


@inline
def _advance(T: Pointer, width: int, n: int, members: Pointer, box: Box, z: Pointer) -> int:
    """Move towards the members' minimum z. Returns the place of one that meets a bound, or -1."""
    x, lower, upper, _ = box
    _express(T, width, members, members[n], n, z)
    share, leaving = 1.0, signed(-1)
    for i in range(members[n] - 1, -1, -1):
        j = members[i]
        end = clip(z[j], lower[j], upper[j])
        own = (end - x[j]) / (z[j] - x[j])
        if (end != z[j]) & (own <= share):
            share, leaving = own, i
    for i in range(members[n]):
        j = members[i]
        value = z[j] if (leaving < 0) | (leaving == i) else x[j] + share * (z[j] - x[j])
        x[j] = clip(value, lower[j], upper[j])
    return leaving


@kernel
def descend_in_box(tableau: Tableau, size: float, turns: int) -> tuple[bool, int]:
    """Take in up to `turns` members. Returns whether x is the minimum, and the turns taken.

    `size` is the length of d.
    """
    plain_loops()
    (rows, width), n = tableau.entries.shape, len(tableau.x)
    T, members, x = first(tableau.entries), first(tableau.members), first(tableau.x)
    box = (x, first(tableau.lower), first(tableau.upper), first(tableau.lengths))
    spare = first(tableau.scratch)
    squares, weights = at(spare, width), at(spare, 2 * width)
    for turn in range(turns):
        k = members[n]
        rest = at(T, k * width)
        _survey(rest, rows - k, width, n, spare, squares)
        while True:
            j = _most_promising(box, n, spare, squares, size)
            if j < 0:
                return True, turn
            # Where the members nearly cancel, a dependent column is left with their rounding.
            _express(T, width, members, k, j, weights)
            if squares[j] > _CANCELLED * _CANCELLED * _terms(weights, box[3], n):
                break
            squares[j] = 0.0
        _shift(T, rows, width, n, j, x[j])
        _reflect(rest, rows - k, width, j, np.sqrt(squares[j]), weights, spare)
        members[k], members[n] = j, k + 1
        while True:
            place = _advance(T, width, n, members, box, spare)
            if place < 0:
                break
            _shift(T, place + 1, width, n, members[place], -x[members[place]])
            members[n] -= 1
            for i in range(place, members[n]):
                members[i] = members[i + 1]
                _rotate(at(T, i * width), width, members[i], spare)
    return False, turns
