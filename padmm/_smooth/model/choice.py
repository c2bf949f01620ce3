"""Which curvature a step uses: the caller's Hessian where that serves, or else an estimate."""

from typing import Any

from padmm._kernels.arrays import Csr
from padmm._smooth.model.matrix import Curvature, plain
from padmm._smooth.model.quasi_newton import Estimate
from padmm._smooth.objective import Objective, Sample
from padmm._smooth.region import top

_SHORT = 1e-2  # of the size of x
_MOST_MISSES = 20  # short steps in a row whose change of gradient belies the Hessian
_COSTLY = 250_000  # entries, from which a dense Hessian costs as much as dozens of estimated steps


class Models:
    def __init__(self, objective: Objective) -> None:
        self._objective, self._trusted, self._misses = objective, objective.has_hessian, 0
        self._known: tuple[Sample | None, Any] = None, None
        self._postponed: int | None = None  # steps for which the Hessian still waits

    def forget(self, at: Sample) -> None:
        self._estimate = Estimate(self._objective, at)

    def hurry(self) -> None:
        """The estimate has failed, so the Hessian waits no longer."""
        self._postponed = 0

    def hessian(self, at: Sample) -> Any:
        if self._objective.has_hessian and self._known[0] is not at:
            self._known = at, self._objective.hessian(at.x)
        return self._known[1]

    def curvature(self, at: Sample, exact: bool) -> Curvature:
        """A Hessian without entries cannot be factorized, and is not asked for again."""
        H = self.hessian(at) if exact and self._trusted and not self._postponed else None
        if isinstance(H, Csr) and self._postponed is None:
            self._postponed = _steps_worth(H)
        if self._postponed:
            H, self._postponed = None, self._postponed - 1
        self._trusted &= H is None or isinstance(H, Csr)
        self._last = plain(H, convex=False) if isinstance(H, Csr) else self._estimate.curvature()
        return self._last

    def learn(self, before: Sample, after: Sample) -> None:
        step, change = after.x - before.x, after.gradient - before.gradient
        if self._last.convex:
            self._estimate.update(before, after)
        elif top(step) < _SHORT * (1 + top(after.x)):
            wrong = top(self._last.times(step) - change) > 0.9 * top(change)
            self._misses = self._misses + 1 if wrong else 0
            self._trusted = self._misses < _MOST_MISSES


def _steps_worth(H: Csr) -> int:
    """How many estimated steps cost as much as a few with this Hessian, if that is dense."""
    n, entries = len(H.starts) - 1, len(H.values)
    return entries // (10 * n) if entries >= max(_COSTLY, n * n / 4) else 0
