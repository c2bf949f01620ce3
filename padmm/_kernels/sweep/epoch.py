"""Between epochs of the sweep: what to visit next, with which parameters, and from where.

Each function takes a stretch of the variables or rows, so that threads can share a pass.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from padmm._kernels.arrays import Indices, Model, clip
from padmm._kernels.compiler.jit import inline, inner
from padmm._kernels.compiler.lanes import natural, plain_loops
from padmm._kernels.sparse import row_dot
from padmm._kernels.sweep.iteration import move
from padmm._kernels.sweep.state import STAGES, Sweep

LEAST_CURVATURE = 1e-5  # stands in for that of a linear variable; the mean is about 1
_PROX_SHARE = 0.4  # the part of the concavity that p covers
_LARGEST_CHANGE = 3.0  # of a penalty in one epoch
_BALANCE = 0.75  # the wanted ratio of a row's residual to its motion; above 1, orbits survive
_STRAIGHT = 0.9  # the squared distance covered, over that of a straight path at the same speed
_LONGEST_LEAP = 256.0  # epochs
_NOISE = 1e-26  # squared residuals and motions below this say nothing


@inline
def _refresh_row(model: Model, sweep: Sweep, i: int) -> float:
    """Compute s_i and w_i afresh, which also sheds rounding. Returns (Ax - s)_i."""
    value, penalty, scaled = row_dot(model.scaled.A, i, sweep.x), sweep.penalty[i], model.scaled
    slack = clip(value + sweep.y[i] / penalty, scaled.row_lb[i], scaled.row_ub[i])
    sweep.rows[i].slack = slack
    sweep.w[i] = sweep.y[i] + penalty * (value - slack)
    return value - slack


@inline
def _mark(marks: NDArray[np.uint8], k: int, shared: bool) -> None:
    """A needless write would take the cache line away from the other threads."""
    if not (shared and marks[k]):
        marks[k] = 1


@inner
def survey_rows(model: Model, sweep: Sweep, first: int, last: int) -> float:
    """Mark the rows that have not settled. Returns an estimate of the primal residual."""
    plain_loops()
    state, n, primal = sweep.state[0], len(sweep.x), 0.0
    calm = state.calm * state.trigger
    for i in range(natural(first), natural(min(last, len(sweep.y)))):
        residual = abs(_refresh_row(model, sweep, i))
        residual /= min(model.row_scale[i], 1.0) + abs(sweep.rows[i].slack)
        residual *= 1.0 - sweep.rows[i].pinned
        sweep.marks[n + i] = residual > calm or state.stages > 0
        primal = max(primal, residual)
    return primal


@inner
def survey_variables(model: Model, sweep: Sweep, first: int, last: int) -> float:
    """Mark those that have not settled, and their rows. Returns the dual residual likewise."""
    plain_loops()
    state, scaled, At, n = sweep.state[0], model.scaled, model.At, len(sweep.x)
    dual, calm = 0.0, state.calm * state.trigger
    if state.stages > 0:  # in a gradual start the problem changes under every variable
        for j in range(natural(first), natural(min(last, n))):
            sweep.marks[j] = 1
        return 1.0
    for j in range(natural(first), natural(min(last, n))):
        x, gradient = sweep.x[j], sweep.gradient[j]
        # The KKT check will see y, and the next sweep w: the variable must be at rest under both.
        with_y = with_w = gradient
        for k in range(At.starts[j], At.starts[j + 1]):
            with_y += At.values[k] * sweep.y[At.columns[k]]
            with_w += At.values[k] * sweep.w[At.columns[k]]
        down = max(with_y, with_w) if x > scaled.lb[j] else 0.0
        up = -min(with_y, with_w) if x < scaled.ub[j] else 0.0
        size = state.unit * model.column_scale[j] + abs(gradient) + sweep.row_sum[j] * abs(x)
        residual = max(down, up) / size if abs(x) + abs(with_w) < 1e100 else np.inf
        dual = max(dual, residual)
        # A variable that moved in the last epoch may be passing through, or bouncing off a bound.
        motion = sweep.variables[j].path * (sweep.row_sum[j] / size) ** 2
        sweep.marks[j] = max(residual, 0.01 * np.sqrt(motion)) > calm
        if sweep.marks[j]:
            for k in range(At.starts[j], At.starts[j + 1]):
                _mark(sweep.marks[n:], At.columns[k], len(sweep.tallies) > 1)
    return dual


@inner
def wake_variables(model: Model, sweep: Sweep, first: int, last: int) -> None:
    """A live row wakes all its variables, or its multiplier would wind up with none to answer."""
    plain_loops()
    A, n = model.scaled.A, len(sweep.x)
    for i in range(natural(first), natural(min(last, len(sweep.y)))):
        if sweep.marks[n + i] and not sweep.rows[i].pinned:
            row = sweep.rows[i]
            row.total, row.path, row.start = 0.0, 0.0, sweep.y[i]
            for k in range(A.starts[i], A.starts[i + 1]):
                _mark(sweep.marks, A.columns[k], len(sweep.tallies) > 1)


@inner
def list_unsettled(sweep: Sweep) -> None:
    plain_loops()
    n, count = len(sweep.x), 0
    for i in range(len(sweep.y)):
        if sweep.marks[n + i] and not sweep.rows[i].pinned:
            sweep.live[count] = i
            count += 1
    sweep.state[0].live_count, count = count, 0
    for group in range(len(sweep.groups) - 1):
        sweep.awake_groups[group] = count
        for j in sweep.order[sweep.groups[group] : sweep.groups[group + 1]]:
            sweep.awake[np.uint64(count)] = j
            count += sweep.marks[j]
    sweep.awake_groups[-1] = count


@inner
def choose_steps(model: Model, sweep: Sweep, awake: Indices) -> None:
    """Set p_j and the step of each awake variable, and start its statistics again."""
    plain_loops()
    state, At, has_rows = sweep.state[0], model.At, len(sweep.y) > 0
    level = state.concavity * _PROX_SHARE
    if state.stages > 0:  # the gradual start: from convex down to the problem itself
        level = state.concavity * ((state.stages - 1) / STAGES) ** 2
    # Without rows each move descends, so over-relaxation is safe, and it shortens a slow tail.
    relaxation = 1.0 if has_rows or state.stages > 0 else 1.0 + min(0.8, state.sweeps / 200)
    for j in awake:
        own, diagonal, row_sum = sweep.variables[j], sweep.diagonal[j], sweep.row_sum[j]
        if state.stages > 0:
            own.prox = level * state.uniform_weight
        elif has_rows:
            deficit = max(row_sum - abs(diagonal) - diagonal, 0.0)  # Gershgorin's
            own.prox = min(level * row_sum, _PROX_SHARE * deficit)
        else:
            own.prox = 0.0
        curvature = own.prox + (max(diagonal, 0.0) if has_rows else diagonal)
        for k in range(At.starts[j], At.starts[j + 1]):
            curvature += sweep.penalty[At.columns[k]] * At.values[k] ** 2
        own.step = relaxation / max(curvature, 1e-9 * (row_sum + LEAST_CURVATURE))
        own.total, own.path, own.start = 0.0, 0.0, sweep.x[j]


@inner
def merit(model: Model, sweep: Sweep, awake: Indices, live: Indices) -> float:
    """The squared length of one iteration's step, in the norm that the iteration contracts."""
    plain_loops()
    total = 0.0
    for i in live:
        total += sweep.penalty[i] * _refresh_row(model, sweep, i) ** 2
    for j in awake:
        slope = sweep.gradient[j] + row_dot(model.At, j, sweep.y)
        x, step = sweep.x[j], sweep.variables[j].step
        total += (x - clip(x - step * slope, model.scaled.lb[j], model.scaled.ub[j])) ** 2 / step
    return total


@inner
def trace_path(sweep: Sweep, awake: Indices, live: Indices, tally: Any) -> None:
    """The squared distance that the epoch has covered, and the sum of its squared moves."""
    plain_loops()
    net = path = 0.0
    for j in awake:
        own = sweep.variables[j]
        net, path = net + (sweep.x[j] - own.start) ** 2 / own.step, path + own.path / own.step
    for i in live:
        row, penalty = sweep.rows[i], sweep.penalty[i]
        net, path = net + (sweep.y[i] - row.start) ** 2 / penalty, path + row.path / penalty
    tally.net += net
    tally.path += path


@inline
def next_leap(state: Any, net: float, path: float) -> float:
    straight = net > _STRAIGHT * state.length * path
    return clip(2.0 * state.leap, 1.0, _LONGEST_LEAP) if straight else 0.0


@inner
def propose_restart(model: Model, sweep: Sweep, awake: Indices, live: Indices) -> None:
    """Turn the totals into a point to go on from: after a straight path, one far along it, and
    otherwise the average, which is near the centre of an orbit."""
    plain_loops()
    leap, length = sweep.state[0].leap, sweep.state[0].length
    for j in awake:
        own, x = sweep.variables[j], sweep.x[j]
        x = x + leap * (x - own.start) if leap else own.start + own.total / length
        own.total = clip(x, model.scaled.lb[j], model.scaled.ub[j])
    for i in live:
        row, y = sweep.rows[i], sweep.y[i]
        row.total = y + leap * (y - row.start) if leap else row.total / length


@inner
def weigh_rows(model: Model, sweep: Sweep, live: Indices) -> None:
    """Turn each row's path into the factor that its penalty needs.

    A row whose residual outweighs the motion of its variables needs a stiffer penalty; one whose
    variables slide along it needs a softer one. Motion that cancels over the epoch counts for
    less, so an oscillation stiffens the rows that it passes through.
    """
    plain_loops()
    state, A = sweep.state[0], model.scaled.A
    for i in live:
        row, path, net = sweep.rows[i], _NOISE, _NOISE
        for k in range(A.starts[i], A.starts[i + 1]):
            own = sweep.variables[A.columns[k]]
            path += A.values[k] ** 2 * own.path
            net += (A.values[k] * (sweep.x[A.columns[k]] - own.start)) ** 2 / state.length
        motion = path * np.sqrt(np.sqrt(net / path))
        residual = row.path / sweep.penalty[i] ** 2 + _NOISE
        factor = np.sqrt(np.sqrt(residual / motion) / _BALANCE)
        row.path = clip(factor, 1 / _LARGEST_CHANGE, _LARGEST_CHANGE)


@inner
def swap_variables(model: Model, sweep: Sweep, awake: Indices) -> int:
    """Exchange the iterate and the proposed restart. Returns the work."""
    plain_loops()
    work = 0
    for j in awake:
        own, old = sweep.variables[j], sweep.x[j]
        if own.total != old:
            work += move(model, sweep, j, own.total)
            own.total = old
    return work


@inline
def swap_multipliers(sweep: Sweep, live: Indices) -> None:
    for i in live:
        sweep.y[i], sweep.rows[i].total = sweep.rows[i].total, sweep.y[i]


@inner
def adapt(sweep: Sweep, awake: Indices, live: Indices) -> None:
    """Set the penalties. After a restart or a gradual start, also move z to x."""
    plain_loops()
    state = sweep.state[0]
    for i in live:
        row = sweep.rows[i]
        wanted = sweep.penalty[i] * row.path
        sweep.penalty[i] = clip(wanted, state.floor * row.natural, state.ceiling)
    if state.restarted or state.stages == 1:
        for j in awake:
            sweep.variables[j].z = sweep.x[j]
