"""What every reduction offers: a smaller problem, and the ways there and back."""

import numpy as np
from numpy.typing import NDArray

from padmm._kernels.arrays import Problem, Vector

Numbers = NDArray[np.intp]

ROUNDING = 1e-13  # of a sum, relative to its terms


def size_of(problem: Problem) -> int:
    """Variables, rows and entries."""
    return len(problem.q) + len(problem.row_lb) + len(problem.P.values) + len(problem.A.values)


class Reduction:
    """`reduced` has the solutions of `given`, in the variables and rows that are kept.

    The methods here serve a reduction that only leaves things out.
    """

    reduced: Problem
    variables: Numbers | slice = slice(None)
    rows: Numbers | slice = slice(None)

    def __init__(self, given: Problem) -> None:
        self.given = given

    def start(self, x: Vector | None, y: Vector | None) -> tuple[Vector | None, Vector | None]:
        return None if x is None else x[self.variables], None if y is None else self._y_forth(y)

    def _y_forth(self, y: Vector) -> Vector:
        return y[self.rows]

    def point(self, x: Vector) -> Vector:
        return x

    def ray(self, direction: Vector) -> Vector:
        """A certificate of unboundedness."""
        whole = np.zeros(len(self.given.q))
        whole[self.variables] = direction
        return whole

    def multipliers(self, x: Vector, y: Vector) -> Vector:
        """Those of the given rows, from a point of the reduced problem."""
        return self.weights(y)

    def weights(self, y: Vector) -> Vector:
        """A certificate of infeasibility."""
        whole = np.zeros(len(self.given.row_lb))
        whole[self.rows] = y
        return whole
