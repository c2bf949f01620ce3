"""A face's system by conjugate gradients that keep the rows, where P makes its factor fill in.

The preconditioner is the same matrix with a diagonal in place of P. It solves the rows exactly, so
the iteration sees only the directions along them, and near a vertex there are few.
"""

from contextlib import suppress
from functools import partial

import numpy as np

from padmm._kernels.arrays import Csr, Flags, Vector
from padmm._linalg.face_system import FaceSystem
from padmm._linalg.krylov import Pace
from padmm._linalg.products import inner_product, product
from padmm._run.endings import LimitReached
from padmm._run.monitor import Monitor
from padmm._run.spread import LARGE, side_by_side
from padmm._run.tasks import Abandoned

_OFF_DIAGONAL = 0.02  # the share of each row of |P| that joins the diagonal
_LEAST_USES = 4  # the allowance must pay for this many factorizations of the preconditioner


class ProjectedSystem(FaceSystem):
    """It falls back on MINRES if there are no rows, or even the preconditioner is too dear."""

    _preconditioner: FaceSystem | None = None

    def load(self, live: Flags, scale: Vector, regular: float) -> None:
        super().load(live, scale, regular)
        self._loaded: tuple[Flags, Vector, float] | None = live.copy(), scale.copy(), regular

    def order(self, monitor: Monitor, price: float, work: float) -> bool:
        """A large system seldom gets a factor, so a second thread builds the preconditioner."""
        order = partial(super().order, monitor, price, work)
        if monitor.options.threads == 1 or len(self.matrix.values) < LARGE or self._refused:
            return order()
        needless = Abandoned(monitor.options.cancel)
        spare = monitor.quiet_child(cancel=needless)

        def try_order() -> bool:
            fills_in = False
            try:
                fills_in = not order()
            finally:
                if not fills_in:
                    needless.set()
            return not fills_in

        def build() -> None:
            with suppress(LimitReached):
                self._is_preconditioned(spare, 1.5 * work)

        found, _ = side_by_side(try_order, build)
        if found:
            self._preconditioner = None
        else:
            monitor.work += spare.work
            monitor.factorizations += spare.factorizations
        return found

    def _is_preconditioned(self, monitor: Monitor, work: float) -> bool:
        P, A, At = self.matrices
        n = len(P.starts) - 1
        if self._loaded is not None and self._loaded[0][n:].any() and len(P.values) > n:
            live, scale, regular = self._loaded
            sums = product(P._replace(values=abs(P.values)), live[:n] * scale[:n]) / scale[:n]
            diagonal = _OFF_DIAGONAL * sums
            free = self.members[self._signs > 0]
            diagonal[free] += self._system.diagonal[: len(free)].clip(0) / scale[free] ** 2
            D = Csr(np.arange(n + 1, dtype=np.uint64), np.arange(n, dtype=np.uint32), diagonal)
            system = self._preconditioner or FaceSystem((D, A, At), self.support)
            system.matrices, self._preconditioner = (D, A, At), system
            monitor.check_clock()
            system.load(live, scale, regular)
            if system.order(monitor, work / _LEAST_USES, work / 2):
                system.factorize(monitor, convex=True)
                self._loaded = None
        return self._loaded is None

    def _iterate(self, reduction: float, monitor: Monitor, work: float) -> tuple[Vector, float]:
        stop = monitor.work + work
        if not self._is_preconditioned(monitor, work):
            return super()._iterate(reduction, monitor, stop - monitor.work)
        system, free = self._preconditioner, int((self._signs > 0).sum())
        assert system is not None
        residual = self._system.residual.copy()
        first = inner_product(residual, residual) ** 0.5
        diagonal = system.matrix.values[system.matrix.starts[:free]]

        def precondition() -> Vector:
            return system.solve_loaded(
                residual, 1e-8 * inner_product(residual, residual) ** 0.5, monitor
            )

        def times(direction: Vector) -> Vector:
            monitor.work += len(self.matrix.values) + 10 * len(residual)
            return self._times(np.ones(len(residual)), direction)

        solution = precondition()  # from here on the rows hold
        residual -= times(solution)
        direction, before = np.zeros(len(residual)), np.inf
        pace, left = Pace(reduction, monitor, stop), 1.0
        while first > 0:
            residual[free:] = 0.0
            step = precondition()
            # What the rows can balance goes to y at once, or it would swamp the rest in rounding.
            solution[free:] += step[free:]
            residual[:free] = diagonal * step[:free]
            left = inner_product(residual, residual) ** 0.5 / first
            if not pace.goes_on(left):
                break
            size = inner_product(residual[:free], step[:free])
            direction[:free] = step[:free] + size / before * direction[:free]
            image, before = times(direction), size
            if not (curvature := inner_product(image[:free], direction[:free])) > 0:
                break
            solution += size / curvature * direction
            residual -= size / curvature * image
        return solution, left * (first > 0)
