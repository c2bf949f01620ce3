"""The Newton matrix of a face, and accurate solves with its factor."""

import numpy as np

from padmm._kernels.arrays import Csr, Flags, Indices, Model, Vector
from padmm._kernels.compiler.jit import kernel
from padmm._kernels.compiler.lanes import plain_loops
from padmm._kernels.ldl.factor import Factor
from padmm._kernels.ldl.kkt import System, solve

_PINNED = 1e30  # on the diagonal, this holds an unknown still


@kernel
def restrict(
    P: Csr,
    A: Csr,
    At: Csr,
    place: Indices,
    live: Flags,
    scale: Vector,
    regular: float,
    system: System,
) -> int:
    """[P, A'; A, 0] on the unknowns that `place` numbers from 1. Returns the number of entries.

    Each is in units of its `scale`, and one that is not live keeps only a diagonal of ±1. The
    matrix to factorize gets ±`regular` as well. With no room in it, the entries are only counted.
    """
    plain_loops()
    n, out, end = len(P.starts) - 1, system.matrix, 0
    filling = len(out.columns) > 0
    for row in range(len(place)):
        if place[row] == 0:
            continue
        own, start, end, diagonal = place[row] - 1, end, end + 1, 0.0
        for part in range(2 if row < n else 1):
            M, i, offset = (A, row - n, 0) if row >= n else (At, row, n) if part else (P, row, 0)
            for k in range(M.starts[i], M.starts[i + 1]):
                other = M.columns[k] + offset
                if other == row:
                    diagonal = M.values[k]
                elif place[other]:
                    if filling:
                        out.columns[end] = place[other] - 1
                        out.values[end] = (
                            M.values[k] * (scale[row] * scale[other])
                            if live[row] & live[other]
                            else 0.0
                        )
                    end += 1
        if filling:
            sign, diagonal = 1.0 if row < n else -1.0, diagonal * scale[row] ** 2
            system.diagonal[own] = diagonal if live[row] else sign
            out.values[start] = diagonal + sign * regular if live[row] else sign
            out.starts[own], out.starts[own + 1], out.columns[start] = start, end, own
    return end


@kernel
def pin(
    model: Model,
    curvature: Vector,
    live: Flags,
    scale: Vector,
    regular: float,
    system: System,
    signs: Vector,
    own_scale: Vector,
) -> None:
    """What `restrict` does, to the whole matrix of a scaled model and by its diagonal alone.

    `own_scale` gets the unit of each unknown in that matrix, and `signs` its pivot's ±1 / unit.
    """
    plain_loops()
    n, M, root = len(model.column_scale), system.matrix, np.sqrt(model.cost_scale)
    for k in range(len(live)):
        own_scale[k] = model.column_scale[k] * root if k < n else model.row_scale[k - n] / root
        signs[k] = (1.0 if k < n else -1.0) * (scale[k] / own_scale[k]) ** 2
        unit = 1.0 / signs[k]
        system.diagonal[k] = curvature[k] if live[k] else _PINNED * unit
        M.values[M.starts[k]] = system.diagonal[k] + regular * unit


@kernel
def gather(members: Indices, scale: Vector, rhs: Vector, weight: Vector, system: System) -> float:
    """The members' part of the right-hand side, in units of `scale`. Returns its weighted norm."""
    plain_loops()
    squares = 0.0
    for k in range(len(members)):
        own, share = rhs[members[k]], weight[members[k]]
        system.residual[k], system.weight[k] = own * scale[k], share / scale[k]
        squares += (own * share) ** 2
    return np.sqrt(squares)


@kernel
def spread(members: Indices, scale: Vector, solution: Vector, out: Vector) -> None:
    """The way back from `gather`."""
    plain_loops()
    for k in range(len(out)):
        out[k] = 0.0
    for k in range(len(members)):
        out[members[k]] = solution[k] * scale[k]


@kernel
def solve_refined(
    system: System, factor: Factor, out: Vector, target: float
) -> tuple[float, float, int]:
    """See `ldl.kkt.solve`."""
    plain_loops()
    return solve(system, factor, out, target > 0.0, target)


@kernel
def multiply_scaled(M: Csr, scale: Vector, v: Vector, out: Vector) -> None:
    """out = diag(scale) M v. The columns of a row need not be sorted."""
    plain_loops()
    for row in range(len(out)):
        total, k, stop = 0.0, M.starts[row], M.starts[row + 1]
        while k < stop:
            total += M.values[k] * v[M.columns[k]]
            k += np.uint64(1)
        out[row] = scale[row] * total
