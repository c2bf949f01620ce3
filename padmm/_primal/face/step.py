"""The face step as a primal step: one try to reach the exact solution from a point near it."""

import math

import numpy as np

from padmm._kernels.arrays import RUNNING, SOLVED, Vector
from padmm._kernels.face.held_set import is_degenerate, measure, worth_of_violation
from padmm._kernels.problem.exactness import Active
from padmm._kernels.problem.judge import Point, assess_products, note_doubt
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
        self._workspace, self.guesses, self._most_wrong = workspace, _GUESSES, math.inf
        self.outcome: Outcome | None = None
        self._newton = _newton_of(workspace)

    def start(self, start: Start) -> None:
        self.x, self.y = start.x, start.y
        self.begin_at(self.observe(), start.sides, quick=start.sides is not None)

    def begin_at(self, point: Point, sides: Active | None, quick: bool) -> None:
        """For a try whose only outcome is the judge's latest point."""
        self._newton.guess(point.x, point.y, sides, point is self._workspace.judge.latest)
        if quick:
            self.guesses, self._most_wrong = FEW_GUESSES, _MOST_WRONG
        if self._workspace.convexity.proven:
            self._ceiling = math.inf
            return
        judge = self._workspace.judge
        size = judge.unit + abs(point.objective)
        bought = 2 * worth_of_violation(self._workspace.problem, point.y, point.row_values)
        self._ceiling = point.objective + bought + max(point.error, judge.tol) * size

    def run(self, monitor: Monitor, work: float) -> int:
        workspace = self._workspace
        if not self._settle(monitor, work):
            return RUNNING
        point = workspace.judge.latest
        if point.objective > self._ceiling:  # another basin
            return RUNNING
        self.rules_out_saddle = self._is_no_saddle()
        note_doubt(point, self._newton.doubt(monitor), workspace.judge.tol)
        self.x, self.y = workspace.start_at(point.x, point.y)[:2]
        if monitor.report_due():
            monitor.report(point, self.name)
        return SOLVED

    def resolve(self, monitor: Monitor, work: float, guess: tuple[Vector, Vector] | None) -> bool:
        """After new vectors: whether the last face, or a guess's, leads to an exact minimum."""
        workspace, newton = self._workspace, self._newton
        if guess is not None:
            newton.guess(*guess)
        if not (self._settle(monitor, work) and workspace.judge.latest.exact):
            return False
        return self._is_no_saddle()

    def _is_no_saddle(self) -> bool:
        proven, newton = self._workspace.convexity.proven, self._newton
        return proven or (newton.shows_convex and not is_degenerate(newton.problem, newton.face))

    def _settle(self, monitor: Monitor, work: float) -> bool:
        """Go on from the last face. Whether the judge accepts the end, as its latest point."""
        workspace, newton = self._workspace, self._newton
        problem, judge, plan = workspace.problem, workspace.judge, workspace.pricing.plan
        convex = not workspace.convexity.whole_concavity
        if plan is not None:
            plan.load(workspace.model)
        with np.errstate(over="ignore", invalid="ignore"):  # a try that overflows just fails
            self.outcome = newton.settle(
                monitor, work, self.guesses, convex, plan, self._most_wrong
            )
        if self.outcome is not Outcome.SETTLED:
            return False
        for _ in range(_REFINEMENTS):
            judge.latest.x[:], judge.latest.y[:] = newton.x, newton.y
            if assess_products(problem, judge, len(problem.P.values) > 0) <= judge.tol:
                return True
            newton.refine(monitor)  # where huge terms cancel, their last digits decide
        return False

    def observe(self) -> Point:
        self._workspace.measure_scaled(self.x, self.y)
        return self._workspace.judge.latest


def _newton_of(workspace: Workspace) -> FaceNewton:
    if FaceNewton not in workspace.kept:
        products = workspace.judge.products
        workspace.kept[FaceNewton] = FaceNewton(workspace.problem, workspace.units, products)
    return workspace.kept[FaceNewton]


def judge_as_on_a_face(workspace: Workspace) -> None:
    """Judge the latest point again, with the face step's allowance for a whole solve's rounding."""
    newton, problem, judge = _newton_of(workspace), workspace.problem, workspace.judge
    newton.guess(judge.latest.x, judge.latest.y, at_hand=True)
    measure(problem, newton.face, judge.products, workspace.units, 0.0)
    assess_products(problem, judge, len(problem.P.values) > 0)


def mark_limits(workspace: Workspace, point: Point) -> tuple[Vector, Active]:
    """For a point that is not exact: x moved onto the bounds that hold it, and the rows' sides."""
    newton, problem, n = _newton_of(workspace), workspace.problem, len(point.x)
    newton.guess(point.x, point.y)
    bounds, rows = np.split(newton.face.side.copy(), [n])
    return np.select([bounds < 0, bounds > 0], [problem.lb, problem.ub], point.x), rows
