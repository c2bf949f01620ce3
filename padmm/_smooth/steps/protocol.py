"""What a descent asks of a primal step."""

import math

from padmm._smooth.line_search import line_search
from padmm._smooth.objective import Sample
from padmm._smooth.state import DescentState

CUT = 0.3  # of a step: taking less gets the next Hessian a proximal term


class SmoothStep:
    """It moves a descent's state, which others may move as well.

    Attributes:
        gained: Whether the last search made progress that f does not show.
        is_newton: Whether its model has the true curvature of f.
        work, budget: What it has spent, in the monitor's units, and where its turn ends.
    """

    name, gained, is_newton, work, budget = "face", False, False, 0.0, math.inf

    def __init__(self, state: DescentState) -> None:
        self.state = state
        self.forget()

    def forget(self) -> None:
        """Drop what it has learnt of the curvature."""

    def propose(self) -> bool:
        """Set the state's step and review. False if its model has no minimum."""
        raise NotImplementedError

    def search(self, noise: float) -> bool:
        """Take the step, or a part of it, or a run of steps. False if none will help."""
        state = self.state
        # Where rounding alone violates the rows, their worth is within the noise.
        infeasible = state.review.worth > 10 * noise and state.is_infeasible()
        if (found := line_search(state, noise, infeasible)) is not None:
            self.learn(*found)
            state.advance(found[1], self.name, infeasible)
        return found is not None

    def learn(self, share: float, after: Sample) -> None:
        """From the end of a line search, before the state moves there."""
