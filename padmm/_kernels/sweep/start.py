"""The first iterate, penalties and proximal centre of the coordinate sweep."""

import numpy as np

from padmm._kernels.arrays import Model, Vector, clip
from padmm._kernels.compiler.jit import kernel
from padmm._kernels.compiler.lanes import plain_loops
from padmm._kernels.problem.spectrum import noise
from padmm._kernels.sparse import row_dot
from padmm._kernels.sweep.epoch import LEAST_CURVATURE
from padmm._kernels.sweep.state import STAGES, SURVEY, Sweep

_FIRST_REVIEW = 200  # sweeps
_STIFFNESS = 20.0  # the first penalty of a row, over the curvature around it
_FIRST_CURVATURE = 0.1  # assumed of a linear variable until the penalties have adapted
_TIE_BREAK = 1e-3  # half-widths
_REACH = 1e3  # a centre lies at most this many times 1 + |x_j| from x_j


@kernel
def place_iterate(model: Model, sweep: Sweep, x: Vector, y: Vector, cold: bool) -> None:
    """Go on from (x, y) with fresh products. A cold start also sets the penalties anew."""
    plain_loops()
    scaled, A = model.scaled, model.scaled.A
    for j in range(len(x)):
        sweep.x[j] = sweep.variables[j].z = clip(x[j], scaled.lb[j], scaled.ub[j])
        sweep.variables[j].path = 0.0
    for j in range(len(x)):
        sweep.gradient[j] = scaled.q[j] + row_dot(scaled.P, j, sweep.x)
    for i in range(len(y)):
        sweep.y[i] = y[i]
        if cold:
            # How far the row gives way, if each variable is a spring of its own curvature.
            first = softest = 0.0
            for k in range(A.starts[i], A.starts[i + 1]):
                first += A.values[k] ** 2 / (sweep.row_sum[A.columns[k]] + _FIRST_CURVATURE)
                softest += A.values[k] ** 2 / (sweep.row_sum[A.columns[k]] + LEAST_CURVATURE)
            sweep.penalty[i] = _STIFFNESS / first if first > 0.0 else 1.0
            sweep.rows[i].natural = 1.0 / softest if first > 0.0 else 1.0
    sweep.state[0].phase = SURVEY


@kernel
def reset_parameters(sweep: Sweep, concavity: float, unit: float, tol: float) -> None:
    state = sweep.state[0]
    state.concavity = concavity
    # A soft penalty lets a concave f pull the iterate off the rows. A stiff one multiplies the
    # rounding of Ax into y.
    state.floor, state.ceiling = 0.2 if concavity > 0.0 else 1e-3, clip(1e13 * tol, 1e2, 1e7)
    state.unit, state.trigger, state.calm = unit, 2.0 * tol, 0.15
    state.sweeps, state.next_review, state.stages, state.leap = 0, _FIRST_REVIEW, 0, 0.0


@kernel
def begin_gradually(model: Model, sweep: Sweep, seed: int) -> None:
    """Hold z at the box's centre, displaced a little at random."""
    plain_loops()
    state, total = sweep.state[0], 0.0
    for j in range(len(sweep.x)):
        x, lower, upper = sweep.x[j], model.scaled.lb[j], model.scaled.ub[j]
        reach = (1.0 / model.column_scale[j] + abs(x)) * (_REACH if upper - lower < np.inf else 1.0)
        lower, upper = max(lower, x - reach), min(upper, x + reach)
        sweep.variables[j].z = 0.5 * (lower + upper + _TIE_BREAK * noise(j, seed) * (upper - lower))
        total += sweep.row_sum[j]
    state.uniform_weight, state.stages = total / len(sweep.x), STAGES
