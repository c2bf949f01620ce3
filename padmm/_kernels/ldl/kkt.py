"""The Newton matrix [P + diag, A'; A, -diag]: its assembly, and accurate solves with it."""

from typing import NamedTuple

import numpy as np

from padmm._kernels.arrays import Csr, Vector, copy, dot, subtract
from padmm._kernels.compiler.jit import inner, kernel
from padmm._kernels.compiler.lanes import plain_loops
from padmm._kernels.ldl.numeric import Factor, solve_in_place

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
    plain_loops()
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
    plain_loops()
    for row in range(len(out)):
        total, k, stop = diagonal[row] * u[row], M.starts[row] + np.uint64(1), M.starts[row + 1]
        while k < stop:
            total += M.values[k] * u[M.columns[k]]
            k += np.uint64(1)
        out[row] = total


@inner
def _first_residual(system: System, u: Vector) -> tuple[float, float]:
    """Its weighted size, and that of the part which the regularisation does not explain."""
    plain_loops()
    M, image, squares, rounding = system.matrix, system.basis[: len(u)], 0.0, 0.0
    _multiply(M, system.diagonal, u, image)
    for k in range(len(u)):
        residual = system.residual[k] = system.residual[k] - image[k]
        shift = M.values[M.starts[k]] - system.diagonal[k]
        squares += (system.weight[k] * residual) ** 2
        rounding += (system.weight[k] * (residual - shift * u[k])) ** 2
    return np.sqrt(squares), np.sqrt(rounding)


@inner
def _improve(system: System, u: Vector, done: int, trusted: bool) -> float:
    """A conjugate residual step along correction number `done`. Returns the new weighted error.

    If the factor is `trusted` to have solved its own matrix, the step's image needs no product.
    """
    plain_loops()
    size, residual, weight = len(u), system.residual, system.weight
    step = system.basis[2 * done * size :][:size]
    image = system.basis[(2 * done + 1) * size :][:size]
    M = system.matrix
    if not trusted:
        _multiply(M, system.diagonal, step, image)
    for k in range(size):
        if trusted:
            image[k] = residual[k] - (M.values[M.starts[k]] - system.diagonal[k]) * step[k]
        image[k] *= weight[k]
    for earlier in range(done):
        other = system.basis[(2 * earlier + 1) * size :][:size]
        overlap = dot(image, other) / dot(other, other)
        subtract(overlap, other, image)
        subtract(overlap, system.basis[2 * earlier * size :], step)
    along, squares = 0.0, 0.0
    for k in range(size):
        along += image[k] * weight[k] * residual[k]
    along /= dot(image, image)
    if not abs(along) < np.inf:
        return np.inf
    for k in range(size):
        u[k] += along * step[k]
        residual[k] -= along * image[k] / weight[k]
        squares += (weight[k] * residual[k]) ** 2
    return np.sqrt(squares)


@inner
def solve(
    system: System, factor: Factor, out: Vector, refine: bool, target: float
) -> tuple[float, float, int]:
    """Returns the weighted error, the first solve's error from rounding, and the number of solves.

    The factor is that of a nearby matrix. To `refine`, it serves as a preconditioner until the
    error is below `target` or stops falling. Otherwise the error is not even computed.
    """
    plain_loops()
    copy(system.residual, out)
    solve_in_place(factor, out)
    if not refine:
        return 0.0, 0.0, 1
    error, rounding = _first_residual(system, out)
    done, before = len(out) * 0, np.inf  # a literal 0 would compile `_improve` twice
    trusted = rounding < 0.1 * target
    while target < error < 0.8 * before and done < REFINEMENTS:
        step = system.basis[2 * done * len(out) :][: len(out)]
        copy(system.residual, step)
        solve_in_place(factor, step)
        before, error = error, min(error, _improve(system, out, done, trusted))
        done += 1
    return error, rounding, done + 1
