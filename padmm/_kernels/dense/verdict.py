"""The products of dense matrices at a point, put to the same test as those of sparse ones."""

from typing import Any, NamedTuple

import numpy as np

from padmm._kernels.arrays import Vector, clip
from padmm._kernels.compiler.jit import exact_inner
from padmm._kernels.compiler.lanes import plain_loops
from padmm._kernels.compiler.pointers import Pointer, as_vector, at, exact_inline
from padmm._kernels.dense.algebra import EPS, add_terms, clear, combine, dot, multiply, terms_of_dot
from padmm._kernels.dense.room import FLATNESS, HELD, Room
from padmm._kernels.problem.exactness import REMOTE, find_extent, within_rounding
from padmm._kernels.problem.residuals import (
    Figures,
    Products,
    residuals,
    share_away,
    size_of_row,
    unit_at,
)


class _Vectors(NamedTuple):
    """All that the test reads of a problem."""

    q: Vector
    row_lb: Pointer
    row_ub: Pointer
    lb: Pointer
    ub: Pointer


@exact_inner
def measure(room: Room) -> None:
    """The products at x and the rows' multipliers."""
    plain_loops()
    n, width, x = room.n, room.width, room.x
    clear(room.Px, 5 * width)
    for j in range(n):
        room.value[j], room.terms[j] = x[j], abs(x[j])
        if x[j] != 0.0:
            add_terms(x[j], at(room.P, j * width), width, room.Px, 0.0, room.column_sizes)
    for i in range(room.m):
        row, y = at(room.A, i * width), room.multiplier[n + i]
        value, largest, room.terms[n + i] = terms_of_dot(row, x, width)
        size = size_of_row(value, largest, room.row_top[i])
        room.value[n + i], room.row_size[i] = value, size
        if y != 0.0:
            away = share_away(y, value, room.lower[n + i], room.upper[n + i], size)
            add_terms(y, row, width, room.Aty, away, room.column_sizes)


@exact_inline
def _objective_unit(room: Room) -> float:
    """As `objective_unit` has it, with one logarithm for many columns."""
    logs, product, count = 0.0, 1.0, 0
    for j in range(room.n):
        size = max(abs(room.q[j]), room.column_top[j])
        if size > 0.0:
            product, count = product * size, count + 1
        if not 1e-30 < product < 1e30:
            logs, product = logs + np.log(product), 1.0
    return min(1.0, np.exp((logs + np.log(product)) / max(count, 1)))


@exact_inner
def check_kkt(room: Room, out: Pointer, active: Any) -> tuple[bool, Figures]:
    """Whether the measured point is exact. `out` receives [x, y, bound multipliers, Ax]."""
    plain_loops()
    n, m, width, sizes = room.n, room.m, room.width, room.column_sizes
    x, y, Ax, top = out, at(out, n), at(out, 2 * n + m), 0.0
    for j in range(n):
        x[j], top = room.x[j], max(top, room.column_top[j])
    for i in range(m):
        y[i], Ax[i] = room.multiplier[n + i], room.value[n + i]
    lower, upper = at(room.lower, n), at(room.upper, n)
    given: Any = _Vectors(as_vector(room.q, n), lower, upper, room.lower, room.upper)
    # fmt: off
    products = Products(
        room.Px, at(room.value, n), room.Aty, room.row_size, sizes, at(sizes, 2 * width),
        at(room.terms, n), at(sizes, width),
    )
    # fmt: on
    unit = _objective_unit(room)
    unit = unit_at(given, products, unit) if top > 0.0 else unit
    x, y = as_vector(x, n), as_vector(y, m)
    figures = residuals(given, x, y, products, unit, at(out, n + m))
    for i in range(m):
        if room.row_top[i] == 0.0:  # no x changes an empty row, so the residuals alone judge it
            room.value[n + i] = clip(0.0, lower[i], upper[i])
    exact, is_flat = within_rounding(given, x, y, products, active), False
    for j in range(n):
        is_flat |= room.proximal[j] > 0.0
    if exact and is_flat:  # or else there is no other minimiser, and no ray
        length = room.distance  # which the next survey overwrites
        for k in range(n + m):
            length[k] = 1.0 / room.inverse_length[k]
        extent, largest = find_extent(given, x, y, products, length, room.column_top)
        exact = largest <= REMOTE * extent
    return exact, figures


@exact_inner
def find_doubt(room: Room, tol: float) -> float:
    """How far rounding could move x, or 0 if that does not matter, as the KKT check has it."""
    plain_loops()
    n, width, held, top = room.n, room.width, room.counts[HELD], 0.0
    for j in range(n):
        top = max(top, abs(room.x[j]))
    doubt, matters = 0.5 * EPS * top, max(tol, 1e-7) * min(top, 1.0)
    if 1e3 * doubt > matters * room.levels[FLATNESS]:
        for j in range(n):
            terms = room.column_sizes[width + j] + abs(room.q[j])
            room.force[j] = EPS * terms * (1.0 - (40503 * j * j & 65535) / 32768)  # no pattern
        Z = at(room.basis, held * width)
        multiply(Z, n - held, width, width, room.force, room.image)
        combine(Z, n - held, width, width, room.image, room.step)
        energy, proximal, move = dot(room.force, room.step, width), 0.0, 0.0
        for j in range(n):
            if room.column_top[j] > 0.0:
                proximal += room.proximal[j] * room.step[j] * room.step[j]
                move = max(move, abs(room.step[j]))
        if move > 0.0:  # without the proximal term, which hides how flat P is
            doubt = max(doubt, move / max(1.0 - proximal / energy, 1e-8))
    return doubt if doubt > matters else 0.0
