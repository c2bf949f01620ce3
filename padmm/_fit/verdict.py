"""A fit's point is judged as that of the QP with P = C'C, which is never formed."""

import numpy as np

from padmm._kernels.arrays import Problem, Vector
from padmm._kernels.problem.judge import Point, assess_latest, assess_products, new_judge
from padmm._run.monitor import Monitor


def count_iteration(monitor: Monitor) -> None:
    """Raises LimitReached."""
    monitor.check_clock()
    monitor.nit += min(1, monitor.iterations_left())


def judged(
    problem: Problem, x: Vector, y: Vector, gradient: Vector, lengths: Vector, tol: float
) -> Point:
    """`problem` has an empty P, and q = -C'd. `lengths` are those of C's columns.

    Orthogonal factors are exact to the rounding of whole columns, so those count as the terms.
    """
    judge, parts = new_judge(problem, tol), lengths * x
    point, products = judge.latest, judge.products
    point.x[:], point.y[:] = x, y
    assess_latest(problem, judge)
    np.subtract(gradient, problem.q, out=products.Px)
    products.column_terms[:] += lengths * (parts @ parts) ** 0.5
    np.maximum(products.column_size, abs(products.Px), out=products.column_size)
    assess_products(problem, judge, True)
    return point
