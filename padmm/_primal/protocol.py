"""What the strategy knows of a primal step."""

import math
from typing import NamedTuple, Protocol

from padmm._kernels.arrays import Vector
from padmm._kernels.problem.exactness import Active
from padmm._kernels.problem.judge import Judge, Point
from padmm._run.monitor import Monitor


class Gradual(NamedTuple):
    """A start that holds z near the box's centre while p falls from convexifying to zero."""

    uniform: bool  # one p for all variables, rather than p_j in proportion to row j of P
    spread: float  # how far the centre is displaced at random, in half-widths of the box
    seed: int


class Start(NamedTuple):
    """Where a step begins, in scaled units."""

    x: Vector
    y: Vector
    warm: bool = False  # (x, y) is thought to be near a solution
    gradual: Gradual | None = None
    error: float = math.inf  # the judge's, if it has just measured the point
    pauses: bool = False  # the barrier step ends a turn early, once, when it can tell the face
    sides: Active | None = None  # that face, for a quick try by the face step


class PrimalStep(Protocol):
    """It is made by a call with (workspace, monitor), and shows its points to that one's judge."""

    name: str
    judge: Judge
    x: Vector  # the iterate, scaled
    y: Vector
    hopeless: bool = False  # more work would gain nothing
    rules_out_saddle: bool = False  # at the solution that it has reached

    def start(self, start: Start) -> None: ...

    def run(self, monitor: Monitor, work: float) -> int:
        """Go on for about `work`: RUNNING, SOLVED, STALLED or DIVERGED. Raises LimitReached."""

    def aim_at(self, judge: Judge) -> None:
        """After SOLVED: let the next run go on to this judge's lower tolerance."""
        self.judge = judge

    def observe(self) -> Point:
        """The iterate in the caller's units, as the judge's latest point."""
