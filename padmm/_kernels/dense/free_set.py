"""A primal active-set method on the augmented Lagrangian, for a dense P with few rows.

The variables v = (x, s) include the rows' slacks, so only bounds are left. With G' = √Γ [A, -I]
the Hessian is H = P + G G', and the gradient is (Px + q) + G u, where √Γ u are the multipliers.
Only the free variables' part of H is factorized, and only the rows of P that move are read.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from padmm._kernels.arrays import Vector, clip, dot, subtract
from padmm._kernels.compiler.jit import inline, inner, kernel
from padmm._kernels.compiler.lanes import plain_loops, signed

SETTLED, GOING, PAUSED, INDEFINITE = range(4)
_SLICE = 5e7  # multiplications in one call
DAMPING = 1e-12  # this share of the diagonal is added to H, so that it may be singular


class Box(NamedTuple):
    """N = n + m. Vectors have that length unless a comment says otherwise."""

    P: Vector  # (n, n)
    G: Vector  # (N, m)
    lower: Vector
    upper: Vector
    v: Vector
    slope: Vector  # Px + q, and 0 for the slacks
    u: Vector  # (m,)
    residual: Vector  # (m,) G'v


class ReducedHessian(NamedTuple):
    """The free variables, in the order of the factor's rows. Vectors have length N."""

    members: NDArray[np.int64]  # the last of N + 1 entries counts them
    L: Vector  # (N, N) L L' is their part of H
    solved: Vector  # L⁻¹ times their gradient
    step: Vector
    moved: Vector  # by variable, what `slope` does not know of yet
    weight: Vector  # by variable, makes gradients comparable; its sign is flipped for members
    blur: Vector  # by variable, a gradient that is too small to free it
    sines: Vector


@inline
def _gradient(box: Box, j: int) -> float:
    total = box.slope[j]
    for i in range(len(box.u)):
        total += box.G[j, i] * box.u[i]
    return total


@inline
def _pull_rows(box: Box, j: int, change: float) -> None:
    for i in range(len(box.u)):
        box.u[i] += change * box.G[j, i]
        box.residual[i] += change * box.G[j, i]


@kernel
def sweep(box: Box, curvature: Vector) -> int:
    """A step in each coordinate, then a dual step. Returns how many met or left a bound."""
    plain_loops()
    n, changes = len(box.P), 0
    for j in range(len(box.v)):
        old, lower, upper = box.v[j], box.lower[j], box.upper[j]
        new = box.v[j] = clip(old - _gradient(box, j) / curvature[j], lower, upper)
        if new != old:
            changes += (old == lower) | (old == upper) | (new == lower) | (new == upper)
            _pull_rows(box, j, new - old)
            if j < n:
                subtract(old - new, box.P[j], box.slope[:n])
    subtract(-1.0, box.residual, box.u)
    return changes


@inner
def _free(box: Box, face: ReducedHessian, j: int) -> bool:
    """Add a row to the factor. False if H turns out indefinite."""
    plain_loops()
    n, count = len(box.P), face.members[-1]
    row, face.members[count], entry, diagonal = face.L[count], j, 0.0, 0.0
    for r in range(count + 1):
        other = face.members[r]
        diagonal = box.P[j, other] if max(j, other) < n else 0.0
        for i in range(len(box.u)):
            diagonal += box.G[j, i] * box.G[other, i]
        entry = diagonal - dot(face.L[r][:r], row)
        row[r] = entry / face.L[r, r] if r < count else 0.0
    pivot = entry + DAMPING * max(diagonal, 1.0 / (face.weight[j] * face.weight[j]))
    row[count], face.weight[j], face.members[-1] = np.sqrt(pivot), -face.weight[j], count + 1
    return pivot > 0.0


@inner
def _fix(face: ReducedHessian, place: int) -> None:
    """Delete a row of the factor, and rotate those below back into a triangle."""
    plain_loops()
    members, cosines, sines, solved = face.members, face.step, face.sines, face.solved
    face.weight[members[place]] = -face.weight[members[place]]
    members[-1] -= 1
    for r in range(place, members[-1]):
        members[r], row, below = members[r + 1], face.L[r], face.L[r + 1]
        for c in range(place):
            row[c] = below[c]
        left = below[place]
        for c in range(place, r):
            right = below[c + 1]
            row[c], left = (
                cosines[c] * left + sines[c] * right,
                cosines[c] * right - sines[c] * left,
            )
        row[r] = np.sqrt(left * left + below[r + 1] * below[r + 1])
        cos, sin, left, right = left / row[r], below[r + 1] / row[r], solved[r], solved[r + 1]
        cosines[r], sines[r] = cos, sin
        solved[r], solved[r + 1] = cos * left + sin * right, cos * right - sin * left


@inner
def _take_step(box: Box, face: ReducedHessian) -> int:
    """Newton's, as far as the box allows. Returns the place of the member that blocks, or -1."""
    plain_loops()
    count, step, length, blocker = face.members[-1], face.step, 1.0, signed(-1)
    for r in range(count):
        step[r] = -face.solved[r]
    for r in range(count - 1, -1, -1):
        j, change = face.members[r], step[r] / face.L[r, r]
        step[r], room = change, (box.upper[j] if change > 0.0 else box.lower[j]) - box.v[j]
        subtract(change, face.L[r], step[:r])
        if abs(room) < length * abs(change):
            blocker, length = r, abs(room / change)
    for r in range(count):
        j, change = face.members[r], length * step[r]
        bound = box.upper[j] if step[r] > 0.0 else box.lower[j]
        box.v[j] = bound if r == blocker else clip(box.v[j] + change, box.lower[j], box.upper[j])
        face.moved[j] += change
        face.solved[r] *= 1.0 - length
        _pull_rows(box, j, change)
    return blocker


@inner
def _steepest(face: ReducedHessian, scores: Vector) -> int:
    plain_loops()
    best, top = signed(-1), 0.0
    for j in range(len(scores)):
        if scores[j] * face.weight[j] > top:
            best, top = j, scores[j] * face.weight[j]
    return best


@kernel
def descend(box: Box, face: ReducedHessian, widen: bool) -> tuple[int, int]:
    """Free the steepest variables if `widen`, and go to the minimum of the face, fixing those that
    reach a bound. Returns the number of changes, after SETTLED if there was none to free, or
    PAUSED if the minimum is not reached yet."""
    plain_loops()
    n, before, scores = len(box.P), face.members[-1], face.step
    for j in range(len(scores)):
        gradient = _gradient(box, j)
        may_move = box.v[j] > box.lower[j] if gradient > 0.0 else box.v[j] < box.upper[j]
        scores[j] = may_move * max(abs(gradient) - face.blur[j], 0.0)
    most = 1 + int(_SLICE / (1 + before * before))
    for _ in range(widen * min(4 + before // 4, most)):
        j = _steepest(face, scores)
        if j < 0:
            break
        if not _free(box, face, j):
            return INDEFINITE, 0
    changes = face.members[-1] - before
    if widen and not changes:
        return SETTLED, 0
    for r in range(face.members[-1]):
        rest = _gradient(box, face.members[r]) - dot(face.L[r][:r], face.solved)
        face.solved[r] = rest / face.L[r, r]
    signal = PAUSED
    for _ in range(most):
        blocker = _take_step(box, face)
        if blocker < 0:
            signal = GOING
            break
        _fix(face, blocker)
        changes += 1
    for j in range(n):
        if face.moved[j] != 0.0:
            subtract(-face.moved[j], box.P[j], box.slope[:n])
            face.moved[j] = 0.0
    return signal, changes
