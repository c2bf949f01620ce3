"""The face step as a primal step: one try to reach the exact solution from a point near it."""

import math

import numpy as np

from padmm._data.point import Point
from padmm._kernels.arrays import RUNNING, SOLVED, Vector
from padmm._kernels.face.working_set import is_degenerate, worth_of_violation
from padmm._kernels.problem.exactness import Active
from padmm._primal.face.newton import FaceNewton, Outcome
from padmm._primal.protocol import PrimalStep, Start
from padmm._primal.workspace import Workspace
from padmm._run.monitor import Monitor

_GUESSES, _REFINEMENTS = 40, 5
FEW_GUESSES = 5  # after the barrier step, whose further iterations find the face more surely
_MOST_WRONG = 16  # limits; a quick try with more is left at once


class FaceStep(PrimalStep):
    """If a try fails, the iterate stays where it was."""

    name = "face"

    def __init__(self, workspace: Workspace, monitor: Monitor) -> None:
        super().__init__(workspace.model, workspace.kkt)
        self._workspace, self.guesses, self._most_wrong = workspace, _GUESSES, math.inf
        self.outcome: Outcome | None = None
        self._newton = _newton_of(workspace)

    def start(self, start: Start) -> None:
        self.x, self.y = start.x, start.y
        self.begin_at(self.observe(), start.sides, quick=start.sides is not None)

    def begin_at(self, point: Point, sides: Active | None, quick: bool) -> None:
        """For a try whose only outcome is its `solution`."""
        self._newton.guess(point.x, point.y, sides)
        if quick:
            self.guesses, self._most_wrong = FEW_GUESSES, _MOST_WRONG
        if self._workspace.convexity.proven:
            self._ceiling = math.inf
            return
        size = self.kkt.unit + abs(point.objective)
        bought = 2 * worth_of_violation(self._workspace.problem, point.y, point.row_values)
        self._ceiling = point.objective + bought + max(point.error, self.tol) * size

    def run(self, monitor: Monitor, work: float) -> int:
        point = self._settle(monitor, work)
        if point is None or point.objective > self._ceiling:  # another basin
            return RUNNING
        self.rules_out_saddle = self._is_no_saddle()
        self._solution = self.kkt.keep(self.kkt.doubting(point, self._newton.doubt(monitor)))
        self.x, self.y = self._workspace.start_at(point.x, point.y)[:2]
        if monitor.report_due():
            monitor.report(point, self.name)
        return SOLVED

    def resolve(
        self, monitor: Monitor, work: float, guess: tuple[Vector, Vector] | None
    ) -> Point | None:
        """After new vectors: the exact minimum to which the last face, or a guess's, leads."""
        if guess is not None:
            self._newton.guess(*guess)
        point = self._settle(monitor, work)
        return (
            point if point and point.exact and not point.remote and self._is_no_saddle() else None
        )

    @property
    def drift(self) -> tuple[Vector, Vector] | None:
        """Where x and y were heading, if the last face had no solution."""
        return self._newton.drift

    def _is_no_saddle(self) -> bool:
        proven, newton = self._workspace.convexity.proven, self._newton
        return proven or (newton.shows_convex and not is_degenerate(newton.problem, newton.face))

    def _settle(self, monitor: Monitor, work: float) -> Point | None:
        """Go on from the last face. None unless the end's customary residuals pass."""
        workspace, newton, plan = self._workspace, self._newton, self._workspace.pricing.plan
        convex = not workspace.convexity.whole_concavity
        if plan is not None:
            plan.load(workspace.model)
        with np.errstate(over="ignore", invalid="ignore"):  # a try that overflows just fails
            self.outcome = newton.settle(
                monitor, work, self.guesses, convex, plan, self._most_wrong
            )
        if self.outcome is not Outcome.SETTLED:
            return None
        for _ in range(_REFINEMENTS):
            if (point := self.kkt.measure(newton.x.copy(), newton.y.copy())).error <= self.tol:
                return point
            newton.refine(monitor)  # where huge terms cancel, their last digits decide
        return None


def _newton_of(workspace: Workspace) -> FaceNewton:
    if FaceNewton not in workspace.kept:
        products = workspace.kkt.products
        workspace.kept[FaceNewton] = FaceNewton(workspace.problem, workspace.units, products)
    return workspace.kept[FaceNewton]


def mark_limits(workspace: Workspace, point: Point) -> tuple[Vector, Active]:
    """For a point that is not exact: x moved onto the bounds that hold it, and the rows' sides."""
    newton, problem, n = _newton_of(workspace), workspace.problem, len(point.x)
    newton.guess(point.x, point.y)
    bounds, rows = np.split(newton.face.side.copy(), [n])
    return np.select([bounds < 0, bounds > 0], [problem.lb, problem.ub], point.x), rows
