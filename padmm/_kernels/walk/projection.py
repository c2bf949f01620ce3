"""The nearest point of a polytope, by Newton's method on the multipliers of its equations.

For given multipliers the nearest point is clip(target), so only A clip(target) = b is left to meet.
Its Jacobian is AA' over the variables that are not clipped.
"""

import numpy as np

from padmm._kernels.arrays import Vector, clip, dot, fill, subtract
from padmm._kernels.compiler.jit import inner
from padmm._kernels.compiler.lanes import plain_loops, vector_loops
from padmm._kernels.sparse import add_row, row_dot
from padmm._kernels.walk.state import Polytope, Walk

_BESIDE_STEP = 1e-8  # the squared residual that is accepted, over the squared step
_ROUNDING = 1e-27  # or over |x|²
_MOST_TRIALS = 40


@inner
def squared_distance(a: Vector, b: Vector) -> float:
    vector_loops()
    total = 0.0
    for j in range(len(a)):
        total += (a[j] - b[j]) ** 2
    return total


@inner
def _newton_direction(region: Polytope, walk: Walk, damping: float, enough: float) -> int:
    """Solve (AA' + damping) move = residual by conjugate gradients. Returns the work."""
    plain_loops()
    At, count, entries = region.At, 0, 0
    move, (residual, direction, image, diagonal) = walk.move, walk.conjugate
    for j in range(len(walk.x)):
        walk.free[count] = j
        count += walk.target[j] == walk.trial[j] and region.lb[j] < region.ub[j]
    for i in range(len(move)):
        residual[i], diagonal[i], move[i], direction[i] = walk.residual[i], damping, 0.0, 0.0
    for place in range(count):
        j = walk.free[place]
        for k in range(At.starts[j], At.starts[j + 1]):
            diagonal[At.columns[k]] += At.values[k] ** 2
            entries += 1
    weighted, work = 1.0, entries
    for _ in range(walk.state[0].conjugate_steps):
        before, weighted = weighted, 0.0
        for i in range(len(move)):
            weighted += residual[i] ** 2 / diagonal[i]
        for i in range(len(move)):
            direction[i] = residual[i] / diagonal[i] + weighted / before * direction[i]
            image[i] = damping * direction[i]
        for place in range(count):
            j, rate = walk.free[place], 0.0
            for k in range(At.starts[j], At.starts[j + 1]):
                rate += At.values[k] * direction[At.columns[k]]
            for k in range(At.starts[j], At.starts[j + 1]):
                image[At.columns[k]] += At.values[k] * rate
        length = weighted / dot(direction, image)
        subtract(-length, direction, move)
        subtract(length, image, residual)
        work += 3 * entries + 4 * count + 4 * len(move)
        if not dot(residual, residual) > enough:
            break
    return work


@inner
def _step_length(region: Polytope, walk: Walk, first_slope: float) -> float:
    """Near the top of the dual function along `shift`, where it is piecewise quadratic."""
    length, low, high = 1.0, 0.0, np.inf
    for _ in range(_MOST_TRIALS):
        slope, curvature = first_slope, 0.0
        for j in range(len(walk.x)):
            aim = walk.target[j] - length * walk.shift[j]
            inside = clip(aim, region.lb[j], region.ub[j])
            slope += walk.shift[j] * (inside - walk.trial[j])
            curvature += walk.shift[j] ** 2 if aim == inside else 0.0
        walk.state[0].work += len(walk.x)
        if not abs(slope) > 0.1 * first_slope:
            break
        low, high = (length, high) if slope > 0.0 else (low, length)
        length += slope / curvature
        if not low < length < high:
            length = 0.5 * (low + high) if high < np.inf else 4.0 * low
    return length


@inner
def correct(region: Polytope, walk: Walk) -> bool:
    """Whether `trial` is feasible. If not, `target` and the multipliers take one Newton step."""
    state, A, trial = walk.state[0], region.A, walk.trial
    residual, move = walk.residual, walk.move
    for j in range(len(trial)):
        trial[j] = clip(walk.target[j], region.lb[j], region.ub[j])
    for i in range(len(residual)):
        residual[i] = row_dot(A, i, trial) - region.b[i]
    state.work += 2 * len(trial) + len(A.values) + 50
    missing, size = dot(residual, residual), dot(trial, trial)
    step = 0.0 if state.projection_only else squared_distance(trial, walk.x)
    allowed = _ROUNDING * size + _BESIDE_STEP * step
    if missing <= allowed:
        return True
    # Rows may depend on each other, or have no free variable.
    damping = clip(0.01 * np.sqrt(missing / size), 1e-12, 1e-4)
    state.work += _newton_direction(region, walk, damping, max(1e-5 * missing, 0.25 * allowed))
    fill(walk.shift, 0.0)
    for i in range(len(move)):
        add_row(A, i, move[i], walk.shift)
    length = _step_length(region, walk, dot(move, residual))
    subtract(length, walk.shift, walk.target)
    subtract(-length / state.length, walk.shift, walk.Aty)
    subtract(-length / state.length, move, walk.y)
    state.work += 2 * len(trial) + len(A.values) + 100
    return False
