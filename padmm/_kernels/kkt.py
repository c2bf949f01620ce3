"""The Newton matrix [P + diag, A'; A, -diag]: its assembly, and accurate solves with it."""

from typing import NamedTuple

import numpy as np

from padmm._kernels.arrays import Csr, Vector, dot
from padmm._kernels.jit import inner, kernel
from padmm._kernels.ldl import Factor, solve_in_place

REFINEMENTS = 8


class System(NamedTuple):
    """Its N = n + m unknowns are (x, y). Each row of `matrix` begins with its diagonal entry."""

    matrix: Csr  # what is factorized: its diagonal is the regularised one
    diagonal: Vector  # (N,) of the system that is solved
    weight: Vector  # (N,) turns a residual into a relative error
    residual: Vector  # (N,) the right-hand side before a solve, and what is left of it after
    basis: Vector  # (2 REFINEMENTS N,) corrections, each followed by its weighted image


@kernel
def assemble(P: Csr, A: Csr, At: Csr, out: Csr, curvature: Vector, deficit: Vector) -> None:
    """Fill all of `out` but the diagonal values. P's diagonal goes to `curvature`.

    P + diag(deficit) is diagonally dominant, and so convex.
    """
    n, place = len(P.starts) - 1, 0
    for row in range(len(curvature)):
        out.starts[row], out.columns[place], curvature[row] = place, row, 0.0
        place, others = place + 1, 0.0
        if row < n:
            for k in range(P.starts[row], P.starts[row + 1]):
                if P.columns[k] == row:
                    curvature[row] = P.values[k]
                else:
                    out.columns[place], out.values[place] = P.columns[k], P.values[k]
                    place, others = place + 1, others + abs(P.values[k])
        deficit[row] = max(others - curvature[row], 0.0)
        M, i, shift = (At, row, n) if row < n else (A, row - n, 0)
        for k in range(M.starts[i], M.starts[i + 1]):
            out.columns[place], out.values[place] = M.columns[k] + shift, M.values[k]
            place += 1
    out.starts[len(curvature)] = place


@inner
def _multiply(M: Csr, diagonal: Vector, u: Vector, out: Vector) -> None:
    for row in range(len(out)):
        total, k, stop = diagonal[row] * u[row], M.starts[row] + np.uint64(1), M.starts[row + 1]
        while k < stop:
            total += M.values[k] * u[M.columns[k]]
            k += np.uint64(1)
        out[row] = total


@inner
def _subtract(factor: float, source: Vector, target: Vector) -> None:
    for k in range(len(target)):
        target[k] -= factor * source[k]


@inner
def solve(
    system: System, factor: Factor, out: Vector, target: float, most: int
) -> tuple[float, int]:
    """Solve until the weighted residual is below `target`: its size, and the solves it took.

    The factor is that of a nearby matrix, so it serves as the preconditioner of at most `most`
    conjugate residual steps. If `most` is negative the residual is not even computed.
    """
    size, residual, weight = len(out), system.residual, system.weight
    for k in range(size):
        out[k] = residual[k]
    solve_in_place(factor, out)
    if most < 0:
        return 0.0, 1
    _multiply(system.matrix, system.diagonal, out, system.basis[:size])
    _subtract(1.0, system.basis, residual)
    done, before = 0, np.inf
    while True:
        squares = 0.0
        for k in range(size):
            squares += (weight[k] * residual[k]) ** 2
        error = np.sqrt(squares)
        if not target < error < 0.8 * before or done == most:
            return error, done + 1
        step = system.basis[2 * done * size :][:size]
        image = system.basis[(2 * done + 1) * size :][:size]
        for k in range(size):
            step[k] = residual[k]
        solve_in_place(factor, step)
        _multiply(system.matrix, system.diagonal, step, image)
        for k in range(size):
            image[k] *= weight[k]
        for earlier in range(done):
            other = system.basis[(2 * earlier + 1) * size :][:size]
            overlap = dot(image, other) / dot(other, other)
            _subtract(overlap, other, image)
            _subtract(overlap, system.basis[2 * earlier * size :], step)
        along = squares = 0.0
        for k in range(size):
            along, squares = along + image[k] * weight[k] * residual[k], squares + image[k] ** 2
        done, before = done + 1, error
        if not 0.0 < squares < np.inf:
            return error, done + 1
        along /= squares
        for k in range(size):
            out[k] += along * step[k]
            residual[k] -= along * image[k] / weight[k]
