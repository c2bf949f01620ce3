"""The same problem with its origin at a point, and in its own units.

The primal steps judge sizes by the terms of the equations. Far from the origin, or in odd units,
those say nothing of the distances that matter. In this copy they do.
"""

import numpy as np

from padmm._checks.kkt_check import KKTCheck
from padmm._data.point import Point
from padmm._data.result import Status
from padmm._kernels.arrays import Problem, Vector
from padmm._kernels.problem.exactness import REMOTE, ROUNDING
from padmm._linalg.products import rescaled
from padmm._run.endings import Proven


class Recentred:
    """`y` is the point's multipliers, and `tol` the copy's."""

    def __init__(self, kkt: KKTCheck, point: Point) -> None:
        seen = point.own or kkt.measure(point.x, point.y, in_full=True).own
        assert seen is not None
        given, at, self.error = kkt.problem, kkt.products_at(point.x, point.y), seen.error
        n, lengths = len(point.x), seen.length * kkt.units.length
        self._given, self._x = given, point.x
        self._columns, self._rows = columns, rows = lengths[:n], lengths[n:]
        self._cost = cost = seen.length * seen.force or 1.0
        self.problem = Problem(
            rescaled(given.P, columns / cost**0.5, columns / cost**0.5),
            (at.Px + given.q) * columns / cost,
            rescaled(given.A, 1 / rows, columns),
            (given.row_lb - at.Ax) / rows,
            (given.row_ub - at.Ax) / rows,
            (given.lb - point.x) / columns,
            (given.ub - point.x) / columns,
        )
        self.y = point.y * rows / cost
        # Dependent rows contradict each other by the rounding of Ax.
        noise = 0.1 * ROUNDING * float((at.row_terms / rows).max(initial=0.0))
        self.tol = min(max(0.03 * kkt.tol, noise), 0.1)

    def guesses(self, proof: Proven) -> tuple[Vector, Vector]:
        """The copy's certificate in the caller's terms, as a ray and as weights. One is zero."""
        if proof.status is Status.UNBOUNDED:
            return proof.certificate * self._columns, 0 * self._rows
        return 0 * self._columns, proof.certificate / self._rows

    def back(self, point: Point) -> tuple[Vector, Vector]:
        """In the caller's terms. A variable on a bound stays on it."""
        x = _onto_bounds(self._x + self._columns * point.x, self._given, point.x, self.problem)
        return x, point.y * self._cost / self._rows


def _onto_bounds(x: Vector, given: Problem, moved_x: Vector, moved: Problem) -> Vector:
    x = x.clip(given.lb, given.ub)
    return np.where(moved_x <= moved.lb, given.lb, np.where(moved_x >= moved.ub, given.ub, x))


def boxed_near_data(kkt: KKTCheck, remote: Point) -> Problem:
    """The KKT check's problem within a box that has no remote point."""
    assert remote.own is not None
    given, units = kkt.problem, kkt.units
    reach = REMOTE**0.5 * remote.own.extent * units.length[: len(given.q)].clip(max=units.longest)
    lb, ub = (limit.clip(given.lb, given.ub) for limit in (-reach, reach))
    return given._replace(lb=lb, ub=ub)
