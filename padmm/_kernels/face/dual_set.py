"""A dual active-set method for small, strictly convex problems (after Goldfarb and Idnani).

The K = n + m limits are those of C = [I; A]. With G = C P⁻¹ C' at hand, a change d in the
multipliers moves the values Cx by -G d, so the iteration needs neither P nor A.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from padmm._kernels.arrays import Csr, Problem, Vector, clip, subtract
from padmm._kernels.compiler.jit import inline, inner, kernel
from padmm._kernels.compiler.lanes import plain_loops

SETTLED, PAUSED, STUCK = 0, 1, 2
_SINGULAR = 1e-10  # a pivot this small, against its diagonal entry


class DualSet(NamedTuple):
    """The members are the limits that are held. Their multipliers always have the right sign."""

    gram: Vector  # (K, K) G
    factor: Vector  # (n + 1, n + 1) the lower Cholesky factor of the members' part of G
    members: NDArray[np.int64]  # (n + 2,) the last entry counts them
    lower: Vector  # (K,)
    upper: Vector  # (K,)
    side: Vector  # (K,) 1: held at the upper limit, -1: at the lower, 0: not a member
    multiplier: Vector  # (K,)
    value: Vector  # (K,) Cx
    unit: Vector  # (K,) what counts as a value of size one
    step: Vector  # (n + 1,)


@inner
def _dot(a: Vector, b: Vector, length: int) -> float:
    total = 0.0
    for k in range(length):
        total += a[np.uint64(k)] * b[np.uint64(k)]
    return total


@inner
def _row_dot(M: Csr, i: int, x: Vector) -> float:
    plain_loops()
    total = 0.0
    for k in range(M.starts[i], M.starts[i + 1]):
        total += M.values[k] * x[M.columns[k]]
    return total


@kernel
def form_gram(P: Csr, A: Csr, gram: Vector, unit: Vector) -> bool:
    """Fill `gram`, which is zero on entry, and `unit`. False unless P is positive definite."""
    plain_loops()
    n = len(P.starts) - 1
    for j in range(n):
        for k in range(P.starts[j], P.starts[j + 1]):
            gram[j, P.columns[k]] = P.values[k]
        unit[j] = gram[j, j]
    for j in range(n):  # Gauss-Jordan inversion in place; its pivots are those of LDL'
        pivot, row = gram[j, j], gram[j]
        if not pivot > _SINGULAR * abs(unit[j]):
            return False
        row[j] = unit[j] = 1.0
        for i in range(n):
            row[i] /= pivot
        for i in range(n):
            entry = gram[i, j]
            if i != j and entry != 0.0:
                gram[i, j] = 0.0
                subtract(entry, row, gram[i][:n])
    for i in range(n, len(unit)):
        largest = 0.0
        for k in range(A.starts[i - n], A.starts[i - n + 1]):
            subtract(-A.values[k], gram[A.columns[k]], gram[i][:n])
            largest = max(largest, abs(A.values[k]))
        unit[i] = largest if 0.0 < largest < 1.0 else 1.0
        for j in range(n):
            gram[j, i] = gram[i, j]
    for i in range(n, len(unit)):
        for k in range(A.starts[i - n], A.starts[i - n + 1]):
            subtract(-A.values[k], gram[A.columns[k]][n:], gram[i][n:])
    return True


@inner
def _remove(dual: DualSet, place: int) -> None:
    """Delete a member's row of the factor, and rotate the rows below back into a triangle."""
    plain_loops()
    L, members = dual.factor, dual.members
    dual.side[members[place]] = dual.multiplier[members[place]] = 0.0
    members[-1] -= 1
    for r in range(place, members[-1]):
        members[r] = members[r + 1]
        for c in range(r + 2):
            L[r, c] = L[r + 1, c]
    for c in range(place, members[-1]):
        length = np.sqrt(L[c, c] * L[c, c] + L[c, c + 1] * L[c, c + 1])
        cos, sin = L[c, c] / length, L[c, c + 1] / length
        for r in range(c, members[-1]):
            left, right = L[r, c], L[r, c + 1]
            L[r, c], L[r, c + 1] = cos * left + sin * right, cos * right - sin * left


@inline
def _limit(dual: DualSet, i: int) -> float:
    return dual.upper[i] if dual.side[i] > 0.0 else dual.lower[i]


@inline
def _begin(given: Problem, dual: DualSet, x: Vector) -> None:
    """Compute the values of the current multipliers, as a correction to those at x.

    So a second run from the answer of the first refines it.
    """
    n, A, gradient = len(x), given.A, dual.step
    for place in range(dual.members[-1] - 1, -1, -1):
        i = dual.members[place]
        if dual.side[i] * dual.multiplier[i] < 0.0:  # it has been an equation
            dual.side[i] = -dual.side[i]
        if abs(_limit(dual, i)) == np.inf:
            _remove(dual, place)
    for j in range(n):
        gradient[j] = _row_dot(given.P, j, x) + given.q[j] + dual.multiplier[j]
        dual.value[j] = x[j]
    for i in range(len(A.starts) - 1):
        dual.value[n + i] = _row_dot(A, i, x)
        if dual.side[n + i] != 0.0:
            for k in range(A.starts[i], A.starts[i + 1]):
                gradient[A.columns[k]] += A.values[k] * dual.multiplier[n + i]
    for j in range(n):
        subtract(gradient[j], dual.gram[j], dual.value)


@inline
def _most_violated(dual: DualSet, tol: float) -> int:
    """The limit that is farthest off in the norm of P, with its side set; -1 if none is."""
    worst, distance = -1, 0.0
    for i in range(len(dual.value)):
        value = dual.value[i]
        excess = max(dual.lower[i] - value, value - dual.upper[i])
        violated = excess > tol * (dual.unit[i] + abs(value)) and dual.side[i] == 0.0
        if violated and excess * excess > distance * dual.gram[i, i]:
            worst, distance = i, excess * excess / dual.gram[i, i]
    if worst >= 0:
        dual.side[worst] = 1.0 if dual.value[worst] > dual.upper[worst] else -1.0
    return worst


@inline
def _append(dual: DualSet, i: int) -> bool:
    """Make i a member, unless it depends on the others. Its row of the factor is left in place."""
    L, count = dual.factor, dual.members[-1]
    row, dual.members[count] = L[count], i
    for r in range(count):
        row[r] = (dual.gram[i, dual.members[r]] - _dot(L[r], row, r)) / L[r, r]
    pivot = dual.gram[i, i] - _dot(row, row, count)
    if count == len(L) - 1 or not pivot > _SINGULAR * dual.gram[i, i]:
        return False
    row[count] = np.sqrt(pivot)
    dual.members[-1] += 1
    return True


@inline
def _find_step(dual: DualSet, dependent: int) -> None:
    """The change of multipliers that meets the members' limits.

    With a dependent limit, the change that shifts weight to it and leaves x where it is.
    """
    L, step, count = dual.factor, dual.step, dual.members[-1]
    for r in range(count):
        i = dual.members[r]
        if dependent < 0:
            step[r] = (dual.value[i] - _limit(dual, i) - _dot(L[r], step, r)) / L[r, r]
        else:
            step[r] = -dual.side[dependent] * L[count, r]
    for r in range(count - 1, -1, -1):
        step[r] /= L[r, r]
        subtract(step[r], L[r], step[:r])
    step[count] = dual.side[dependent]


@inline
def _take_step(dual: DualSet, dependent: int) -> int:
    """Go until a multiplier reaches zero: its place. -1 if none does."""
    count, blocker = dual.members[-1], -1
    length = 1.0 if dependent < 0 else np.inf
    for r in range(count):
        i = dual.members[r]
        falls = dual.side[i] * dual.step[r] < 0.0 and dual.lower[i] < dual.upper[i]
        reach = abs(dual.multiplier[i] / dual.step[r])
        if falls and reach < length:
            blocker, length = r, reach
    if length < np.inf:
        for r in range(count + (dependent >= 0)):
            dual.multiplier[dual.members[r]] += length * dual.step[r]
            subtract(length * dual.step[r], dual.gram[dual.members[r]], dual.value)
    return blocker


@kernel
def settle(
    given: Problem, dual: DualSet, x: Vector, y: Vector, tol: float, work: float, iterations: int
) -> tuple[int, int]:
    """Move from x to the solution: SETTLED, PAUSED after `work`, or STUCK; and the steps taken.

    Unless it is STUCK, x and y receive the point, and the set can be used again.
    """
    plain_loops()
    _begin(given, dual, x)
    entering: Any = np.int64(-1)  # a literal would compile the callees again
    done, signal = 0, PAUSED
    while work > 0.0 or entering >= 0:
        if done == iterations:
            return STUCK, done
        if entering >= 0 and _append(dual, entering):
            entering = np.int64(-1)
        _find_step(dual, entering)
        blocker = _take_step(dual, entering)
        done, work = done + 1, work - (dual.members[-1] + 4) * len(dual.value)
        if blocker >= 0:
            _remove(dual, blocker)
        elif entering >= 0:  # the limits contradict each other
            return STUCK, done
        elif work > 0.0:
            entering = _most_violated(dual, tol)
            if entering < 0:
                signal = SETTLED
                break
    for j in range(len(x)):
        free = dual.side[j] == 0.0
        x[j] = clip(dual.value[j], dual.lower[j], dual.upper[j]) if free else _limit(dual, j)
    for i in range(len(y)):
        y[i] = dual.multiplier[len(x) + i]
    return signal, done
