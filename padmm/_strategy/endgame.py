"""While the whole factorization is too dear: the steps that try to end a sweep's wandering."""

from collections.abc import Iterator

import numpy as np

from padmm._primal.face.step import FaceStep
from padmm._primal.linearized import Linearized, linearization
from padmm._primal.sweep.step import kept_sweep
from padmm._strategy.descent import Descent, Turn

_LINEAR_PATIENCE, _LINEAR_TURN = 15, 400  # the linearized step waits and lasts, in its iterations
_NEAR_A_VERTEX = 1.3  # free variables for each held row
_NEAR_A_FACE = 0.1  # an error; further out, the limits that hold are still changing


class Endgame:
    """Each try leaves the sweep as it was."""

    def __init__(self, descent: Descent) -> None:
        self._descent, self._linear_due = descent, 0.0

    def turns(self) -> Iterator[Turn]:
        descent = self._descent
        if not (descent.has_run(kept_sweep) and descent.workspace.has_room_for_more()):
            return
        start = descent.here()
        if self._linear_step_pays():
            price = linearization(descent.workspace).pricing.price
            yield Turn(Linearized, _LINEAR_TURN * price, start)
            start, self._linear_due = descent.here(), 3 * descent.spent
        if descent.monitor.options.polish is not False and start.error < _NEAR_A_FACE:
            yield Turn(FaceStep, descent.spent / 2, start)

    def _linear_step_pays(self) -> bool:
        """Whether the judge's latest point is near a vertex, and the model's factor is cheap."""
        descent, workspace = self._descent, self._descent.workspace
        point = workspace.judge.latest
        free = np.count_nonzero(point.active[: len(point.x)] == 0)
        near_a_vertex = 0 < free <= _NEAR_A_VERTEX * np.count_nonzero(point.y)
        if descent.spent < self._linear_due or not near_a_vertex:
            return False
        inner = linearization(workspace)
        cap = min(descent.spent / _LINEAR_PATIENCE, workspace.pricing.price / 4)
        if inner.pricing.price < cap / 3:
            inner.pricing.ask(inner.model, descent.monitor, 3 * cap)
        return inner.pricing.price <= cap and inner.pricing.is_affordable(descent.monitor)
