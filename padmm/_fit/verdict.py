"""A fit's point is judged as that of the QP with P = C'C, which is never formed."""

import numpy as np

from padmm._kernels.arrays import Problem, Vector
from padmm._kernels.problem.judge import Point, assess_latest, assess_products, new_judge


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
    largest = np.maximum(abs(products.Px), abs(lengths * parts))
    np.maximum(products.column_size, largest, out=products.column_size)
    assess_products(problem, judge, True)
    return point
