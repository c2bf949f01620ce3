"""Newton directions towards t * z = aim, and the predictor-corrector step that is made of them.

From dt = side dv + drift and z dt + t dz = aim - t z, each value has the equation
(z/t) dv + (the change in its gradient) = pull - gradient, where the gradient of s is -y.
"""

from padmm._kernels.arrays import State, Vector, clip
from padmm._kernels.barrier.state import (
    CORRECT,
    FIT_DUAL,
    FIT_PRIMAL,
    LOAD,
    MEASURE,
    PREDICT,
    RECENTRE,
    UNMEANT,
    Direction,
    Limits,
    Values,
)
from padmm._kernels.compiler.jit import inline, inner
from padmm._kernels.compiler.lanes import plain_loops, vector_loops
from padmm._kernels.ldl.kkt import System

# The barrier alone pushes a value with one limit to infinity if that costs nothing. A slope of
# this times μ over a usual value holds it, and cancels between two limits that are meant.
_DAMPING = 2e-2
_MOST_ATTEMPTS = 4
_MANY = 300  # limits
_LEFT, _MOST_STOPPED = 0.1, 0.05  # of an entry that an overshoot stops; of t'z


@inline
def _give(state: State) -> float:
    """How far each limit yields. Where the limits leave no interior, the barrier alone pushes
    their multipliers to infinity. This holds them at μ over it."""
    now = state[0]
    return now.target / max(100.0 * now.start_force, 5.0 * now.usual_force)


@inner
def load_right_side(
    values: Values, limits: Limits, system: System, pull: Vector, state: State, n: int
) -> None:
    """Leaves in `pull`, for each row, the part of ds that does not depend on dy."""
    plain_loops()
    now = state[0]
    usual = 1.0 + now.start_value + now.usual_value
    slope, give = _DAMPING * now.target / usual, _give(state)
    for k in range(len(pull)):
        pull[k] = 0.0
    for c in range(len(limits.t)):
        force = (limits.aim[c] - limits.z[c] * (limits.drift[c] + give)) * limits.inverse[c]
        force -= slope if limits.t[c] < UNMEANT * usual else 0.0
        pull[limits.owner[c]] += limits.side[c] * force
    for k in range(n):
        system.residual[k] = 0.0 if now.phase == FIT_PRIMAL else pull[k] - values.product[k]
    for k in range(n, len(pull)):
        pull[k] = -(pull[k] + values.u[k]) * system.diagonal[k]
        system.residual[k] = 0.0 if now.phase == FIT_DUAL else pull[k] - values.product[k]


@inner
def complete_direction(
    values: Values, limits: Limits, system: System, d: Direction, state: State, n: int
) -> tuple[float, float]:
    """From d.u and the pull in d.v to the rest of d. Returns how far t and z can go along it."""
    plain_loops()
    now, z = state[0], limits.z
    # A loose slack absorbs the error of its row, which is known except after a predictor.
    loose = now.force_size / now.value_size if now.phase > PREDICT else 0.0
    for k in range(len(d.v)):
        if values.lower[k] == values.upper[k]:
            d.v[k] = 0.0
        elif k < n:
            d.v[k] = d.u[k]
        else:
            error = system.residual[k] if values.stiffness[k] < loose else 0.0
            d.v[k] -= d.u[k] * system.diagonal[k] + error
    t_rate, z_rate, give = 1e-10, 1e-10, _give(state)
    for c in range(len(z)):
        dt = d.t[c] = limits.side[c] * d.v[limits.owner[c]] + limits.drift[c] + give
        dz = d.z[c] = (limits.aim[c] - z[c] * dt) * limits.inverse[c] - z[c]
        t_rate = max(t_rate, -dt * limits.inverse[c])
        if -dz > z_rate * z[c]:
            z_rate = -dz / z[c]
    return 1.0 / t_rate, 1.0 / z_rate


@inner
def aim_at_centre(limits: Limits, predictor: Direction, state: State, a: float, b: float) -> None:
    """Mehrotra's corrector, from the predictor and its longest primal and dual steps."""
    vector_loops()
    now, total, a, b = state[0], 0.0, min(a, 1.0), min(b, 1.0)
    for c in range(len(limits.t)):
        total += (limits.t[c] + a * predictor.t[c]) * (limits.z[c] + b * predictor.z[c])
    shrink = clip(total / (len(limits.t) * now.mu), 0.01, 1.0) ** 3
    if now.prox > 0.0 and now.dual > 10.0 * now.gap:  # x must stay free to slide further down
        shrink = max(shrink, 0.3)
    now.target = max(shrink * now.mu, min(now.sufficient_mu, now.mu))
    trust = min(1.0, 3.0 * min(a, b))  # a predictor that is blocked early overstates dt * dz
    for c in range(len(limits.t)):
        limits.aim[c] = now.target - trust * predictor.t[c] * predictor.z[c]
    now.phase = CORRECT


@inner
def weigh_corrector(
    limits: Limits, d: Direction, state: State, a: float, b: float, error: float, rounding: float
) -> bool:
    """Whether d is the best direction so far. Sets the phase: MEASURE means take the best."""
    plain_loops()
    now = state[0]
    share = max(0.995, 1.0 - max(now.error, 1e-4))
    a, b = min(share * a, 1.0), min(share * b, 1.0)
    accurate = error <= 10.0 * max(now.error, 1e-6)
    if now.phase == RECENTRE:
        if not (accurate and a * b > 1.02 * now.primal_step * now.dual_step):
            now.phase = MEASURE
            return False
    elif not accurate and not rounding < 0.1 * error and now.attempts < _MOST_ATTEMPTS:
        now.phase, now.regularisation = LOAD, 100.0 * now.regularisation
        return False
    now.primal_step, now.dual_step, now.solve_error, now.rounding = a, b, error, rounding
    if min(a, b) > 0.8 or now.recentrings == now.most_recentrings:
        now.phase = MEASURE
        return True
    # Gondzio's corrector: mend only the products that longer steps would leave far from μ.
    a, b, mu = min(1.5 * a + 0.1, 1.0), min(1.5 * b + 0.1, 1.0), now.target
    for c in range(len(limits.t)):
        product = (limits.t[c] + a * d.t[c]) * (limits.z[c] + b * d.z[c])
        limits.aim[c] += max(clip(product, 0.1 * mu, 10.0 * mu) - product, -10.0 * mu)
    now.phase, now.recentrings = RECENTRE, now.recentrings + 1
    return True


@inner
def _overshoot(value: Vector, change: Vector, partner: Vector, step: float, state: State) -> float:
    """A longer step for t or z, if it costs little of t'z to stop the entries that block it.

    Of many limits a few always do. What stopping them leaves out is a residual for the next step.
    """
    vector_loops()
    now = state[0]
    if now.nonconvex or len(value) < _MANY or not 0.1 <= step < 0.9:
        return step
    short, middle, long = min(1.2 * step, 1.0), min(1.5 * step, 1.0), min(2.2 * step, 1.0)
    first = second = third = 0.0
    for c in range(len(value)):
        fall, room = -change[c] * partner[c], (1.0 - _LEFT) * value[c] * partner[c]
        first += short * fall - room if short * fall > room else 0.0
        second += middle * fall - room if middle * fall > room else 0.0
        third += long * fall - room if long * fall > room else 0.0
    most = _MOST_STOPPED * now.mu * len(value)
    return long if third < most else middle if second < most else short if first < most else step


@inner
def move(values: Values, limits: Limits, d: Direction, state: State, n: int) -> int:
    """Returns for how many limits the guess of whether they hold has changed."""
    vector_loops()
    now, changes = state[0], 0
    a = _overshoot(limits.t, d.t, limits.z, now.primal_step, state)
    b = _overshoot(limits.z, d.z, limits.t, now.dual_step, state)
    t_left, z_left = _LEFT * (a > now.primal_step), _LEFT * (b > now.dual_step)
    for k in range(len(values.v)):
        values.v[k] += a * d.v[k]
    for k in range(n, len(values.v)):
        values.u[k] += b * d.u[k]
    for c in range(len(limits.t)):
        t, z, dt, dz = limits.t[c], limits.z[c], a * d.t[c], b * d.z[c]
        holds = 1.0 if dt * z < dz * t else 0.0
        changes += holds != limits.holds[c]
        limits.t[c] = t + dt if t + dt > t_left * t else t_left * t
        limits.z[c] = z + dz if z + dz > z_left * z else z_left * z
        limits.holds[c] = holds
    return changes
