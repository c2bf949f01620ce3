"""The barrier step's list of limits, and its starting points."""

import numpy as np

from padmm._kernels.arrays import Csr, Indices, Problem, State, Vector, clip
from padmm._kernels.barrier.state import (
    BEGIN,
    FIT_DUAL,
    FIT_PRIMAL,
    MEASURE,
    UNMEANT,
    Direction,
    Limits,
    Values,
)
from padmm._kernels.compiler.jit import inner, kernel
from padmm._kernels.compiler.lanes import plain_loops

_FIT_STIFFNESS = 30.0  # well above a scaled P, so that a cold start's fits are least squares
_HAIR = 1e-13
_FAR = 100.0  # a limit this many typical values away has no say in a cold start
_LEAST_SHIFT = 0.03
_BLOCKED = 0.3  # a primal step shorter than this
_OUTGROWN, _HEADROOM = 10.0, 100.0  # factors on the forces of the start, and on the largest z


@kernel
def load_limits(
    scaled: Problem, A: Csr, M: Csr, values: Values, owner: Indices, side: Vector, limit: Vector
) -> int:
    """Set v from u, and list the limits. Returns how many there are.

    `values.unit` holds the rows' scale on entry. A is the caller's own, and M the Newton matrix.
    """
    plain_loops()
    n, count, size = len(scaled.q), 0, 0.0
    for k in range(len(values.v)):  # a limit near zero may be what is left of others' rounding
        lower = abs(scaled.lb[k] if k < n else scaled.row_lb[k - n])
        size = max(size, min(lower, 1.0) if lower < np.inf else 0.0)
    for k in range(len(values.v)):
        if k < n:
            lower, upper, value = scaled.lb[k], scaled.ub[k], values.u[k]
            best = lower if scaled.q[k] > 0.0 else upper if scaled.q[k] < 0.0 else value
            best = clip(best, lower, upper)
            is_alone = M.starts[k + 1] - M.starts[k] == 1 and values.curvature[k] == 0.0
            if is_alone and abs(best) < np.inf:
                lower = upper = best  # nothing else depends on it, so the barrier need not move it
        else:
            lower, upper, value, entry = scaled.row_lb[k - n], scaled.row_ub[k - n], 0.0, 0.0
            for place in range(A.starts[k - n], A.starts[k - n + 1]):
                entry = max(entry, abs(A.values[place]))
            if entry == 0.0:  # no x can help or harm this row, so it is left to the KKT check
                lower, upper, entry = -np.inf, np.inf, 1.0
            if lower == -np.inf and upper == np.inf:
                values.u[k] = 0.0
            values.unit[k] *= min(entry, 1.0)
        if upper - lower < _HAIR * (min(abs(lower), abs(upper)) + size):  # an equation, rounded
            upper = lower
        values.lower[k], values.upper[k], values.v[k] = lower, upper, clip(value, lower, upper)
        if -np.inf < lower < upper:
            owner[count], side[count], limit[count] = k, 1.0, lower
            count += 1
        if lower < upper < np.inf:
            owner[count], side[count], limit[count] = k, -1.0, upper
            count += 1
    return count


@inner
def place_inside(values: Values, limits: Limits, state: State, n: int) -> None:
    """Move a given point just inside its limits, by as much as its error warrants."""
    plain_loops()
    v, now, defect = values.v, state[0], 0.0
    length, force_size, warmth = now.value_size, now.force_size, now.warmth
    if not 0.0 < warmth < 1.0:
        length, force_size, warmth = max(length, 1.0), max(force_size, 1.0), 1.0
    for k in range(len(v)):
        force = values.product[k]
        if k >= n:
            force, value = -values.u[k], values.product[k] + v[k]
            v[k] = clip(value, values.lower[k], values.upper[k])
            defect += abs(value - v[k]) * (abs(force) + force_size)
        room = v[k] - values.lower[k] if force > 0.0 else values.upper[k] - v[k]
        defect += abs(force) * min(room, abs(v[k]) + length)
    mu = 0.3 * warmth * length * force_size
    if now.warmth > 0.0:  # the warmth is the worst error, and the mean may be far smaller
        mu = min(mu, 0.05 * defect / len(v) + 1e-4 * mu)
    least_force = np.sqrt(mu * force_size / length)
    now.start_value, now.start_force = length, force_size
    for c in range(len(limits.t)):
        k, side = limits.owner[c], limits.side[c]
        force = max(side * (values.product[k] if k < n else -values.u[k]), 0.0)
        least = min(mu / (force + least_force), 0.3 * (values.upper[k] - values.lower[k]))
        if side * (v[k] - limits.limit[c]) < least:
            v[k] = limits.limit[c] + side * least
        limits.t[c], limits.z[c] = least, force
    for c in range(len(limits.t)):
        t = max(limits.side[c] * (v[limits.owner[c]] - limits.limit[c]), limits.t[c])
        limits.t[c], limits.z[c] = t, max(limits.z[c], mu / t)


@inner
def prepare_fits(limits: Limits) -> None:
    """Make Newton's system that of a least-squares problem."""
    plain_loops()
    for c in range(len(limits.t)):
        limits.t[c], limits.z[c], limits.drift[c], limits.aim[c] = 1.0, _FIT_STIFFNESS, 0.0, 0.0


@inner
def _shift_inside(values: Values, limits: Limits, force: Vector, state: State) -> None:
    """Mehrotra's start: shift the distances of v, and the forces on it, until all are positive."""
    plain_loops()
    t, z, now = limits.t, limits.z, state[0]
    t_shift, z_shift, logs, known = 0.0, _LEAST_SHIFT * now.force_size, 0.0, 0
    unmeant = UNMEANT * (now.value_size if now.value_size > 1e-3 else 1e3)
    for c in range(len(t)):
        k = limits.owner[c]
        t[c], z[c] = limits.side[c] * (values.v[k] - limits.limit[c]), limits.side[c] * force[k]
        if values.upper[k] - values.lower[k] < np.inf:  # the opposite limit takes a negative force
            z[c] = max(z[c], 0.0)
        t_shift, z_shift = max(t_shift, -1.5 * t[c]), max(z_shift, -1.5 * z[c])
        if 0.0 < abs(t[c]) < unmeant and limits.limit[c] != 0.0:
            logs, known = logs + np.log(abs(t[c])), known + 1
    # Where Ax = 0, only the limits tell the size of x.
    now.start_value = max(now.value_size, 0.3 * np.exp(logs / max(known, 1)))
    t_shift, now.start_force = max(t_shift, _LEAST_SHIFT * now.start_value), now.force_size
    products, t_sum, z_sum = 0.0, 0.0, 0.0
    for c in range(len(t)):
        near, z[c] = min(t[c], _FAR * now.start_value) + t_shift, z[c] + z_shift
        products, t_sum, z_sum = products + near * z[c], t_sum + near, z_sum + z[c]
    for c in range(len(t)):
        t[c] += t_shift + 0.5 * products / z_sum
        z[c] = min(z[c] + 0.5 * products / t_sum, 10.0 * products / (len(t) * t[c]))
    lift = max(now.least_force * len(t) / z_sum, 1.0)
    for c in range(len(t)):
        z[c] *= lift
    now.start_force *= lift


@inner
def use_fit(values: Values, limits: Limits, fit: Direction, state: State, n: int) -> None:
    """A cold start: first the least move to Ax = s, then the y that leaves the least forces."""
    plain_loops()
    now = state[0]
    if now.phase == FIT_PRIMAL:
        for k in range(len(fit.v)):
            values.v[k] += fit.v[k]
        now.phase = FIT_DUAL
        return
    for k in range(len(fit.v)):
        fit.v[k] *= -values.stiffness[k]
        if k >= n:
            values.u[k] = fit.u[k]
    _shift_inside(values, limits, fit.v, state)
    now.placed, now.phase = 1, MEASURE


@inner
def restart_if_outgrown(limits: Limits, state: State) -> None:
    """Once, if the solution's multipliers are far above those of the start.

    The signs are a blocked step, forces that have grown, and violations that outweigh t * z.
    Growing z takes many short steps, but from above it falls a hundredfold in each.
    """
    plain_loops()
    now, z = state[0], limits.z
    growth = now.force_size / now.start_force
    if now.least_force > 0.0 or now.primal_step >= _BLOCKED or growth < _OUTGROWN:
        return
    debt, top = now.slip, 0.0
    for c in range(len(z)):
        debt, top = debt + z[c] * max(-limits.drift[c], 0.0), max(top, z[c])
    if debt > now.mu * len(z) > 0.0:
        now.phase, now.least_force = BEGIN, top * min(growth / _OUTGROWN, _HEADROOM)
