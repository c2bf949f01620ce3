"""The vectorised passes of a gradient iteration, each over one tile of rows or variables.

Row i has a slack s_i within its limits, which is minimised out of

    K = f(x) + y'(Ax - s) + Σ Γ_i (Ax - s)_i² / 2 + Σ p_j (x_j - z_j)² / 2.

Then ∇K = ∇f + A'w + p(x - z) with w = y + Γ(Ax - s). For an equation s = b, as in the paper.
"""

from typing import NamedTuple

from padmm._kernels.arrays import Vector, clip
from padmm._kernels.compiler.jit import inline, inner
from padmm._kernels.compiler.lanes import vector_loops

# What decays to zero is cut off here, before it or its square reaches the slow denormal numbers.
_TINY = 1e-140


class Rows(NamedTuple):
    """Each is (m,), or a shorter vector of one repeated value."""

    lower: Vector
    upper: Vector
    penalty: Vector  # Γ


class Variables(NamedTuple):
    """Each is (n,), or a shorter vector of one repeated value."""

    lower: Vector
    upper: Vector
    step: Vector  # c
    prox: Vector  # p


@inline
def flushed(value: float) -> float:
    return 0.0 if abs(value) < _TINY else value


@inline
def tile_start(vector: Vector, start: int, stop: int) -> int:
    """Where a tile starts in a vector that may be stored short because its entries are equal."""
    return start if stop <= len(vector) else 0


@inline
def row_residual(value: float, y: float, penalty: float, lower: float, upper: float) -> float:
    """(Ax - s)_i. Γ may be zero only in an equation."""
    return value - clip(value + y / max(penalty, _TINY), lower, upper)


@inline
def row_force(value: float, y: float, penalty: float, lower: float, upper: float) -> float:
    """w_i, which is exactly zero where the slack is strictly inside its limits."""
    below, above = y + penalty * (value - lower), y + penalty * (value - upper)
    return below if below < 0.0 else (0.0 if above < 0.0 else above)


@inner
def update_rows(
    rows: Rows, start: int, dual_step: float, Ax: Vector, y: Vector, w: Vector
) -> float:
    """y += α(Ax - s), and then w. Returns Σ Γ_i (Ax - s)_i²."""
    vector_loops()
    stop, total = start + len(y), 0.0
    lower = rows.lower[tile_start(rows.lower, start, stop) :]
    upper = rows.upper[tile_start(rows.upper, start, stop) :]
    penalties = rows.penalty[tile_start(rows.penalty, start, stop) :]
    for i in range(len(y)):
        value, penalty, low, high = Ax[i], penalties[i], lower[i], upper[i]
        residual = row_residual(value, y[i], penalty, low, high)
        new = flushed(y[i] + dual_step * residual)
        force = row_force(value, new, penalty, low, high)
        y[i], w[i] = new, force
        total += penalty * flushed(residual) ** 2 + 0.0 * force
    return total


@inner
def update_variables(
    variables: Variables,
    start: int,
    smoothing: float,
    slope: Vector,
    x: Vector,
    z: Vector,
    out: Vector,
) -> float:
    """out = clip(x - c∇K) and z += β(out - z), for one c and one p. Returns |out - x|²/c."""
    vector_loops()
    stop, total = start + len(x), 0.0
    lower = variables.lower[tile_start(variables.lower, start, stop) :]
    upper = variables.upper[tile_start(variables.upper, start, stop) :]
    step, prox = variables.step[0], variables.prox[0]
    for j in range(len(x)):
        old, centre = x[j], z[j]
        new = clip(flushed(old - step * (slope[j] + prox * (old - centre))), lower[j], upper[j])
        out[j], z[j] = new, flushed(centre + smoothing * (new - centre))
        total += (new - old) ** 2
    return total / step
