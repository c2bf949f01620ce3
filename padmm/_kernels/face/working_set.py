"""Newton steps on a guess of the limits that hold, for sparse convex problems.

Each is a semismooth Newton step on the proximal augmented Lagrangian, with a small weight on the
proximal term and a large penalty. The N = n + m unknowns are (x, y), in scaled units.
"""

from typing import NamedTuple

import numpy as np

from padmm._kernels.arrays import Csr, Problem, Vector
from padmm._kernels.compiler.jit import inline, kernel
from padmm._kernels.compiler.lanes import plain_loops


class Guess(NamedTuple):
    matrix: Csr  # [P, A'; A, 0]. Each row begins with its diagonal entry.
    point: Vector  # (N,)
    side: Vector  # (N,) 1: held at the upper limit, -1: at the lower, 0: not held
    step: Vector  # (N,) the right-hand side of a Newton step, and then the step
    product: Vector  # (N,) matrix @ point


@inline
def _limits(problem: Problem, k: int) -> tuple[float, float]:
    n = len(problem.q)
    return (
        (problem.lb[k], problem.ub[k]) if k < n else (problem.row_lb[k - n], problem.row_ub[k - n])
    )


@inline
def _row_product(M: Csr, k: int, point: Vector) -> float:
    total, entry, stop = 0.0, M.starts[k], M.starts[k + 1]
    while entry < stop:
        total += M.values[entry] * point[M.columns[entry]]
        entry += np.uint64(1)
    return total


@inline
def _move(guess: Guess, k: int, target: float) -> None:
    M, change = guess.matrix, target - guess.point[k]
    if change != 0.0:
        guess.point[k] = target
        for entry in range(M.starts[k], M.starts[k + 1]):
            guess.product[M.columns[entry]] += change * M.values[entry]


@kernel
def revise(problem: Problem, guess: Guess, tol: float, add: bool, drop: bool) -> tuple[int, int]:
    """Take the step, hold the limits that are crossed, and let go of those that pull.

    Sets up the next step. Returns how many limits are crossed and how many pull, whether or not
    `add` and `drop` let it act on them.
    """
    plain_loops()
    n, point, side, product = len(problem.q), guess.point, guess.side, guess.product
    for k in range(len(point)):
        point[k] += guess.step[k]
    for k in range(len(point)):
        product[k] = _row_product(guess.matrix, k, point)
    crossed = pulling = 0
    for k in range(len(point)):
        lower, upper = _limits(problem, k)
        value = point[k] if k < n else product[k]
        multiplier = -(product[k] + problem.q[k]) if k < n else point[k]
        if side[k] == 0.0:
            margin = tol * (1.0 + abs(value))
            if value > upper + margin or value < lower - margin or lower == upper:
                crossed += 1
                if add or lower == upper:
                    side[k] = 1.0 if value > upper else -1.0
        elif abs(upper if side[k] > 0.0 else lower) == np.inf:
            side[k], crossed = 0.0, crossed + 1
        elif side[k] * multiplier < -tol and lower < upper:
            pulling += 1
            side[k] = 0.0 if drop else side[k]
    for k in range(len(point)):
        lower, upper = _limits(problem, k)
        if (side[k] != 0.0) == (k < n):
            _move(guess, k, 0.0 if k >= n else upper if side[k] > 0.0 else lower)
    for k in range(len(point)):
        lower, upper = _limits(problem, k)
        target = -problem.q[k] if k < n else upper if side[k] > 0.0 else lower
        guess.step[k] = 0.0 if (side[k] != 0.0) == (k < n) else target - product[k]
    return crossed, pulling


@kernel
def restrict(guess: Guess, n: int, regular: float, values: Vector) -> None:
    """The matrix of the step: a held variable or a row that is not held keeps only its diagonal."""
    plain_loops()
    M, side = guess.matrix, guess.side
    for k in range(len(side)):
        moves, first = (side[k] == 0.0) == (k < n), M.starts[k]
        for entry in range(first, M.starts[k + 1]):
            other = M.columns[entry]
            values[entry] = M.values[entry] * (moves & ((side[other] == 0.0) == (other < n)))
        values[first] += (regular if moves else 1.0) * (1.0 if k < n else -1.0)
