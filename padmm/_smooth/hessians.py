"""The caller's Hessian, for as long as the gradients bear it out."""

from typing import Any

from padmm._smooth.model.matrix import times
from padmm._smooth.objective import Objective, Sample
from padmm._smooth.region import top

_SHORT = 1e-2  # of the size of x
_MOST_MISSES = 20  # short steps in a row whose change of gradient belies the Hessian


class Hessians:
    def __init__(self, objective: Objective) -> None:
        self._objective, self.trusted, self._misses = objective, objective.has_hessian, 0
        self._known: tuple[Sample | None, Any] = None, None

    def at(self, at: Sample) -> Any:
        """None if there is none, or it is not finite, or it has proved wrong."""
        if not self.trusted:
            return None
        if self._known[0] is not at:
            self._known = at, self._objective.hessian(at.x)
        return self._known[1]

    def check(self, H: Any, before: Sample, after: Sample) -> None:
        move, change = after.x - before.x, after.gradient - before.gradient
        if top(move) < _SHORT * (1 + top(after.x)):
            wrong = top(times(H, move) - change) > 0.9 * top(change)
            self._misses = self._misses + 1 if wrong else 0
            self.trusted = self._misses < _MOST_MISSES
