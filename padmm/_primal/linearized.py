"""The linearized step: f is replaced by its gradient and a diagonal, and the limits stay exact.

Most of a factorization's fill comes from P. Without it the barrier step is cheap again. Near a
vertex P hardly matters, and a few such solves make all the pivots that a sweep wanders through.
"""

import math
from collections.abc import Callable
from itertools import islice

import numpy as np

from padmm._data.point import Point
from padmm._kernels.arrays import RUNNING, SOLVED, Csr, Vector
from padmm._kernels.problem.exactness import SAFETY
from padmm._kernels.problem.scaling import scale_vectors
from padmm._linalg.factorization import solve_in_place
from padmm._linalg.krylov import conjugate_gradients
from padmm._linalg.products import inner_product, product
from padmm._primal.barrier import Barrier
from padmm._primal.protocol import PrimalStep, Start
from padmm._primal.workspace import Workspace
from padmm._run.monitor import Monitor

Relinearize = Callable[[Vector, Monitor], None]

_PROXIMAL = 0.01  # of each row's absolute sum, on top of P's own diagonal where that is positive
_FIRST_RADIUS = 0.3  # of a move along the face, against the mean size of x
_MOST_CONJUGATE_STEPS, _REDUCTION = 150, 1e-4
_COARSEST, _FINEST, _NEAR = 0.1, 1e-3, 100  # a model's tolerance, and a small error, over tol
_MOST_ROUNDS, _MOST_STALLS = 30, 6  # a round stalls if it does not halve a small error
_MOST_ITERATIONS = 100  # of the barrier step in one round
_MOST_UPDATES, _MOST_IDLE = 60, 5  # iterations, after which a tracking round keeps its gradient
_SPOILT = 100  # times the error at x; from such a centre the barrier step would begin afresh


def linearization(workspace: Workspace) -> Workspace:
    """The scaled problem with a diagonal in place of P. It is kept, with its pricing."""
    if Linearized not in workspace.kept:
        scaled, convexity = workspace.model.scaled, workspace.convexity
        n, diagonal = len(scaled.q), convexity.diagonal.clip(0) + _PROXIMAL * convexity.row_sum
        D = Csr(np.arange(n + 1, dtype=np.uint64), np.arange(n, dtype=np.uint32), diagonal)
        problem = scaled._replace(P=D, q=scaled.q.copy())
        workspace.kept[Linearized] = Workspace(problem, workspace.kkt.tol)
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
        self._updates_left *= int(self._state[0]["idle"] < _MOST_IDLE)
        if done and signal == RUNNING and self._updates_left:
            before = self.model.scaled.q.copy()
            self._relinearize(self.x * self.model.column_scale, self.monitor)
            self._values.product[: len(before)] += self.model.scaled.q - before
            self._updates_left -= 1
        return signal, done, spent


class Linearized(PrimalStep):
    """Each round minimises the model by the barrier step, and goes there if that lowers f.

    Conjugate gradients then minimise f on the face that it has found, for the next model's centre.
    """

    name = "linear"

    def __init__(self, workspace: Workspace, monitor: Monitor) -> None:
        super().__init__(workspace.model, workspace.kkt)
        self._workspace = workspace
        self._inner = linearization(workspace)
        self._diagonal = self._inner.problem.P.values

    def start(self, start: Start) -> None:
        self.x, self.y = start.x.copy(), start.y.copy()
        self._rounds, self._weight = 0, 1.0  # on the diagonal
        self._error, self._stalls = math.inf, 0
        self._radius = _FIRST_RADIUS * float(abs(self.x).mean())
        self._force: Vector | None = None  # what f's gradient at x has beyond the last model's

    def run(self, monitor: Monitor, work: float) -> int:
        """A stall says nothing of the problem, so it only makes the step hopeless."""
        stop = monitor.work + work
        while not self.hopeless and monitor.work < stop:
            if not self._round(monitor):
                self.hopeless = True
                break
            point = self.look()
            if monitor.report_due():
                monitor.report(point, self.name)
            if point.error <= self.tol:
                return SOLVED
            self._stalls += self._error / 2 < point.error < _NEAR * self.tol
            self._error = point.error
            self.hopeless = self._rounds >= _MOST_ROUNDS or self._stalls >= _MOST_STALLS
        return RUNNING

    def _gradient(self, x: Vector) -> Vector:
        scaled = self._workspace.model.scaled
        return product(scaled.P, x) + scaled.q

    def _relinearize(self, x: Vector, monitor: Monitor) -> None:
        self._inner.problem.q[:] = self._gradient(x) / self._weight - self._diagonal * x
        scale_vectors(self._inner.model)
        monitor.work += self._workspace.pass_work

    def _round(self, monitor: Monitor) -> bool:
        centre, y, tracks = self.x, self.y, not self._rounds
        if self._force is not None:
            move, change = self._along_the_face(self._force, monitor)
            error = self.kkt.measure_scaled(self.model, centre + move, y + change).error
            if not (tracks := error > _SPOILT * self._error):
                centre, y = centre + move, y + change
        if (end := self._solve_model(centre, y, tracks, monitor)) is None:
            return False
        step, gradient, share = end.x - self.x, self._gradient(self.x), 1.0
        image = product(self._workspace.model.scaled.P, step)
        slope, curvature = inner_product(gradient, step), inner_product(step, image)
        # The first step must also reach the rows. Their residual blurs the slope of later ones.
        blur = 1e-3 * self.tol * inner_product(abs(gradient), abs(self.x))
        if self._rounds and slope + curvature / 2 > blur:
            share = max(-slope / curvature, 0.0) if curvature > 0 else 0.0
        self.x[:] = end.x if share == 1 else self.x + share * step
        self.y[:] = self._weight * end.y
        if share == 1:
            self._force = gradient + image - self._weight * self._model_gradient(end.x)
            if self._rounds:
                self._radius = max(self._radius, 2 * float(abs(step).max()))
        elif self._force is not None:
            self._force, self._radius = None, self._radius / 4
        else:
            self._weight *= 2
        self._rounds += 1
        return True

    def _model_gradient(self, x: Vector) -> Vector:
        return self._inner.problem.q + self._diagonal * x

    def _solve_model(
        self, centre: Vector, y: Vector, tracks: bool, monitor: Monitor
    ) -> Point | None:
        inner, y = self._inner, y / self._weight
        self._relinearize(centre, monitor)
        inner.vectors_changed()
        # The model's own terms are larger, and flatter its error.
        inner.kkt.tol = SAFETY * max(_COARSEST / 10**self._stalls, _FINEST) * self.tol
        monitor.work += 3 * self._workspace.pass_work
        start = inner.start_at(centre, y)
        barrier = (
            _Tracking(inner, monitor, self._relinearize) if tracks else Barrier(inner, monitor)
        )
        barrier.start(start._replace(error=inner.measure(centre, y).error or math.inf))
        with monitor.unreported():
            signal = barrier.run(monitor, _MOST_ITERATIONS * inner.pricing.price)
        return barrier.solution() if signal == SOLVED else None

    def _along_the_face(self, force: Vector, monitor: Monitor) -> tuple[Vector, Vector]:
        """The changes of x and y that balance the force, within the radius.

        The barrier step's last matrix K holds the rows, and all but holds what is on a bound. It
        preconditions K + E, where E is P less the model's diagonal.
        """
        P, diagonal = self._workspace.model.scaled.P, self._weight * self._diagonal
        move, least = np.zeros(len(force)), 0.0
        steps = conjugate_gradients(
            lambda v: product(P, v) - diagonal * v,
            lambda residual: self._respond(residual, monitor)[0],
            -force,
            beyond=True,
        )
        for direction, size, curvature in islice(steps, _MOST_CONJUGATE_STEPS):
            if not size > (least := least or _REDUCTION**2 * size):
                break
            longest = (self._radius - abs(move).max()) / abs(direction).max()
            if not curvature * longest > size:
                move += longest * direction
                break
            move += size / curvature * direction
        return move, -self._respond(force + product(P, move) - diagonal * move, monitor)[1]

    def _respond(self, force: Vector, monitor: Monitor) -> tuple[Vector, Vector]:
        """K's inverse times the force: its parts in x and in y."""
        model, plan, n = self._inner.model, self._inner.pricing.plan, len(force)
        assert plan is not None
        monitor.check_clock()
        monitor.work += plan.solve_work + self._workspace.pass_work
        both = np.zeros(n + len(self.y))
        both[:n] = model.column_scale * force
        solve_in_place(plan.factor, both)
        x_scale = model.cost_scale / self._weight * model.column_scale
        return x_scale * both[:n], model.row_scale * both[n:]
