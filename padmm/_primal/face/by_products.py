"""The polish for a problem whose P or A is an operator."""

import math

import numpy as np

from padmm._checks.assessors import OperatorCheck
from padmm._data.operators import as_map
from padmm._data.point import Point
from padmm._kernels.arrays import Csr, Flags, Problem, Vector
from padmm._kernels.problem.units import Units
from padmm._linalg.face_system import FaceSystem
from padmm._linalg.kkt import Plan
from padmm._linalg.krylov import minres
from padmm._primal.face.newton import FaceNewton, Outcome
from padmm._run.monitor import Monitor

_GUESSES = 40


class _System(FaceSystem):
    """Its own matrices are empty. The problem's units take the place of a preconditioner."""

    def __init__(self, matrices: tuple[Csr, Csr, Csr], problem: Problem, units: Units) -> None:
        super().__init__(matrices, np.ones(len(units.length), bool))
        self._n = n = len(problem.q)
        self._P, self._A = as_map(problem.P, n), as_map(problem.A, n)
        self._balance = np.concatenate([units.length[:n], 1 / units.length[n:]])

    def load(self, live: Flags, scale: Vector, regular: float) -> None:
        super().load(live, self._balance, regular)
        self._live_scale = live * self._balance

    def order(self, monitor: Monitor, price: float, work: float) -> bool:
        return False

    def _iterate(self, reduction: float, monitor: Monitor, work: float) -> tuple[Vector, float]:
        def times(v: Vector) -> Vector:
            x, y = np.split(self._live_scale * v, [self._n])
            image = np.concatenate(
                [self._P.times(x) + self._A.transposed_times(y), self._A.times(x)]
            )
            return self._live_scale * image + self._regular * self._signs * v

        return minres(times, 0.0, self._system.residual.copy(), reduction, monitor, work)


class _Newton(FaceNewton):
    def __init__(self, problem: Problem, kkt: OperatorCheck) -> None:
        super().__init__(kkt.problem, kkt.units, kkt.products)
        self._operators, self._kkt = problem, kkt

    def _evaluate(self, on_face: bool = True) -> None:
        super()._evaluate(on_face)
        self._kkt.add_hidden_terms(self.x, self._kkt.products_at(self.x, self.y))

    def _new_system(self, plan: Plan | None, work: float) -> FaceSystem:
        return _System(self._all_matrices(), self._operators, self.units)


def finish_by_products(
    problem: Problem, kkt: OperatorCheck, point: Point, monitor: Monitor
) -> Point | None:
    """The exact solution near a point, at any price; or None. Raises LimitReached."""
    newton = _Newton(problem, kkt)
    newton.guess(point.x, point.y)
    if newton.settle(monitor, math.inf, _GUESSES, convex=True) is not Outcome.SETTLED:
        return None
    end = kkt.measure(newton.x.copy(), newton.y.copy())
    return end._replace(exact=True) if end.own and not end.own.error and kkt.passes(end) else None
