"""A face's system by conjugate gradients that keep the rows, where P makes its factor fill in.

The preconditioner is the same matrix with a diagonal in place of P. It solves the rows exactly, so
the iteration sees only the directions along them, and near a vertex there are few.
"""

import numpy as np

from padmm._kernels.arrays import Csr, Flags, Vector
from padmm._linalg.face_system import FaceSystem
from padmm._linalg.krylov import Pace, conjugate_gradients
from padmm._linalg.products import inner_product, product
from padmm._run.monitor import Monitor

_OFF_DIAGONAL = 0.02  # the share of each row of |P| that joins the diagonal
_LEAST_USES = 4  # the allowance must pay for this many factorizations of the preconditioner


class ProjectedSystem(FaceSystem):
    """It falls back on MINRES if there are no rows, or even the preconditioner is too dear."""

    _preconditioner: FaceSystem | None = None

    def load(self, live: Flags, scale: Vector, regular: float) -> None:
        super().load(live, scale, regular)
        self._loaded: tuple[Flags, Vector, float] | None = live.copy(), scale.copy(), regular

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
        first, left = inner_product(residual, residual) ** 0.5 or 1.0, 0.0
        diagonal = system.matrix.values[system.matrix.starts[:free]]

        def respond(force: Vector) -> Vector:
            return system.solve_loaded(force, 1e-8 * inner_product(force, force) ** 0.5, monitor)

        def times(direction: Vector) -> Vector:
            monitor.work += len(self.matrix.values) + 10 * len(residual)
            return self._times(np.ones(len(residual)), direction)

        def precondition(residual: Vector) -> Vector:
            """What the rows can balance goes to y at once, or it would swamp the rest."""
            nonlocal left
            residual[free:] = 0.0
            step = respond(residual)
            solution[free:] += step[free:]
            residual[:free], step[free:] = diagonal * step[:free], 0.0
            left = inner_product(residual, residual) ** 0.5 / first
            return step * pace.goes_on(left)

        solution = respond(residual)  # from here on the rows hold
        residual -= times(solution)
        pace = Pace(reduction, monitor, stop)
        for direction, size, curvature in conjugate_gradients(times, precondition, residual):
            if not curvature > 0:
                break
            solution += size / curvature * direction
        return solution, left
