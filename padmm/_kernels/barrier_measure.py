"""The barrier step's residuals, its own estimate of the judge's error, and its progress."""

import numpy as np

from padmm._kernels.arrays import DIVERGED, RUNNING, STALLED, Csr, State, Vector
from padmm._kernels.barrier_state import Limits, Values
from padmm._kernels.jit import inner


@inner
def evaluate(values: Values, M: Csr, q: Vector, state: State, unit: float) -> float:
    """Bring u, the products, weights and typical sizes up to date. Returns the gap's divisor."""
    now, n, v, u = state[0], len(q), values.v, values.u
    for j in range(n):
        u[j] = v[j]
    linear = quadratic = value_sum = force_sum = 0.0
    for k in range(len(v)):
        own = q[k] if k < n else -v[k]
        total = values.curvature[k] * u[k]
        size, place = max(abs(own), abs(total)), M.starts[k] + np.uint64(1)
        while place < M.starts[k + 1]:
            term = M.values[place] * u[M.columns[place]]
            total, size, place = total + term, max(size, abs(term)), place + np.uint64(1)
        values.product[k], values.weight[k] = total + own, 1.0 / (values.unit[k] + size)
        # x'Px = x'(Px + A'y) - y'Ax
        if k < n:
            linear, quadratic = linear + own * u[k], quadratic + total * u[k]
            force_sum += size
        else:
            quadratic -= total * u[k]
        value_sum += abs(v[k])
    now.objective = 0.5 * quadratic + linear
    now.value_size, now.force_size = value_sum / len(v) + now.T[22], force_sum / n + now.T[22]
    return unit + abs(quadratic) + abs(linear)


@inner
def estimate_error(
    values: Values, limits: Limits, scratch: Vector, state: State, n: int, divisor: float
) -> None:
    now, v, weight = state[0], values.v, values.weight
    primal = dual = violation = products = slip = local = 0.0
    for k in range(len(v)):
        scratch[k] = values.product[k] if k < n else -values.u[k]
    for c in range(len(limits.t)):
        k, t, z = limits.index[c], limits.t[c], limits.z[c]
        distance = limits.side[c] * (v[k] - limits.limit[c])
        limits.drift[c] = distance - t
        scratch[k] -= limits.side[c] * z
        products += t * z
        if distance < 0.0:
            violation = max(violation, -distance)
            primal = max(primal, -distance / (1.0 + abs(v[k])))
    for k in range(len(v)):
        if k >= n:
            violation = max(violation, abs(values.product[k]))
            primal = max(primal, abs(values.product[k]) * weight[k])
            slip += values.product[k] * values.u[k]
        elif values.lower[k] < values.upper[k]:
            dual = max(dual, abs(scratch[k]) * weight[k])
    now.mu, now.violation = products / max(len(limits.t), 1), violation
    now.primal, now.dual, now.gap = primal, dual, (products + abs(slip)) / divisor
    now.error = max(max(primal, dual), max(now.gap, 1e-15))


@inner
def review(state: State, tol: float) -> int:
    """RUNNING, STALLED or DIVERGED."""
    now = state[0]
    size = now.value_size + now.force_size
    if now.iterations == 0:
        now.start_size = 1.0 + size
        now.least_error = now.least_mu = now.least_violation = now.least_objective = np.inf
    if not size + 0.0 * (now.objective + now.mu) < 1e14 * now.start_size:
        return DIVERGED
    now.idle += 1
    if now.error < 0.8 * now.least_error:
        now.least_error, now.idle = now.error, 0
    if now.mu < 0.7 * now.least_mu and now.gap > 1e-4 * tol:
        now.least_mu, now.idle = now.mu, 0
    if now.violation < 0.8 * now.least_violation and now.primal > tol:
        now.least_violation, now.idle = now.violation, 0
    if now.nonconvex and now.primal < 1e-4:
        if now.objective + 1e-9 * abs(now.objective) < now.least_objective:
            now.least_objective, now.idle = now.objective, 0
    return STALLED if now.idle > now.T[23] or now.iterations > 400 else RUNNING
