"""One iteration of the coordinate sweep: Gauss-Seidel in x with smoothing of z, then s and y."""

from padmm._kernels.arrays import Indices, Model, clip
from padmm._kernels.compiler.jit import inline, inner
from padmm._kernels.sparse import add_row, row_dot
from padmm._kernels.sweep.state import Sweep

SMOOTHING = 0.6  # β
# z jumps to x from this close, rather than decay through the slow denormal numbers.
_TOUCHING = 1e-30


@inline
def move(model: Model, sweep: Sweep, j: int, value: float) -> int:
    """Set x_j, and keep the gradient and w current. Returns the work."""
    change, P, At = value - sweep.x[j], model.scaled.P, model.At
    sweep.x[j] = value
    add_row(P, j, change, sweep.gradient)
    for k in range(At.starts[j], At.starts[j + 1]):
        i = At.columns[k]
        sweep.w[i] += change * At.values[k] * sweep.penalty[i]
    return 4 + int(P.starts[j + 1] - P.starts[j]) + 2 * int(At.starts[j + 1] - At.starts[j])


@inner
def sweep_variables(model: Model, sweep: Sweep, visited: Indices) -> int:
    """x_j = clip(x_j - step_j ∂K/∂x_j) and z_j += β(x_j - z_j), for each j in turn."""
    state, At = sweep.state[0], model.At
    smoothing = 0.0 if state.stages > 0 else SMOOTHING
    sweeps_left, work = float(state.left), 0
    for j in visited:
        own, old = sweep.variables[j], sweep.x[j]
        slope = sweep.gradient[j] + own.prox * (old - own.z) + row_dot(At, j, sweep.w)
        new = clip(old - own.step * slope, model.scaled.lb[j], model.scaled.ub[j])
        work += 5 + int(At.starts[j + 1] - At.starts[j])
        if new != old:
            work += move(model, sweep, j, new)
            own.total += sweeps_left * (new - old)
            own.path += (new - old) ** 2
        if own.z != new and smoothing > 0.0:
            own.z = new if abs(new - own.z) < _TOUCHING else own.z + smoothing * (new - own.z)
    return work


@inner
def sweep_rows(model: Model, sweep: Sweep, visited: Indices) -> int:
    """Minimise K over each slack, then y_i += Γ_i (Ax - s)_i."""
    for i in visited:
        row, penalty, old = sweep.rows[i], sweep.penalty[i], sweep.y[i]
        lower, upper, new = model.scaled.row_lb[i], model.scaled.row_ub[i], sweep.w[i]
        if lower != upper:
            shifted = new / penalty + row.slack  # Ax + y/Γ
            row.slack = clip(shifted, lower, upper)
            new = penalty * (shifted - row.slack)
        sweep.y[i], sweep.w[i] = new, 2.0 * new - old
        row.total += new
        row.path += (new - old) ** 2
    return 5 * len(visited)
