"""The end of a path in a box with no rows, where every coordinate step descends.

That needs no scaling, multipliers or epochs, which on a small problem cost more than the steps.
"""

from padmm._kernels.arrays import Problem, Vector, clip
from padmm._kernels.compiler.jit import kernel
from padmm._kernels.compiler.lanes import plain_loops
from padmm._kernels.sparse import add_row, row_dot

MOST_SWEEPS = 40
VERTEX, CONVEX_FACE, UNDECIDED = range(3)


@kernel
def settle(
    problem: Problem, diagonal: Vector, row_sum: Vector, x: Vector, gradient: Vector
) -> tuple[float, int, int]:
    """Minimise in each coordinate in turn. Returns f, the sweeps, and the kind of x's face.

    A variable is held if its bound has a clear multiplier. Gershgorin judges the others.
    """
    plain_loops()
    P, lb, ub, n = problem.P, problem.lb, problem.ub, len(x)
    for j in range(n):
        gradient[j] = problem.q[j] + row_dot(P, j, x)
    sweeps, moving, value, face = 0, True, 0.0, VERTEX
    while moving and sweeps < MOST_SWEEPS:
        sweeps, moving = sweeps + 1, False
        for j in range(n):
            new = clip(x[j] - gradient[j] / max(diagonal[j], 1e-300), lb[j], ub[j])
            if new != x[j]:
                add_row(P, j, new - x[j], gradient)
                moving |= abs(new - x[j]) > 1e-13 * (1.0 + abs(new))
                x[j] = new
    loose = gradient
    for j in range(n):
        value += 0.5 * x[j] * (gradient[j] + problem.q[j])
        clear = 1e-5 * (row_sum[j] * (ub[j] - lb[j]) + abs(problem.q[j]))
        held = (x[j] == lb[j] and gradient[j] > clear) or (x[j] == ub[j] and gradient[j] < -clear)
        loose[j] = not held and lb[j] < ub[j]
    for j in range(n):
        if loose[j]:
            total = 0.0
            for k in range(P.starts[j], P.starts[j + 1]):
                total += abs(P.values[k]) * loose[P.columns[k]]
            face = max(face, CONVEX_FACE if 2.0 * diagonal[j] >= total else UNDECIDED)
    return value, sweeps, face
