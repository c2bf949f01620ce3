"""A dense fit with bounds and no rows, by Lawson and Hanson's method from a cold start."""

import numpy as np

from padmm._data.point import Point
from padmm._fit.kkt_check import judged
from padmm._kernels.arrays import Problem, Vector
from padmm._kernels.dense.room import padded
from padmm._kernels.dense.tableau import Tableau, descend_in_box
from padmm._run.monitor import Monitor


class BoxFit:
    """`lengths` are those of C's columns. Of `problem` only the bounds are used."""

    def __init__(self, C: Vector, d: Vector, lengths: Vector, problem: Problem) -> None:
        (rows, n), x = C.shape, np.minimum(np.maximum(problem.lb, 0.0), problem.ub)
        entries = np.zeros((rows, width := padded(n + 1)))
        entries[:, :n], entries[:, n] = C, d - C @ x
        members, scratch = np.zeros(n + 1, np.int64), np.empty(3 * width + rows)
        self._tableau = Tableau(entries, members, x, problem.lb, problem.ub, lengths, scratch)
        self._C, self._d, self._problem = C, d, problem._replace(q=-(d @ C))

    def run(self, monitor: Monitor) -> Point:
        """It gives up after many turns, which only rounding can cause. Raises LimitReached."""
        tableau, size, done = self._tableau, float(self._d @ self._d) ** 0.5, False
        monitor.factorizations += 1
        while not done and monitor.nit < 100 + 20 * len(tableau.x):
            turns = min(1 + int(monitor.chunk() / tableau.entries.size), len(tableau.x) + 1)
            turns = 1 if monitor.reporting else turns
            done, taken = descend_in_box(tableau, size, min(turns, monitor.iterations_left()))
            monitor.nit += taken
            if monitor.report_due():
                monitor.report(self.latest(monitor), "face")
        return self.latest(monitor)

    def latest(self, monitor: Monitor) -> Point:
        x, lengths = self._tableau.x, self._tableau.lengths
        gradient = (self._C @ x - self._d) @ self._C
        return judged(self._problem, x, x[:0], gradient, lengths, monitor.options.tol)
