"""The linearized step: f is replaced by its gradient and a diagonal, and the limits stay exact.

Most of a factorization's fill comes from P. Without it the barrier step is cheap again. Near a
vertex P hardly matters, and a few such solves make all the pivots that a sweep wanders through.
"""

import math
from collections.abc import Callable

import numpy as np

from padmm._kernels.arrays import RUNNING, SOLVED, Csr, Vector
from padmm._kernels.problem.judge import Point
from padmm._kernels.problem.scaling import scale_vectors
from padmm._linalg.products import inner_product, product
from padmm._primal.barrier import Barrier
from padmm._primal.protocol import PrimalStep, Start
from padmm._primal.workspace import Workspace
from padmm._run.monitor import Monitor

Relinearize = Callable[[Vector, Monitor], Vector]

_PROXIMAL = 0.01  # of each row's absolute sum, on top of P's own diagonal where that is positive
_FIRST_WEIGHT, _LIGHTEST = 0.3, 1e-4  # weights on that diagonal
_PATIENCE = 2  # rounds that meet upward curvature, which is the face step's business
_MOST_ROUNDS = 40
_MOST_ITERATIONS = 80  # of the barrier step in one round
_MOST_UPDATES = 35  # of the gradient in the first


def linearization(workspace: Workspace) -> Workspace:
    """The scaled problem with a diagonal in place of P. It is kept, with its pricing."""
    if Linearized not in workspace.kept:
        scaled, convexity = workspace.model.scaled, workspace.convexity
        n, diagonal = len(scaled.q), convexity.diagonal.clip(0) + _PROXIMAL * convexity.row_sum
        D = Csr(np.arange(n + 1, dtype=np.uint64), np.arange(n, dtype=np.uint32), diagonal)
        problem = scaled._replace(P=D, q=scaled.q.copy())
        workspace.kept[Linearized] = Workspace(problem, workspace.judge.tol)
    return workspace.kept[Linearized]


class _Tracking(Barrier):
    """The barrier step on the model, whose gradient is taken anew after each iteration.

    One such run ends about where five on fixed models would. But nothing makes it descend.
    """

    def __init__(self, inner: Workspace, monitor: Monitor, relinearize: Relinearize) -> None:
        super().__init__(inner, monitor)
        self._relinearize, self._updates_left = relinearize, _MOST_UPDATES

    def advance(self, work: float, iterations: int) -> tuple[int, int, float]:
        signal, done, spent = super().advance(work, 1)
        if done and signal == RUNNING and self._updates_left:
            before = self.model.scaled.q.copy()
            self._relinearize(self.x * self.model.column_scale, self.monitor)
            self._values.product[: len(before)] += self.model.scaled.q - before
            self._updates_left -= 1
        return signal, done, spent


class Linearized(PrimalStep):
    """Each round minimises the model by the barrier step, and then f along the way there."""

    name = "linear"

    def __init__(self, workspace: Workspace, monitor: Monitor) -> None:
        self._workspace, self.judge = workspace, workspace.judge
        self._inner = linearization(workspace)

    def start(self, start: Start) -> None:
        self.x, self.y = start.x.copy(), start.y.copy()
        self._rounds = self._curved_rounds = 0
        self._weight = _FIRST_WEIGHT  # on the diagonal

    def run(self, monitor: Monitor, work: float) -> int:
        """A stall says nothing of the problem, so it only makes the step hopeless."""
        stop = monitor.work + work
        while not self.hopeless and monitor.work < stop:
            if not self._round(monitor):
                self.hopeless = True
                break
            point = self.observe()
            if monitor.report_due():
                monitor.report(point, self.name)
            if point.error <= self.judge.tol:
                return SOLVED
            self.hopeless = self._rounds >= _MOST_ROUNDS or self._curved_rounds >= _PATIENCE
        return RUNNING

    def observe(self) -> Point:
        self._workspace.measure_scaled(self.x, self.y)
        return self.judge.latest

    def _relinearize(self, x: Vector, monitor: Monitor) -> Vector:
        """Move the model to x, and return f's gradient there."""
        inner, scaled = self._inner, self._workspace.model.scaled
        gradient = product(scaled.P, x) + scaled.q
        inner.problem.q[:] = gradient / self._weight - inner.problem.P.values * x
        scale_vectors(inner.model)
        monitor.work += self._workspace.pass_work
        return gradient

    def _round(self, monitor: Monitor) -> bool:
        inner, scaled = self._inner, self._workspace.model.scaled
        diagonal, gradient = inner.problem.P.values, self._relinearize(self.x, monitor)
        inner.vectors_changed()
        inner.set_tolerance(0.3 * self.judge.tol)
        monitor.work += 2 * self._workspace.pass_work
        y = self.y / self._weight
        first, start = not self._rounds, inner.start_at(self.x, y)
        barrier = _Tracking(inner, monitor, self._relinearize) if first else Barrier(inner, monitor)
        barrier.start(start._replace(error=inner.measure(self.x, y).error or math.inf))
        with monitor.unreported():
            if barrier.run(monitor, _MOST_ITERATIONS * inner.pricing.price) != SOLVED:
                return False
        end = inner.judge.latest
        step = end.x - self.x
        curvature, share = inner_product(step, product(scaled.P, step)), 1.0
        if self._rounds and curvature > 0:  # the first step must also reach the rows
            share = min(max(-inner_product(gradient, step) / curvature, 0.0), 1.0)
        self.x[:] = end.x if share == 1 else self.x + share * step
        self.y[:] = self._weight * end.y
        # Barzilai and Borwein: the model takes on the curvature that the step has met.
        met = curvature / (inner_product(step, diagonal * step) + 1e-300)
        self._curved_rounds += self._rounds > 0 and met > 0.3 * self._weight
        self._weight = min(max(met, 0.03 * self._weight, _LIGHTEST), 1.0)
        self._rounds += 1
        return True
