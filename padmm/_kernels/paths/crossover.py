"""The best of two minima of a sparse problem, part by part.

Where they differ, the variables fall into parts that share no entry of P and no row. Each part can
be taken from either point, whatever the others do. So one path on a large problem is many small
trials, and those that fail do not hide those that succeed.
"""

import numpy as np
from numpy.typing import NDArray

from padmm._kernels.arrays import Csr, Problem, Vector, clip
from padmm._kernels.compiler.jit import kernel
from padmm._kernels.compiler.lanes import plain_loops, signed

_SAME = 0.02  # of the largest difference; less is a neighbour's echo, or not yet converged


@kernel
def cross(
    problem: Problem, At: Csr, radius: Vector, best: Vector, other: Vector, room: NDArray[np.uint32]
) -> float:
    """Move to `best` each part in which `other` is lower, and return the change of its level.

    Both hold x and then y. The level is f + y'(Ax - s) at their mean y, which forgives the rows'
    violation. `other` is overwritten, and `room` is (2, n + m + 1).
    """
    plain_loops()
    P, A, n, largest, gain = problem.P, problem.A, len(radius), 0.0, 0.0
    waiting, part = room[0], room[1]
    for j in range(n):
        largest = max(largest, abs(other[j] - best[j]) / (radius[j] + 1e-300))
    for j in range(len(best)):
        waiting[j] = j >= n or abs(other[j] - best[j]) > _SAME * largest * radius[j]
        other[j] = other[j] if waiting[j] else best[j]
    for root in range(n):
        part[0], size, done, rise = root, signed(waiting[root]), 0, 0.0
        waiting[root] = 0
        while done < size:
            j, done = signed(part[done]), done + 1
            M, row = (P, j) if j < n else (A, j - n)
            before = after = 0.0
            for k in range(M.starts[row], M.starts[row + 1]):
                i = M.columns[k]
                before, after = before + M.values[k] * best[i], after + M.values[k] * other[i]
                part[size], size, waiting[i] = i, size + signed(waiting[i]), 0
            if j < n:
                rise += (0.5 * (before + after) + problem.q[j]) * (other[j] - best[j])
                for k in range(At.starts[j], At.starts[j + 1]):
                    link = n + At.columns[k]
                    part[size], size, waiting[link] = link, size + signed(waiting[link]), 0
            else:
                lower, upper = problem.row_lb[row], problem.row_ub[row]
                excess = after - clip(after, lower, upper) - before + clip(before, lower, upper)
                rise += 0.5 * (best[j] + other[j]) * excess
        if rise < 0.0:
            gain += rise
            for place in range(size):
                best[part[place]] = other[part[place]]
    return gain
