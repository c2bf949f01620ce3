"""A norm that reaches zero has a kink there, and no gradient nearby is small."""

from padmm._smooth.region import top
from padmm._smooth.state import DescentState

REMARK = (
    "Solved: f has fallen to zero at a kink, as the norm of an exact fit does. "
    "Its square is smooth, and gives x more accurately."
)

_OVERSHOOT = 10.0  # times the way to the tangent's zero
_NEAR = 1e4  # times the share of f that is left: the most of its own way that x may have left


class Kink:
    def __init__(self, state: DescentState) -> None:
        # Differences blur a kink, so with them f cannot be followed as far.
        self._share = (25 if state.objective.by_differences else 0.1) * state.kkt.tol
        self._level = self._share * state.first.value

    def is_reached(self, state: DescentState) -> bool:
        """Whether f is all but zero, and rises linearly again where its tangent is negative."""
        at, review, first, objective = state.at, state.review, state.first.value, state.objective
        # A smooth f vanishes only as soon as the square of its slopes.
        vanished = 0 <= at.value < self._level and 100 * at.value < review.slope_error**2 * first
        if not (vanished and review.slope < 0):
            return False
        self._level, height = 0.7 * at.value, at.value + 1e-16 * first
        move = height / -review.slope * state.step.d
        longest = _NEAR * self._share * top(state.track.span)
        if top(move) > longest or state.point.primal > state.kkt.tol:
            return False
        near, far, beyond, behind = (
            objective.value(objective.admitted(state.region.moved(at.x, move, share)))
            for share in (_OVERSHOOT, _OVERSHOOT**2, _OVERSHOOT**3, -(_OVERSHOOT**2))
        )
        # A smooth f can look linear on one side, or at one scale where it begins to curve.
        rises = near > 2 * height and behind < 2 * far
        return rises and all(0.5 < r / _OVERSHOOT < 2 for r in (far / near, beyond / (far or 1.0)))
