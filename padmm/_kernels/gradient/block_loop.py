"""The paper's third algorithm: a gradient step on each block in turn, Gauss-Seidel fashion."""

import numpy as np
from numpy.typing import NDArray

from padmm._kernels.arrays import Csr, Problem, clip
from padmm._kernels.compiler.jit import kernel
from padmm._kernels.compiler.lanes import plain_loops
from padmm._kernels.gradient.loop import Loop, conclude
from padmm._kernels.gradient.passes import flushed, row_force, row_residual
from padmm._kernels.sparse import row_dot


@kernel
def run_blocks(
    problem: Problem, At: Csr, edges: NDArray[np.int64], loop: Loop, penalty: float, iterations: int
) -> None:
    """Like `run_gradient`. Block k is x[edges[k] : edges[k + 1]]."""
    plain_loops()
    state, n, Ax, y, z = loop.state[0], len(loop.z), loop.Ax, loop.y, loop.z
    x, w, trial = loop.points[0][:n], loop.points[0][n:], loop.points[1]
    step, prox = loop.variables.step[0], loop.variables.prox[0]
    lower, upper = problem.row_lb, problem.row_ub
    while state.done < iterations and not state.paused:
        violation = motion = 0.0
        for i in range(len(y)):
            Ax[i] = row_dot(problem.A, i, x)
            residual = flushed(row_residual(Ax[i], y[i], penalty, lower[i], upper[i]))
            y[i] = flushed(y[i] + state.dual_step * residual)
            w[i] = row_force(Ax[i], y[i], penalty, lower[i], upper[i])
            violation += penalty * residual**2 + 0.0 * w[i]
        for block in range(len(edges) - 1):
            for j in range(edges[block], edges[block + 1]):
                slope = row_dot(problem.P, j, x) + problem.q[j] + row_dot(At, j, w)
                target = flushed(x[j] - step * (slope + prox * (x[j] - z[j])))
                trial[j] = clip(target, problem.lb[j], problem.ub[j])
                motion += (trial[j] - x[j]) ** 2 / step
            if not motion < np.inf:
                break
            for j in range(edges[block], edges[block + 1]):
                change, x[j] = trial[j] - x[j], trial[j]
                z[j] = flushed(z[j] + state.smoothing * (x[j] - z[j]))
                if change != 0.0:
                    for k in range(At.starts[j], At.starts[j + 1]):
                        row = At.columns[k]
                        Ax[row] += At.values[k] * change
                        w[row] = row_force(Ax[row], y[row], penalty, lower[row], upper[row])
        conclude(loop.state, violation, motion)
