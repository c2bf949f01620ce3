"""One predictor-corrector step from a factorized Newton matrix."""

import numpy as np

from padmm._kernels.arrays import State, clip
from padmm._kernels.barrier_state import PINNED, Direction, Limits, Values
from padmm._kernels.jit import inner
from padmm._kernels.kkt import REFINEMENTS, System, solve
from padmm._kernels.ldl import Factor


@inner
def load_matrix(values: Values, limits: Limits, system: System, state: State, n: int) -> None:
    """The diagonal: P + p + z/t for x, and -(1/Γ + t/z) for y."""
    now, stiffness, M = state[0], values.stiffness, system.matrix
    for k in range(len(stiffness)):
        free_row = 0.0 if k < n else 1.0 / PINNED
        stiffness[k] = PINNED if values.lower[k] == values.upper[k] else free_row
    for c in range(len(limits.t)):
        limits.inverse[c] = 1.0 / limits.t[c]
        stiffness[limits.index[c]] += limits.z[c] * limits.inverse[c]
    for k in range(len(stiffness)):
        system.weight[k] = values.weight[k]
        if k < n:
            system.diagonal[k] = values.curvature[k] + stiffness[k] + now.prox * values.deficit[k]
            shift = now.T[0] * now.regularisation * now.balance + 1e-14 * abs(values.curvature[k])
            if now.T[29] > 0 and now.placed:
                shift = (
                    now.T[0]
                    * now.regularisation
                    * (1 / values.weight[k] + now.T[30] * now.force_size)
                    / (abs(values.v[k]) + now.T[29] * now.value_size)
                )
        else:
            system.diagonal[k] = -1.0 / stiffness[k]
            shift = -now.T[1] * now.regularisation ** now.T[31] / now.balance
            if now.T[29] > 0 and now.placed:
                shift = (
                    -now.T[1]
                    * now.regularisation ** now.T[31]
                    * (1 / values.weight[k] + now.T[30] * now.value_size)
                    / (abs(values.u[k]) + now.T[29] * now.force_size)
                )
            system.weight[k] *= min(1.0, stiffness[k] / now.balance)
        M.values[M.starts[k]] = system.diagonal[k] + shift


@inner
def find_direction(
    values: Values,
    limits: Limits,
    system: System,
    factor: Factor,
    out: Direction,
    state: State,
    n: int,
    refinements: int,
) -> tuple[float, float]:
    """Newton's direction towards t * z = aim, and how far t and z can go along it.

    From dt = side dv + drift and z dt + t dz = aim - t z, each value has the equation
    (z/t) dv + (its gradient's change) = pull - gradient, where the gradient of s is -y.
    """
    now, pull, rhs, t, z = state[0], out.v, system.residual, limits.t, limits.z
    for k in range(len(pull)):
        pull[k] = 0.0
    for c in range(len(t)):
        force = (limits.aim[c] - z[c] * limits.drift[c]) * limits.inverse[c]
        pull[limits.index[c]] += limits.side[c] * force
    for k in range(len(pull)):
        if k >= n:
            pull[k] = -(pull[k] + values.u[k]) * system.diagonal[k]
        rhs[k] = pull[k] - values.product[k]
    target = now.T[2] * min(now.error, now.T[3])
    now.solve_error, solves = solve(system, factor, out.u, target, refinements)
    now.solves += solves
    for k in range(len(pull)):
        if values.lower[k] == values.upper[k]:
            out.v[k] = 0.0
        elif k < n:
            out.v[k] = out.u[k]
        else:
            out.v[k] = pull[k] - out.u[k] * system.diagonal[k]
            if refinements >= 0 and values.stiffness[k] < now.balance:
                out.v[k] -= rhs[k]  # a loose slack absorbs the error of its row
    t_rate = z_rate = 1e-10
    for c in range(len(t)):
        out.t[c] = limits.side[c] * out.v[limits.index[c]] + limits.drift[c]
        out.z[c] = (limits.aim[c] - z[c] * out.t[c]) * limits.inverse[c] - z[c]
        t_rate = max(t_rate, -out.t[c] * limits.inverse[c])
        if -out.z[c] > z_rate * z[c]:
            z_rate = -out.z[c] / z[c]
    return 1.0 / t_rate, 1.0 / z_rate


@inner
def _aim_at_centre(limits: Limits, affine: Direction, state: State, a: float, b: float) -> float:
    """Mehrotra's corrector, from the affine direction and its steps. Returns the new μ."""
    now, total = state[0], 0.0
    for c in range(len(limits.t)):
        total += (limits.t[c] + a * affine.t[c]) * (limits.z[c] + b * affine.z[c])
    shrink = min(total / (len(limits.t) * now.mu), 1.0) ** now.T[4]
    if now.prox > 0.0:
        shrink = max(shrink, now.T[11])
    if now.solve_error > now.T[32] * now.gap:
        shrink = max(shrink, now.T[33])
    mu = max(max(shrink, 1e-6) * now.mu, min(now.least_target, now.mu))
    trust = min(1.0, now.T[12] * min(a, b))
    for c in range(len(limits.t)):
        limits.aim[c] = mu - trust * affine.t[c] * affine.z[c]
    return mu


@inner
def _aim_at_outliers(limits: Limits, d: Direction, mu: float, a: float, b: float) -> None:
    """Gondzio's corrector: mend only the products that longer steps would leave far from μ."""
    for c in range(len(limits.t)):
        product = (limits.t[c] + a * d.t[c]) * (limits.z[c] + b * d.z[c])
        limits.aim[c] += max(clip(product, 0.1 * mu, 10.0 * mu) - product, -10.0 * mu)


@inner
def newton_step(
    values: Values,
    limits: Limits,
    system: System,
    factor: Factor,
    best: Direction,
    trial: Direction,
    state: State,
    n: int,
) -> bool:
    """Move the iterate, unless the factor is too poor to give a direction."""
    now, count = state[0], len(limits.t)
    last_error = now.solve_error
    correctors = int(min(now.T[5] + now.T[6] * now.factor_work / now.solve_work, now.T[18]))
    a = b = mu = 0.0
    for c in range(count):
        limits.aim[c] = 0.0
    for stage in range(0 if count else 1, 2 + correctors):
        refinements = -1 if stage == 0 and now.T[13] == 0 else REFINEMENTS
        t_room, z_room = find_direction(
            values, limits, system, factor, trial, state, n, refinements
        )
        if stage == 0:
            now.solve_error = last_error
            mu = _aim_at_centre(limits, trial, state, min(t_room, 1.0), min(z_room, 1.0))
            continue
        if (
            stage == 1
            and not now.solve_error <= now.T[19] * max(now.error, now.T[24])
            and now.attempts < 3
        ):
            return False
        share = max(now.T[7], 1.0 - max(now.error, 1e-4))
        new_a, new_b = min(share * t_room, 1.0), min(share * z_room, 1.0)
        if stage > 1 and not new_a * new_b > 1.02 * a * b:
            break
        best, trial, a, b = trial, best, new_a, new_b
        if min(a, b) > now.T[20]:
            break
        _aim_at_outliers(limits, best, mu, min(1.5 * a + 0.1, 1.0), min(1.5 * b + 0.1, 1.0))
    if (
        (now.nonconvex and now.T[34] == 1)
        or (now.prox > 0 and now.T[34] == 2)
        or now.T[21] == 1
        or (now.T[21] == 2 and now.dual > max(now.primal, now.gap))
    ):
        a = b = min(a, b)
    for k in range(len(values.v)):
        values.v[k] += a * best.v[k]
        if k >= n:
            values.u[k] += b * best.u[k]
    for c in range(count):
        limits.t[c] += a * best.t[c]
        limits.z[c] += b * best.z[c]
    now.primal_step, now.dual_step = a, b
    return True
