"""The set of limits that are held, the residual of their equations, and the rule that changes it.

The N = n + m unknowns are (x, y). One is *live* if it is a free variable or the multiplier of a
held row. The others are fixed: a held variable on its bound, and a free row's multiplier at zero.
"""

from typing import NamedTuple

import numpy as np

from padmm._kernels.arrays import Flags, Problem, Vector
from padmm._kernels.compiler.jit import exact_kernel, inline, inner, kernel
from padmm._kernels.compiler.lanes import plain_loops
from padmm._kernels.problem.exactness import ROUNDING, Active
from padmm._kernels.problem.residuals import Products, compute_products
from padmm._kernels.problem.units import SPILL, Sizes, Units, sizes_at, spill

_TOUCHING = 6e-16  # of a variable's size
_CANCELLED = 1e-10  # what is left of a value after a step, against that step
_DOUBT = 3e-3
_LEAST = 1e-100


class WorkingSet(NamedTuple):
    """Each is (N,)."""

    side: Active
    live: Flags
    point: Vector  # (x, y)
    step: Vector  # the last one taken
    residual: Vector  # of the live unknowns' equations
    weight: Vector  # one over the size of an equation's terms
    reach: Vector  # the size of an unknown
    scale: Vector  # the unit in which the Newton matrix's entries are at most about 1
    watched: Vector  # what may change side: a held limit's multiplier, or a free one's value
    before: Vector  # the same before the step


def new_working_set(size: int) -> WorkingSet:
    return WorkingSet(np.zeros(size, np.int8), np.zeros(size, np.bool_), *np.zeros((8, size)))


@inline
def _limits(problem: Problem, k: int) -> tuple[float, float]:
    n = len(problem.q)
    if k < n:
        return problem.lb[k], problem.ub[k]
    return problem.row_lb[k - n], problem.row_ub[k - n]


@inline
def _fix_unknowns(problem: Problem, face: WorkingSet) -> bool:
    plain_loops()
    n, side, changed = len(problem.q), face.side, False
    for k in range(len(side)):
        lower, upper = _limits(problem, k)
        side[k] = -1 if lower == upper else side[k]
        limit = upper if side[k] > 0 else lower
        side[k] = side[k] if abs(limit) < np.inf else 0
        live = (side[k] == 0) == (k < n)
        face.live[k], changed = live, changed | (live != face.live[k])
        if not live:
            face.point[k] = limit if k < n else 0.0
    return changed


@exact_kernel
def evaluate(problem: Problem, face: WorkingSet, at: Products, fix: bool) -> bool:
    """Take the products, if asked after fixing the unknowns that are not live.

    Returns whether those are other unknowns than before.
    """
    changed = _fix_unknowns(problem, face) if fix else False
    compute_products(problem, face.point[: len(problem.q)], face.point[len(problem.q) :], at)
    return changed


@inner
def _magnitudes(problem: Problem, face: WorkingSet, at: Products, units: Units) -> Sizes:
    """With no value and no terms of zero."""
    sizes = sizes_at(problem, face.point[: len(problem.q)], at, units)
    value, terms, curvature = sizes.value, sizes.terms, sizes.curvature
    if not value > 0.0:
        value = terms / curvature if terms * curvature > 0.0 else sizes.one
    terms = max(terms, 1e-6 * value * curvature)
    value, terms = max(value, _LEAST), max(terms, _LEAST) if terms > 0.0 else 1.0
    largest = max(sizes.largest_column, _LEAST) if sizes.largest_column > 0.0 else np.inf
    return Sizes(value, sizes.force, terms, curvature, sizes.one, largest, sizes.largest_row)


@kernel
def guess_sides(
    problem: Problem, face: WorkingSet, at: Products, units: Units, doubtful: Flags, trust: float
) -> None:
    """Hold each limit whose multiplier outweighs the distance to it, at the products' point.

    The sides on entry stay, unless that balance is against them by the factor `trust`. A limit is
    `doubtful` if both the multiplier and the distance are small.
    """
    plain_loops()
    n, sizes = len(problem.q), _magnitudes(problem, face, at, units)
    value, terms = sizes.value, sizes.terms
    for k in range(len(face.side)):
        (lower, upper), length = _limits(problem, k), units.length[k]
        if k < n:
            here, force = face.point[k], -(at.Px[k] + problem.q[k] + at.Aty[k])
        else:
            here, force = at.Ax[k - n], face.point[k]
        push, hint = abs(force) * length / terms, face.side[k]
        side, reach = 1 if force > 0.0 else -1, push * length * value
        if force != 0.0 and trust * (upper - here if side > 0 else here - lower) <= reach:
            face.side[k] = side
        elif (upper - here if hint > 0 else here - lower) > trust * reach:
            face.side[k] = 0
        near = min(upper - here, here - lower) < _DOUBT * length * value
        doubtful[k] = near and push < _DOUBT and lower < upper


@exact_kernel
def measure(problem: Problem, face: WorkingSet, at: Products, units: Units, noise: float) -> float:
    """Fill in the face from the products. Returns the largest residual, against its terms.

    One up to `noise` counts as zero: through dependent rows it would move y for no gain.
    """
    plain_loops()
    n, level, sizes = len(problem.q), 0.0, _magnitudes(problem, face, at, units)
    for k in range(len(face.side)):
        length, unknown, held = units.length[k], abs(face.point[k]), face.side[k] != 0
        if k < n:
            size = at.column_terms[k] + abs(problem.q[k]) + spill(sizes, length, True)
            residual = -(at.Px[k] + problem.q[k] + at.Aty[k])
            face.watched[k] = residual if held else face.point[k]
            face.reach[k] = unknown + SPILL * sizes.value * length
        else:
            lower, upper = _limits(problem, k)
            size = at.row_terms[k - n] + spill(sizes, length, False)
            residual = (upper if face.side[k] > 0 else lower) - at.Ax[k - n]
            face.watched[k] = face.point[k] if held else at.Ax[k - n]
            face.reach[k] = unknown + SPILL * sizes.terms / length
        face.weight[k], face.scale[k] = 1.0 / size, np.sqrt(face.reach[k] / size)
        error = abs(residual) / size if face.live[k] else 0.0
        face.residual[k] = residual if error > noise else 0.0
        level = max(level, error) if error == error else np.inf
    return level


@kernel
def take_step(face: WorkingSet) -> None:
    """What a step cancels becomes exactly zero."""
    plain_loops()
    for k in range(len(face.side)):
        face.before[k] = face.watched[k]
        new, noise = face.point[k] + face.step[k], _CANCELLED * abs(face.step[k])
        face.point[k] = new if abs(new) > noise else 0.0


@inline
def _crossing(problem: Problem, face: WorkingSet, k: int, margin: float) -> tuple[float, int]:
    """The share of the step at which k changes side, and the new side; inf if it does not."""
    now, before = face.watched[k], face.before[k]
    lower, upper = _limits(problem, k)
    margin *= face.reach[k] if face.live[k] else 1.0 / face.weight[k]
    if face.side[k] != 0:
        wrong, edge, side = face.side[k] * now < -margin and lower < upper, 0.0, 0
        was_right = face.side[k] * before > 0.0
    else:
        wrong, side = not lower - margin <= now <= upper + margin, 1 if now > upper else -1
        edge = upper if now > upper else lower
        was_right = side * (edge - before) > 0.0
    if not wrong:
        return np.inf, face.side[k]
    return (edge - before) / (now - before) if was_right else 0.0, side


@kernel
def first_crossing(problem: Problem, face: WorkingSet, level: float) -> tuple[int, float]:
    """How many limits are crossed or pull, and the share of the step at which the first did."""
    plain_loops()
    count, first = 0, 1.0
    for k in range(len(face.side)):
        share, _ = _crossing(problem, face, k, max(0.5 * ROUNDING, level))
        count += share < np.inf
        first = min(first, share) if share > 0.0 else first
    return count, first


@kernel
def revise(problem: Problem, face: WorkingSet, level: float, share: float) -> None:
    """Keep only this share of the step, and change the sides that it has crossed."""
    plain_loops()
    for k in range(len(face.side)):
        crossing, side = _crossing(problem, face, k, max(0.5 * ROUNDING, level))
        if crossing <= share:
            face.side[k] = side
        face.point[k] -= (1.0 - share) * face.step[k]


@kernel
def tidy(problem: Problem, face: WorkingSet) -> bool:
    """Put what is within rounding of a bound on it, and zero a multiplier of the wrong sign.

    Returns whether anything moved.
    """
    plain_loops()
    moved = False
    for k in range(len(face.side)):
        lower, upper = _limits(problem, k)
        old = new = face.point[k]
        if k < len(problem.q):
            near = _TOUCHING * face.reach[k]
            new = lower if old <= lower + near else upper if old >= upper - near else old
        elif face.side[k] * old < 0.0 and lower < upper:
            new = 0.0
        face.point[k], moved = new, moved or new != old
    return moved


@kernel
def load_rounding(face: WorkingSet, noise: float) -> None:
    """In place of the residual: this share of each equation's terms, with irregular signs."""
    plain_loops()
    for k in range(len(face.side)):
        sign = 1.0 if (k * k % 509) * 2654435761 & 0x8000 else -1.0
        face.residual[k] = sign * noise / face.weight[k] if face.live[k] else 0.0


@kernel
def largest_move(face: WorkingSet, units: Units, stretch: float) -> tuple[float, float]:
    """Of the step, among the variables on which P acts: as it is, and against their size.

    The first is multiplied by `stretch`, up to that size.
    """
    plain_loops()
    largest = share = 0.0
    for j in range(len(units.curvature)):
        move = abs(face.step[j]) if units.curvature[j] > 0.0 else 0.0
        largest = max(largest, min(stretch * move, max(move, face.reach[j])))
        share = max(share, move / face.reach[j])
    return largest, share


@kernel
def is_degenerate(problem: Problem, face: WorkingSet) -> bool:
    """Whether a limit is held with hardly any multiplier, so that x may also leave the face."""
    plain_loops()
    for k in range(len(face.side)):
        lower, upper = _limits(problem, k)
        size = face.reach[k] if face.live[k] else 1.0 / face.weight[k]
        if lower < upper and face.side[k] != 0 and abs(face.watched[k]) < 1e-5 * size:
            return True
    return False


@kernel
def worth_of_violation(problem: Problem, y: Vector, Ax: Vector) -> float:
    """How much objective a point can gain by missing its rows, which no feasible point has."""
    plain_loops()
    total = 0.0
    for i in range(len(y)):
        total += abs(y[i]) * max(max(problem.row_lb[i] - Ax[i], Ax[i] - problem.row_ub[i]), 0.0)
    return total
