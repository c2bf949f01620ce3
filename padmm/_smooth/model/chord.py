"""One costly Hessian for many steps, near the end of a descent by an estimate."""

import math

from padmm._smooth.model.matrix import Factored

_NEAR, _END = 3e-2, 1e-6  # of the longest step
_QUICK = 0.4  # of the last step
_STEPS = 5  # that the Hessian still needs
_VARIABLES_PER_STEP = 25  # it costs as much as one estimated step for each so many


class Chord:
    """`model` serves for as long as its steps are whole and shrink quickly."""

    def __init__(self, n: int) -> None:
        self.model: Factored | None = None
        self._price, self._level = _STEPS + n / _VARIABLES_PER_STEP, _NEAR
        self._steps, self._longest, self._last = 0, 0.0, 0.0

    def is_due(self) -> bool:
        """Whether the estimate, at its rate so far, has more steps left than a Hessian costs."""
        if self.model is not None or not 0 < self._last < self._level * self._longest:
            return False
        share = self._last / self._longest
        return self._steps * (math.log(_END) / math.log(share) - 1) > self._price

    def begin(self, model: Factored | None) -> None:
        """With None for a Hessian that is not convex. The next is due much nearer the end."""
        self.model, self._level, self._last = model, _NEAR * self._last / self._longest, math.inf

    def follow(self, length: float, whole: bool) -> None:
        if not (whole and length < _QUICK * self._last):
            self.model = None
        self._steps, self._longest = self._steps + 1, max(self._longest, length)
        self._last = length if whole else math.inf  # a step that was cut says nothing of the rest
