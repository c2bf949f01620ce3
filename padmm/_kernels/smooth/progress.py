"""How much is left to do, in measures that no origin and no unit changes.

A variable's step is set against the distance that it has travelled, and the force left on it
against the steepest slope that it has had.
"""

import numpy as np

from padmm._kernels.arrays import Vector
from padmm._kernels.compiler.jit import exact_kernel
from padmm._kernels.compiler.lanes import plain_loops

# Rows of a track: the range of each variable, its steepest slope, and the rounding in that slope.
LOWEST, HIGHEST, STEEPEST, BLUR = range(4)

Figures = tuple[float, float, float, float, float, float, float, float, int, bool]

_EPS = 2.2e-16
UNSETTLED = 100.0  # times tol, against the distance travelled


@exact_kernel
def follow(track: Vector, x: Vector, g: Vector) -> tuple[float, float]:
    """Add a point to the track. Returns 1 + the largest |x_j|, and |g|'|x|."""
    plain_loops()
    largest = terms = 0.0
    for j in range(len(x)):
        track[LOWEST, j] = min(track[LOWEST, j], x[j])
        track[HIGHEST, j] = max(track[HIGHEST, j], x[j])
        track[STEEPEST, j] = max(track[STEEPEST, j], abs(g[j]))
        largest, terms = max(largest, abs(x[j])), terms + abs(g[j] * x[j])
    return 1.0 + largest, terms


@exact_kernel
def frame(x: Vector, Ax: Vector, g: Vector, lower: Vector, upper: Vector, out: Vector) -> None:
    """out = [g, lower - (x, Ax), upper - (x, Ax)]: the vectors of the model at x."""
    plain_loops()
    n, size = len(x), len(lower)
    for i in range(size):
        if i < n:
            out[i] = g[i]
        value = x[i] if i < n else Ax[i - n]
        out[n + i], out[n + size + i] = lower[i] - value, upper[i] - value


@exact_kernel
def review(
    track: Vector,
    x: Vector,
    vectors: Vector,
    d: Vector,
    multipliers: Vector,
    force: Vector,
    tol: float,
) -> Figures:
    """The fields of a `Review`, for the step d of the model with these vectors. force = B d."""
    plain_loops()
    n, size = len(x), len(multipliers)
    slope = curvature = length = worth = move_error = slope_error = doubt = 0.0
    doubted, lands, blurred = 0, False, True
    for i in range(n, size):
        worth += 2.0 * abs(multipliers[i]) * max(vectors[n + i], -vectors[n + size + i], 0.0)
    for j in range(n):
        slope, curvature = slope + vectors[j] * d[j], curvature + force[j] * d[j]
        move, span = abs(d[j]), track[HIGHEST, j] - track[LOWEST, j]
        length = max(length, move)
        on_bound = (d[j] == vectors[n + j]) | (d[j] == vectors[n + size + j])
        if on_bound and move == 0.0:
            continue
        lands |= on_bound
        grain = _EPS * abs(x[j])
        if move > grain:
            move_error = max(move_error, (move - grain) / (span + move))
        left = abs(force[j]) - track[BLUR, j]
        if left > 0.0:
            blurred = False
            if track[STEEPEST, j] > 0.0:
                slope_error = max(slope_error, min(left / track[STEEPEST, j], 1.0))
        unsure = max(move, 0.5 * grain if span > 0.0 else 0.0)
        if unsure > max(UNSETTLED * tol * span, doubt):
            doubt, doubted = unsure, j
    error = 0.0 if blurred else max(move_error, slope_error)
    return slope, curvature, length, worth, move_error, slope_error, error, doubt, doubted, lands


@exact_kernel
def gradient_scale(x0: Vector, g0: Vector, x1: Vector, g1: Vector) -> float:
    """The larger of the curvature between two points and the geometric mean of the |g1_j| > 0."""
    plain_loops()
    length = change = logs = count = 0.0
    for j in range(len(x1)):
        length, change = max(length, abs(x1[j] - x0[j])), max(change, abs(g1[j] - g0[j]))
        if g1[j] != 0.0:
            logs, count = logs + np.log(abs(g1[j])), count + 1.0
    return max(change / length if length else 0.0, np.exp(logs / count) if count else 0.0)


@exact_kernel
def overlooked(
    first: Vector,
    g: Vector,
    lower: Vector,
    upper: Vector,
    x: Vector,
    Ax: Vector,
    y: Vector,
    bound_multipliers: Vector,
    Aty: Vector,
    column_size: Vector,
    scale: float,
    tol: float,
) -> tuple[float, float]:
    """Two amounts of f that small residuals can hide. The last two vectors are in units of `scale`.

    Along a ray, like -log(x): the slope is slight, yet going as far again gains as much.
    Into a pole on a limit, like log(x - 1): the gap is slight only beside a huge gradient.
    """
    plain_loops()
    n, along_ray, into_pole = len(g), 0.0, 0.0
    for i in range(len(lower)):
        value = x[i] if i < n else Ax[i - n]
        multiplier = bound_multipliers[i] if i < n else y[i - n]
        if (room := upper[i] - value if multiplier > 0.0 else value - lower[i]) < np.inf:
            into_pole = max(into_pole, abs(multiplier) * room)
        if i < n:
            unpaid = abs(g[i] + scale * Aty[i] + multiplier)
            unpaid -= tol * max(scale * column_size[i], abs(g[i]))
            along_ray = max(along_ray, unpaid * abs(value - first[i]))
    return along_ray, into_pole
