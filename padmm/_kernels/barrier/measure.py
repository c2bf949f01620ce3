"""The barrier step's residuals, its own estimate of the KKT check's error, and its progress."""

import numpy as np

from padmm._kernels.arrays import DIVERGED, RUNNING, STALLED, Csr, State, Vector
from padmm._kernels.barrier.state import Limits, Values
from padmm._kernels.compiler.jit import inner, kernel
from padmm._kernels.compiler.lanes import plain_loops
from padmm._kernels.problem.exactness import Active

_LEAST_SIZE = 1e-4
_LEAST_GAP = 1e-22  # of one limit
_RUNAWAY = 1e14  # times the size of the start
_MOST_IDLE, _MOST_ITERATIONS = 15, 400
_NEAR, _LONG_STEP, _FEW_CHANGES = 1e-2, 0.9, 5


@inner
def evaluate(values: Values, M: Csr, q: Vector, state: State, unit: float) -> None:
    """Bring u, the products and all sizes up to date."""
    plain_loops()
    now, n, v, u = state[0], len(q), values.v, values.u
    for j in range(n):
        u[j] = v[j]
    linear = quadratic = value_sum = root_sum = force_sum = force_roots = top = 0.0
    for k in range(len(v)):
        own, total = q[k] if k < n else -v[k], values.curvature[k] * u[k]
        size, place, stop = max(abs(own), abs(total)), M.starts[k] + np.uint64(1), M.starts[k + 1]
        while place < stop:
            term = M.values[place] * u[M.columns[place]]
            total, size, place = total + term, max(size, abs(term)), place + np.uint64(1)
        values.product[k], values.size[k] = total + own, values.unit[k] + size
        if k < n:  # x'Px = x'(Px + A'y) - y'Ax
            linear, quadratic = linear + own * u[k], quadratic + total * u[k]
            force_sum, force_roots = force_sum + size, force_roots + np.sqrt(size)
            top = max(top, max(abs(own), abs(total)))
        else:
            quadratic -= total * u[k]
        value_sum, root_sum = value_sum + abs(v[k]), root_sum + np.sqrt(abs(v[k]))
    now.objective, now.objective_size = quadratic / 2 + linear, unit + abs(quadratic) + abs(linear)
    now.value_size, now.usual_value = value_sum / len(v) + _LEAST_SIZE, (root_sum / len(v)) ** 2
    now.force_size, now.top_force = force_sum / n + _LEAST_SIZE, top + unit
    now.usual_force = (force_roots / n) ** 2 + _LEAST_SIZE


@inner
def estimate_error(values: Values, limits: Limits, force: Vector, state: State, n: int) -> None:
    """Also updates the drift. `force` is workspace."""
    plain_loops()
    now, v = state[0], values.v
    primal, dual, violation, products, slip = 0.0, 0.0, 0.0, 0.0, 0.0
    for j in range(n):
        force[j] = values.product[j]
    for c in range(len(limits.t)):
        k = limits.owner[c]
        distance = limits.side[c] * (v[k] - limits.limit[c])
        limits.drift[c] = distance - limits.t[c]
        products += limits.t[c] * limits.z[c]
        if k < n:
            force[k] -= limits.side[c] * limits.z[c]
        if distance < 0.0:
            violation, primal = max(violation, -distance), max(primal, -distance / (1 + abs(v[k])))
    for j in range(n):
        if abs(force[j]) > dual * values.size[j] and values.lower[j] < values.upper[j]:
            dual = abs(force[j]) / values.size[j]
    for k in range(n, len(v)):
        excess = abs(values.product[k])
        violation, slip = max(violation, excess), slip + values.product[k] * values.u[k]
        if excess > primal * values.size[k]:
            primal = excess / values.size[k]
    now.mu, now.violation, now.slip = products / max(len(limits.t), 1), violation, abs(slip)
    now.primal, now.dual, now.gap = primal, dual, (products + abs(slip)) / now.objective_size
    now.error = max(max(primal, dual), max(now.gap, 1e-15))


@inner
def review(state: State, tol: float) -> int:
    """RUNNING, STALLED or DIVERGED. Relative errors can stay near 1 for long, so more counts."""
    now = state[0]
    size = now.value_size + now.force_size
    if now.iterations == 0:
        now.start_size = 1.0 + size + now.start_value
        now.least_error = now.least_mu = now.least_violation = now.least_objective = np.inf
    if not size + 0.0 * (now.objective + now.mu) < _RUNAWAY * now.start_size:
        return DIVERGED
    now.idle += 1
    is_settled = min(now.primal_step, now.dual_step) > _LONG_STEP
    if is_settled and _LEAST_GAP * now.objective_size < now.mu < 3.0 * now.sufficient_mu:
        now.sufficient_mu *= 0.03  # it has been reached, and did not suffice
    if now.error < 0.8 * now.least_error:
        now.least_error, now.idle = now.error, 0
    if 10.0 * now.sufficient_mu < now.mu < 0.7 * now.least_mu:
        now.least_mu, now.idle = now.mu, 0
    if now.violation < 0.8 * now.least_violation and now.primal > max(1e-6 * tol, 1e-14):
        now.least_violation, now.idle = now.violation, 0
    lower = now.objective + max(0.01 * tol, 1e-12) * now.objective_size < now.least_objective
    if now.nonconvex and now.primal < 1e-4 and lower:
        now.least_objective, now.idle = now.objective, 0
    return STALLED if now.idle > _MOST_IDLE or now.iterations > _MOST_ITERATIONS else RUNNING


@inner
def hides_curvature(values: Values, limits: Limits, state: State) -> bool:
    """Whether the barrier's own curvature z/t could hide a saddle from the pivots.

    It can where a value is off its limit. If P is known to be indefinite, a value that rests on
    its limit with no clear multiplier counts too, since it may move inwards.
    """
    plain_loops()
    hidden = False
    for c in range(len(limits.t)):
        t, z = limits.t[c], limits.z[c]
        off = t > 1e-2 * (1.0 + abs(values.v[limits.owner[c]]))
        hidden |= z > 1e-4 * t and (off or (state[0].nonconvex > 0 and z < 1e3 * t))
    return hidden


@inner
def face_is_clear(state: State, count: int) -> bool:
    """Whether a long step near the solution has hardly changed which of `count` limits hold."""
    now = state[0]
    steady = now.changes <= _FEW_CHANGES and min(now.primal_step, now.dual_step) > _LONG_STEP
    return count == 0 or (now.iterations > 0 and steady and now.error < _NEAR)


@kernel
def read_sides(limits: Limits, out: Active) -> None:
    """Into zeros. If both limits of a value seem to hold, the nearer does."""
    plain_loops()
    for c in range(len(limits.t)):
        k = limits.owner[c]
        if limits.holds[c] and (out[k] == 0 or limits.t[c] < limits.t[c - 1]):
            out[k] = -1 if limits.side[c] > 0.0 else 1
