"""A multigrid cycle as a list of passes that a team shares, and the upkeep of its matrices."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from padmm._kernels.arrays import Csr, Flags, Indices, Vector, dot
from padmm._kernels.compiler.jit import inline, kernel
from padmm._kernels.compiler.lanes import natural, plain_loops
from padmm._kernels.rendezvous import Rendezvous, meet, team_size

BEGIN, SMOOTH, RESTRICT, INVERT, PROLONG = range(5)

JACOBI = 1.6  # over a row's absolute sum; below 2 it converges on any convex matrix
_OVERCORRECTION = 1.6  # a staircase has about twice the energy of the slope that it stands for


class Levels(NamedTuple):
    """The unknowns of all levels are numbered in one run, the finest first."""

    finest: Csr
    coarse: Csr  # with empty rows for the finest level
    members: Csr  # of each coarse unknown
    parent: Indices  # the coarse unknown that each is a member of
    weight: Vector  # of Jacobi's method; 0 for an unknown that is held
    stale: Flags  # rows of `coarse` whose members' rows have changed
    rhs: Vector
    x: Vector
    spare: Vector  # each step of Jacobi's method goes from this to x, or back


@inline
def _residual(M: Csr, i: int, rhs: Vector, x: Vector) -> float:
    total, k, stop = rhs[i], M.starts[i], M.starts[i + 1]
    while k < stop:
        total, k = total - M.values[k] * x[M.columns[k]], k + np.uint64(1)
    return total


@kernel
def run_passes(
    levels: Levels,
    passes: NDArray[np.int64],
    inverse: Vector,
    given: Vector,
    out: Vector,
    place: Rendezvous,
    member: int,
) -> None:
    """A pass is its kind, the range of unknowns that it sets, and whether it reads `spare`.

    On the finest level `given` stands for `rhs`, and `out` for x. `inverse` is the coarsest's.
    """
    plain_loops()
    n, size, weight, members = len(given), team_size(place), levels.weight, levels.members
    for number in range(len(passes) // 4):
        if not meet(place):
            return
        kind, first, last, from_spare = passes[4 * number : 4 * number + 4]
        M, rhs, x, other = levels.coarse, levels.rhs, levels.x, levels.spare
        if first <= (n if kind == RESTRICT else 0):
            M, rhs, x = levels.finest, given, out
        if from_spare:
            x, other = other, x
        count = last - first
        rows = range(
            natural(first + count * member // size), natural(first + count * (member + 1) // size)
        )
        if kind == BEGIN:
            for i in rows:
                other[i] = weight[i] * rhs[i]
        elif kind == SMOOTH:
            for i in rows:
                other[i] = x[i] + weight[i] * _residual(M, i, rhs, x) if weight[i] else 0.0
        elif kind == RESTRICT:
            for i in rows:
                total = 0.0
                for j in members.columns[members.starts[i] : members.starts[i + 1]]:
                    total += _residual(M, j, rhs, x) if weight[j] else 0.0
                levels.rhs[i] = total
        elif kind == INVERT:
            for i in rows:
                x[i] = dot(rhs[first:last], inverse[(i - first) * count :])
        else:
            for i in rows:
                x[i] += _OVERCORRECTION * levels.x[levels.parent[i]] if weight[i] else 0.0
    meet(place)


@kernel
def refresh(levels: Levels) -> None:
    """Sum each stale row anew from its members that are not held, and set its weight."""
    plain_loops()
    n, out, members = len(levels.finest.starts) - 1, levels.coarse, levels.members
    for row in range(n, len(levels.stale)):
        if not levels.stale[row]:
            continue
        start, stop, size = out.starts[row], out.starts[row + 1], 0.0
        for k in range(start, stop):
            out.values[k] = 0.0
        for i in members.columns[members.starts[row] : members.starts[row + 1]]:
            M = levels.finest if i < n else out
            for k in range(M.starts[i], M.starts[i + 1]):
                if levels.weight[i] and levels.weight[M.columns[k]]:
                    column, place = levels.parent[M.columns[k]], start
                    while place < stop and out.columns[place] != column:
                        place += np.uint64(1)
                    if place < stop:  # the pattern lacks what cancelled when nothing was held
                        out.values[place] += M.values[k]
        for k in range(start, stop):
            size += abs(out.values[k])
        levels.weight[row] = JACOBI / size if size > 0.0 else 0.0
        levels.stale[levels.parent[row]], levels.stale[row] = True, False
