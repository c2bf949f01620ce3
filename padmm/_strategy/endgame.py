"""While the whole factorization is too dear: the steps that try to end a sweep's wandering."""

from collections.abc import Iterator

import numpy as np

from padmm._primal.linearized import Linearized, linearization
from padmm._primal.pivoting.narrowed import Narrowed
from padmm._primal.pivoting.step import Pivoting, pivoting_price
from padmm._primal.protocol import Start
from padmm._primal.sweep.step import kept_sweep
from padmm._strategy.descent import Descent, Turn

_LINEAR_PATIENCE, _LINEAR_TURN = 10, 400  # the linearized step waits and lasts, in its iterations
_NEAR_A_VERTEX = 1.3  # free variables for each held row
_LEAST_PIVOTED = 1e5  # work of one pass; below it the Python calls of a pivot cost too much
_NARROW = 0.5  # the share of free variables, up to which a sweep of them alone pays
# In multiples of the work so far; the narrowed sweep may take as much as the pivots.
_PIVOTS_DUE, _PIVOTS_TURN = 2, 6  # what they are likely to take, and what they may


class Endgame:
    """Each try leaves the sweep as it was."""

    def __init__(self, descent: Descent) -> None:
        self._descent, self._vertex_due = descent, 0.0

    def turns(self, work: float) -> Iterator[Turn]:
        """`work` is what is left until the barrier step is due, if that is known."""
        descent = self._descent
        if not (descent.has_run(kept_sweep) and descent.workspace.has_room_for_more()):
            return
        if descent.spent < self._vertex_due:
            return
        free, held = self._here()[1]
        if 0 < free <= _NEAR_A_VERTEX * held:
            before = descent.spent
            yield from self._near_a_vertex(free, work)
            self._vertex_due = 3 * descent.spent * (descent.spent > before)

    def _here(self) -> tuple[Start, tuple[int, int]]:
        """The iterate, and its numbers of free variables and held rows."""
        start, point = self._descent.look()
        free = int((point.active[: len(point.x)] == 0).sum())
        return start, (free, int(np.count_nonzero(point.y)))

    def _near_a_vertex(self, free: int, work: float) -> Iterator[Turn]:
        """The linearized step, if its factor is cheap or soon will be. Otherwise pivots."""
        descent, workspace = self._descent, self._descent.workspace
        inner = linearization(workspace)
        cap = min(descent.spent / _LINEAR_PATIENCE, workspace.pricing.price / 4)
        if inner.pricing.price < cap / 3:
            inner.pricing.ask(inner.model, descent.monitor, 3 * cap)
        if inner.pricing.plan is None:
            # On a convex problem nested dissection is still to come, and is the better buy.
            pays = descent.nonconvex and workspace.pass_work > _LEAST_PIVOTED
            if pays and work > _PIVOTS_DUE * descent.spent:
                yield from self._pivots(free < _NARROW * len(descent.start.x))
        elif inner.pricing.price <= cap and inner.pricing.is_affordable(descent.monitor):
            yield Turn(Linearized, _LINEAR_TURN * inner.pricing.price, descent.here())

    def _pivots(self, narrows: bool) -> Iterator[Turn]:
        descent, stop = self._descent, (1 + _PIVOTS_TURN) * self._descent.spent
        (start, census), missing = self._here(), 0
        narrows &= pivoting_price(descent.workspace, 0, 0, 0) < stop
        while pivoting_price(descent.workspace, *census, missing) > (_PIVOTS_DUE * descent.spent):
            if not narrows or descent.spent > stop or descent.left <= 0:
                return
            goes_on = isinstance(descent.step, Narrowed)
            yield Turn(Narrowed, 1.0, None if goes_on else start)  # one round
            step = descent.step
            assert isinstance(step, Narrowed)
            (start, census), missing, narrows = self._here(), step.missing, not step.hopeless
        yield Turn(Pivoting, _PIVOTS_TURN * descent.spent, start)
