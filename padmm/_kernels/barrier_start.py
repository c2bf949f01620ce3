"""The barrier step's list of limits, and its starting points."""

import numpy as np

from padmm._kernels.arrays import Indices, Model, State, Vector, clip
from padmm._kernels.barrier_state import Limits, Values
from padmm._kernels.jit import inner, kernel


@kernel
def load_problem(model: Model, unit: float, values: Values, index: Indices, side: Vector) -> int:
    """Set v from u, and all that depends on the limits. Returns how many limits there are."""
    scaled, A = model.scaled, model.given.A
    n, count = len(scaled.q), 0
    for k in range(len(values.v)):
        if k < n:
            lower, upper = scaled.lb[k], scaled.ub[k]
            values.unit[k] = unit * model.cost_scale * model.column_scale[k]
        else:
            lower, upper, entry = scaled.row_lb[k - n], scaled.row_ub[k - n], 0.0
            for place in range(A.starts[k - n], A.starts[k - n + 1]):
                entry = max(entry, abs(A.values[place]))
            values.unit[k] = model.row_scale[k - n] * (min(entry, 1.0) if entry > 0.0 else 1.0)
            if entry == 0.0:  # no x can help or harm this row, so it is left to the judge
                lower, upper = -np.inf, np.inf
        values.lower[k], values.upper[k] = lower, upper
        values.v[k] = clip(values.u[k] if k < n else 0.0, lower, upper)
        if k < n:
            values.u[k] = values.v[k]
        elif lower == -np.inf and upper == np.inf:
            values.u[k] = 0.0
        if -np.inf < lower < upper:
            index[count], side[count] = k, 1.0
            count += 1
        if lower < upper < np.inf:
            index[count], side[count] = k, -1.0
            count += 1
    return count


@inner
def place_inside(values: Values, limits: Limits, state: State, n: int) -> None:
    """Move a given point just inside its limits, with t * z about the same for all of them."""
    v, now = values.v, state[0]
    warmth = min(now.warmth, 1.0) if now.warmth > 0.0 else 1.0
    mu = now.T[14] * warmth ** now.T[15] * now.value_size * now.force_size
    ratio = now.value_size / now.force_size
    for k in range(n, len(v)):
        v[k] = clip(values.product[k] + v[k], values.lower[k], values.upper[k])
    for c in range(len(limits.t)):
        k, side = limits.index[c], limits.side[c]
        force = max(side * (values.product[k] if k < n else -values.u[k]), 0.0)
        least = min(mu / (force + np.sqrt(mu / ratio)), 0.3 * (values.upper[k] - values.lower[k]))
        if side * (v[k] - limits.limit[c]) < least:
            v[k] = limits.limit[c] + side * least
        limits.t[c], limits.z[c] = least, force
    for c in range(len(limits.t)):
        k = limits.index[c]
        t = max(limits.side[c] * (v[k] - limits.limit[c]), limits.t[c])
        limits.t[c], limits.z[c] = t, clip(limits.z[c], mu / t, now.T[16] * mu / t)


@inner
def place_centrally(values: Values, limits: Limits, force: Vector, state: State) -> None:
    """Mehrotra's start: shift the distances of v, and the forces on it, until all are positive.

    A limit that is far away has no say in the shifts, and gets a multiplier to match.
    """
    t, z, now = limits.t, limits.z, state[0]
    logs, known = 0.0, 0.0
    for c in range(len(t)):
        distance = abs(values.v[limits.index[c]] - limits.limit[c])
        if distance > 0.0 and limits.limit[c] != 0.0:
            logs, known = logs + np.log(distance), known + 1.0
    now.value_size = max(
        now.value_size, now.T[35] * np.exp(logs / max(1.0, known + now.T[36] * (len(t) - known)))
    )
    far = now.T[8] * now.value_size
    t_shift = z_shift = 0.0
    for c in range(len(t)):
        k = limits.index[c]
        t[c], z[c] = limits.side[c] * (values.v[k] - limits.limit[c]), limits.side[c] * force[k]
        if values.upper[k] - values.lower[k] < np.inf:
            z[c] = max(z[c], 0.0)
        t_shift, z_shift = max(t_shift, -1.5 * t[c]), max(z_shift, -1.5 * z[c])
    t_shift = max(t_shift * now.T[17], now.T[9] * now.value_size)
    z_shift = max(z_shift * now.T[17], now.T[9] * now.force_size)
    products = t_sum = z_sum = count = 0.0
    for c in range(len(t)):
        near = min(max(t[c] + t_shift, t_shift / 3), far + t_shift)
        z[c] = max(z[c] + z_shift, z_shift / 3)
        products, t_sum, z_sum = products + near * z[c], t_sum + near, z_sum + z[c]
        count += 1.0
    for c in range(len(t)):
        t[c] = max(t[c] + t_shift, t_shift / 3) + 0.5 * products / z_sum
        z[c] = min(z[c] + 0.5 * products / t_sum, now.T[10] * products / (count * t[c]))
