"""A norm that reaches zero has a kink there, and no gradient nearby is small."""

from padmm._smooth.region import top
from padmm._smooth.state import DescentState

REMARK = (
    "Solved: f has fallen to zero at a kink, as the norm of an exact fit does. "
    "Its square is smooth, and gives x more accurately."
)

_OVERSHOOT = 10.0  # times the way to the tangent's zero
_NEAR = 1e4  # times the share of f that is left: the most of its own way that x may have left


def is_at_kink(state: DescentState) -> bool:
    """Whether f is all but zero, and rises linearly again where its tangent is negative."""
    at, review = state.at, state.review
    if not (state.may_be_kink(at.value, review.slope_error) and review.slope < 0):
        return False
    state.kink_level, height = 0.7 * at.value, at.value + 1e-16 * state.first.value
    move = height / -review.slope * state.step.d
    longest = _NEAR * state.kink_share * top(state.track.span)
    if top(move) > longest or state.point.primal > state.kkt.tol:
        return False
    near, far = (
        state.objective.value(state.objective.admitted(state.region.moved(at.x, move, share)))
        for share in (_OVERSHOOT, _OVERSHOOT**2)
    )
    return near > 2 * height and _OVERSHOOT / 2 < far / near < 2 * _OVERSHOOT
