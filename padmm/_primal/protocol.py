"""What the strategy knows of a primal step."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

from padmm._checks.kkt_check import KKTCheck
from padmm._data.point import Point
from padmm._kernels.arrays import Model, Vector
from padmm._kernels.problem.exactness import Active
from padmm._run.monitor import Monitor

_IDLE_UNTIL_STALLED = 3


class Start(NamedTuple):
    """Where a step begins, in scaled units."""

    x: Vector
    y: Vector
    warm: bool = False  # (x, y) is thought to be near a solution
    gradual: bool = False  # hold z near the middle of the box while p falls from convexifying to 0
    error: float = math.inf  # the KKT check's, if it has measured the point
    pauses: bool = False  # the barrier step ends a turn early, once, when it can tell the face
    sides: Active | None = None  # that face, for a quick try by the face step


class Progress:
    """Reviews come half as many iterations again apart. One is idle if the error has not halved."""

    def __init__(self) -> None:
        self._lowest, self._idle = math.inf, 0

    def review(self, error: float, advances: bool = False) -> bool:
        """Whether the step has stalled. It has not while it `advances` in another way."""
        if advances or error < 0.5 * self._lowest:
            self._lowest, self._idle = error, 0
        else:
            self._idle += 1
        return self._idle >= _IDLE_UNTIL_STALLED

    def is_hopeless(self, patience: int) -> bool:
        return self._idle >= patience


class PrimalStep(ABC):
    """A subclass is made by a call with (workspace, monitor)."""

    name: str
    x: Vector  # the iterate, scaled
    y: Vector
    hopeless = False  # more work would gain nothing
    rules_out_saddle = False  # at the solution that it has reached

    def __init__(self, model: Model, kkt: KKTCheck) -> None:
        self.model, self.kkt, self.tol = model, kkt, kkt.tol
        self._solution: Point | None = None

    @abstractmethod
    def start(self, start: Start) -> None: ...

    @abstractmethod
    def run(self, monitor: Monitor, work: float) -> int:
        """Go on for about `work`: RUNNING, SOLVED, STALLED or DIVERGED. Raises LimitReached."""

    def aim_at(self, tol: float) -> None:
        """After SOLVED: let the next run go on to a lower tolerance."""
        self.tol, self._solution = tol, None

    def forecast(self, rest: float) -> float | None:
        """The work that it has left, if its own rate tells.

        If that rate is slowing, it has at least `rest` times its work so far.
        """
        return None

    def observe(self) -> Point:
        """The iterate in the caller's units, with no effect on the solve."""
        return self.kkt.measure_scaled(self.model, self.x, self.y)

    def look(self) -> Point:
        """The same, for the KKT check to keep if it is the best."""
        point = self.kkt.keep(self.observe())
        self._solution = point if point.error <= self.tol else None
        return point

    def solution(self) -> Point:
        """After SOLVED."""
        return self._solution or self.look()
