"""Gradient steps on K. Row i has a slack s_i within its limits, which is minimised out of

    K = f(x) + y'(Ax - s) + Γ |Ax - s|² / 2 + p |x - z|² / 2.

Then ∇K = ∇f + A'w + p(x - z) with w = y + Γ(Ax - s). For an equation s = b, as in the paper.
Both loops pause once Γ |Ax - s|² + |Δx|² / c is below a trigger, or is not finite. They return the
iterations done and that estimate. x stays finite.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from padmm._kernels.arrays import Problem, Vector, clip, copy, fill
from padmm._kernels.compiler.jit import inline, inner, kernel
from padmm._kernels.compiler.lanes import plain_loops, vector_loops
from padmm._kernels.gradient.sliced import TILE, Sliced, add_product
from padmm._kernels.rendezvous import Rendezvous, claim, meet

_TINY = 1e-140  # what decays is cut off here, before its square reaches the slow denormal numbers


class Loop(NamedTuple):
    problem: Problem
    P: Sliced
    A: Sliced
    At: Sliced
    x: Vector
    y: Vector
    z: Vector
    trial: Vector  # room for the next x
    Ax: Vector
    w: Vector
    sums: Vector  # (2, tiles) added in order, so that the number of threads changes no bit
    penalty: float
    prox: float
    dual_step: float
    smoothing: float
    primal_step: float


@inline
def _flushed(value: float) -> float:
    return 0.0 if abs(value) < _TINY else value


@inline
def _force(value: float, y: float, penalty: float, lower: float, upper: float) -> float:
    """w_i, which is exactly zero where the slack is strictly inside its limits."""
    below, above = y + penalty * (value - lower), y + penalty * (value - upper)
    return below if below < 0.0 else (0.0 if above < 0.0 else above)


@inner
def _dual_step(loop: Loop, rows: slice) -> float:
    """y += α(Ax - s), and then w. Returns Γ |Ax - s|². Γ may be zero only in an equation."""
    vector_loops()
    lower, upper = loop.problem.row_lb[rows], loop.problem.row_ub[rows]
    Ax, y, w, penalty, total = loop.Ax[rows], loop.y[rows], loop.w[rows], loop.penalty, 0.0
    for i in range(len(y)):
        residual = Ax[i] - clip(Ax[i] + y[i] / max(penalty, _TINY), lower[i], upper[i])
        y[i] = _flushed(y[i] + loop.dual_step * residual)
        w[i] = _force(Ax[i], y[i], penalty, lower[i], upper[i])
        total += penalty * _flushed(residual) ** 2 + 0.0 * w[i]
    return total


@inner
def _primal_step(loop: Loop, x: Vector, out: Vector, part: slice) -> float:
    """From Px + A'w in `out` to clip(x - c∇K), with z += β(out - z). Returns |out - x|² / c."""
    vector_loops()
    q, lb, ub = loop.problem.q[part], loop.problem.lb[part], loop.problem.ub[part]
    z, total = loop.z[part], 0.0
    for j in range(len(z)):
        slope = out[j] + q[j] + loop.prox * (x[j] - z[j])
        out[j] = clip(_flushed(x[j] - loop.primal_step * slope), lb[j], ub[j])
        z[j] = _flushed(z[j] + loop.smoothing * (out[j] - z[j]))
        total += (out[j] - x[j]) ** 2
    return total / loop.primal_step


@inner
def _visit_rows(loop: Loop, x: Vector, start: int, stop: int) -> float:
    plain_loops()
    fill(loop.Ax[start:stop], 0.0)
    add_product(loop.A, x, loop.Ax, start, stop)
    return _dual_step(loop, slice(start, stop))


@inner
def _visit_variables(loop: Loop, x: Vector, out: Vector, start: int, stop: int) -> float:
    plain_loops()
    fill(out[start:stop], 0.0)
    add_product(loop.P, x, out, start, stop)
    add_product(loop.At, loop.w, out, start, stop)
    return _primal_step(loop, x[start:stop], out[start:stop], slice(start, stop))


@kernel
def run_gradient(
    loop: Loop, trigger: float, iterations: int, place: Rendezvous, member: int
) -> tuple[int, float]:
    """The first two algorithms, by a team of threads."""
    plain_loops()
    x, trial, sums, done, estimate = loop.x, loop.trial, loop.sums, 0, trigger
    n, m = len(x), len(loop.y)
    while meet(place) and done < iterations and estimate >= trigger:
        tile = claim(place)
        while tile * TILE < m:
            sums[0, tile] = _visit_rows(loop, x, tile * TILE, min(tile * TILE + TILE, m))
            tile = claim(place)
        meet(place)
        tile = claim(place)
        while tile * TILE < n:
            start = tile * TILE
            sums[1, tile] = _visit_variables(loop, x, trial, start, min(start + TILE, n))
            tile = claim(place)
        meet(place)
        done, estimate = done + 1, 0.0
        for tile in range(sums.shape[1]):
            estimate += sums[0, tile] + sums[1, tile]
        if not estimate < np.inf:
            break
        x, trial = trial, x
    if member == 0:
        copy(x, loop.x)
    return done, estimate


@kernel
def run_blocks(
    loop: Loop, edges: NDArray[np.int64], trigger: float, iterations: int
) -> tuple[int, float]:
    """The third algorithm: each block x[edges[k] : edges[k + 1]] in turn, Gauss-Seidel fashion."""
    plain_loops()
    x, At, Ax, done, estimate = loop.x, loop.At.M, loop.Ax, 0, trigger
    lower, upper = loop.problem.row_lb, loop.problem.row_ub
    while done < iterations and estimate >= trigger:
        done, estimate = done + 1, _visit_rows(loop, x, edges[0], len(Ax))
        for block in range(len(edges) - 1):
            estimate += _visit_variables(loop, x, loop.trial, edges[block], edges[block + 1])
            if not estimate < np.inf:
                return done, estimate
            for j in range(edges[block], edges[block + 1]):
                change, x[j] = loop.trial[j] - x[j], loop.trial[j]
                for k in range(At.starts[j], At.starts[j + 1]):
                    i = At.columns[k]
                    Ax[i] += At.values[k] * change
                    loop.w[i] = _force(Ax[i], loop.y[i], loop.penalty, lower[i], upper[i])
    return done, estimate
