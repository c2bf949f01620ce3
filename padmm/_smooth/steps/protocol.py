"""What a descent asks of a primal step."""

import math
from typing import Any

from padmm._kernels.arrays import Flags, Vector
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

    @property
    def struggles(self) -> bool:
        """Whether another step should have its turn early."""
        return False

    def propose(self, exact: bool = True) -> bool:
        """Set the state's step and review. Only an `exact` model may use the caller's Hessian."""
        raise NotImplementedError

    def search(self, noise: float) -> bool:
        """Take the step, or a part of it, or a run of steps. False if none will help."""
        state, review = self.state, self.state.review
        # Where rounding alone violates the rows, their worth is within the noise.
        infeasible = review.worth > 10 * noise and state.is_infeasible()
        state.check_iterations()
        found = state.line.run(state.at, state.step.d, review, state.track.size, noise, infeasible)
        if found is not None:
            self.take(*found, infeasible)
        return found is not None

    def take(self, share: float, after: Sample, infeasible: bool) -> None:
        """Go to the end of a line search."""
        self.state.advance(after, self.name, infeasible)

    def stride(self, target: float) -> bool:
        """Take quicker steps while nothing is to be decided. False if it must propose again."""
        return True

    def diagonal(self) -> Vector:
        """An estimate of the Hessian's."""
        raise NotImplementedError

    def forget(self, guess: Vector | None = None) -> None:
        """Begin again, from a guess of the diagonal."""

    def teach(self, before: Sample, after: Sample) -> None:
        """A lesson from a move that it did not propose."""

    def rest(self) -> None:
        """It will probably not be needed again, and its memory may be."""

    def give_way(self) -> None:
        """It has failed, so any other step is welcome."""

    def pin(self, H: Any, held: Flags) -> None:
        """Propose Newton's step by H, if that is affordable, until the next search."""

    def is_convex(self, H: Any, held: Flags, margin: float) -> bool:
        """Whether H, which was pinned, is seen to curve up by this margin on the face."""
        return False
