"""The face that a first-order point lies on, and quick proofs that the objective is convex there.

Arrays of length n + m hold the variables, then the rows.
"""

import numpy as np
from numpy.typing import NDArray

from padmm._kernels.arrays import Csr, Indices, Problem, Vector
from padmm._kernels.compiler.jit import inline, kernel
from padmm._kernels.compiler.lanes import plain_loops, signed

Sides = NDArray[np.int8]

# A variable or row is away from its limits, held at one, or resting on one with no multiplier.
# A resting one has the sign of the way that it may move.
AWAY, HELD, ON_LOWER, ON_UPPER = 0, 2, 1, -1

FLAT = 1e-6  # d'Pd counts as negative below -FLAT * sum(weight * d^2)
_LIGHTEST = 1e-2  # weight, against the mean


@inline
def _side(value: float, lower: float, upper: float, multiplier: float, tol: float) -> int:
    """`multiplier` is relative. One that fades with the distance, as a barrier's does, is zero."""
    if lower == upper:
        return HELD
    length, near = min(1.0 + abs(value), upper - lower), np.sqrt(tol)
    below, above = (value - lower) / length, (upper - value) / length
    room = above if multiplier > 0.0 else below
    if room < 0.5 and abs(multiplier) > max(10.0 * tol, min(100.0 * room, near)):
        return HELD
    if min(below, above) > near:
        return AWAY
    return ON_LOWER if below < above else ON_UPPER


@kernel
def find_sides(
    problem: Problem, At: Csr, x: Vector, y: Vector, tol: float, sides: Sides, size: Vector
) -> None:
    """Fill `sides`. A multiplier is measured against the terms of the gradient that it balances."""
    plain_loops()
    P, A, n = problem.P, problem.A, len(x)
    for j in range(n):
        gradient, total = problem.q[j], abs(problem.q[j])
        reach = min(1.0, problem.ub[j] - problem.lb[j])
        for k in range(P.starts[j], P.starts[j + 1]):
            gradient += P.values[k] * x[P.columns[k]]
            total += abs(P.values[k]) * (abs(x[P.columns[k]]) + reach)
        for k in range(At.starts[j], At.starts[j + 1]):
            gradient += At.values[k] * y[At.columns[k]]
            total += abs(At.values[k] * y[At.columns[k]])
        # A column with no cost of its own has only the multipliers' noise to compare with.
        size[j] = total if P.starts[j] < P.starts[j + 1] or problem.q[j] != 0.0 else total + 1.0
        size[j] += 1e-300
        sides[j] = _side(x[j], problem.lb[j], problem.ub[j], -gradient / size[j], tol)
    for i in range(len(y)):
        value = share = 0.0
        for k in range(A.starts[i], A.starts[i + 1]):
            value += A.values[k] * x[A.columns[k]]
            share = max(share, abs(A.values[k]) / size[A.columns[k]])
        sides[n + i] = _side(value, problem.row_lb[i], problem.row_ub[i], y[i] * share, tol)


@inline
def _pin_singletons(A: Csr, At: Csr, sides: Sides, counts: Indices, stack: Vector) -> None:
    """A held row with one free variable holds it too.

    Leaves in `counts` a 1 for each free variable, and for each held row its free variables.
    """
    plain_loops()
    n, waiting = len(At.starts) - 1, 0
    for j in range(n):
        counts[j] = sides[j] != HELD
    for i in range(len(sides) - n):
        counts[n + i] = 0
        if sides[n + i] == HELD:
            for k in range(A.starts[i], A.starts[i + 1]):
                counts[n + i] += counts[A.columns[k]] * (A.values[k] != 0.0)
            if counts[n + i] == 1:
                stack[waiting], waiting = i, waiting + 1
    while waiting:
        waiting -= 1
        i = signed(stack[waiting])
        for k in range(A.starts[i], A.starts[i + 1]):
            j = A.columns[k]
            if counts[j] and A.values[k] != 0.0:
                counts[j] = 0
                for entry in range(At.starts[j], At.starts[j + 1]):
                    row = At.columns[entry]
                    if counts[n + row] and At.values[entry] != 0.0:
                        counts[n + row] -= 1
                        if counts[n + row] == 1:
                            stack[waiting], waiting = row, waiting + 1


@kernel
def open_face(
    P: Csr, A: Csr, At: Csr, sides: Sides, place: Indices, scale: Vector
) -> tuple[int, int, int, float, bool]:
    """Number the free variables and then the held rows from 1 in `place`; the others get 0.

    `scale` gets each such variable's weight (its absolute row sum of P on the face) and each such
    row's inverse norm. Returns how many there are of each, the entries of the face's matrix, the
    mean weight, and whether diagonal dominance proves convexity.
    """
    plain_loops()
    _pin_singletons(A, At, sides, place, scale)
    n, free, rows, entries, mean, dominant = len(P.starts) - 1, 0, 0, 0, 0.0, True
    for j in range(n):
        scale[j] = 0.0
        if place[j]:
            free, margin = free + 1, 0.0
            place[j] = free
            for k in range(P.starts[j], P.starts[j + 1]):
                other, value = P.columns[k], P.values[k]
                if place[other]:
                    scale[j] += abs(value)
                    if other == j:
                        margin += value
                    elif value != 0.0:
                        entries += 1
                        # The term of two resting variables has a known sign.
                        margin -= abs(value) * (sides[j] * sides[other] * value <= 0.0)
            mean += scale[j]
            dominant &= margin >= -FLAT * scale[j]
    mean /= max(free, 1)
    for j in range(n):
        if place[j]:
            scale[j] = max(scale[j], _LIGHTEST * mean)
    for i in range(len(sides) - n):
        scale[n + i] = 0.0
        if place[n + i]:
            rows, entries, squares = rows + 1, entries + 2 * place[n + i], 1e-300
            place[n + i] = free + rows
            for k in range(A.starts[i], A.starts[i + 1]):
                squares += A.values[k] ** 2 * (place[A.columns[k]] > 0)
            scale[n + i] = 1.0 / np.sqrt(squares)
    return free, rows, entries + free + rows, mean, dominant
