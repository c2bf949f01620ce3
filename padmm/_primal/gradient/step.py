"""The gradient step with nothing to tune.

Nesterov's method descends on K. Once its steps are short beside the rows' residual, y takes a
dual step, z moves to x, and Γ follows how fast the residual falls. That stretch is an epoch.
Momentum carries over from one epoch to the next, and is dropped whenever it points uphill.
"""

import math

import numpy as np

from padmm._checks.assessors import Assessor, ScaledAssessor
from padmm._data.point import Point
from padmm._kernels.arrays import DIVERGED, RUNNING, SOLVED, STALLED, Problem, Vector
from padmm._kernels.problem.units import Units
from padmm._primal.gradient.engine import Engine
from padmm._primal.gradient.metric import Prober
from padmm._primal.gradient.penalties import STIFFEST, USUAL, Penalties
from padmm._primal.protocol import PrimalStep, Start
from padmm._primal.workspace import Workspace
from padmm._run.monitor import Monitor

_FADE, _FADING_EPOCH = 0.7, 20  # a gradual start multiplies p by this, after so many iterations
_FIRST_REVIEW = 200  # iterations; reviews then come half as many again apart
_IDLE_UNTIL_STALLED = 3  # a review is idle if the error has not halved
_STIFF_EPOCHS = 50  # rows that resist the largest Γ for this long will not be met
_RUNAWAY = 1e20
_ASTRAY, _MOST_ASTRAY = 10, 1e3  # times the size of the start; the Γ up to which that counts
_JUDGE_COST, _PROBE_COST = 5, 40  # in iterations


class AcceleratedDescent:
    """A Stepper for a problem whose P and A may be operators. `x` and `y` are the iterate."""

    name = "gradient"

    def __init__(self, problem: Problem, assessor: Assessor, monitor: Monitor) -> None:
        """Raises LimitReached."""
        self._problem, self._assessor, self.tol = problem, assessor, assessor.judge.tol
        self._prober = Prober(problem, monitor)
        self._metric = self._prober.metric()
        self.nonconvex = bool(self._metric.concavity.any())
        self._engine = Engine(problem, monitor.options.threads, momentum=True)
        self._loop, self._state = self._engine.loop, self._engine.loop.state[0]
        self.x, self.y = self._loop.trailing, np.zeros(len(problem.row_lb))
        self.hopeless = self.has_begun = False
        self.iteration_work = self._engine.work

    def units(self) -> Units:
        return self._metric.units()

    def start_from(
        self, x: Vector, y: Vector, gradual: bool = False, penalty: float | None = USUAL
    ) -> None:
        """A gradual start begins with a p that makes K convex, and lets it fade.

        With no penalty given, those of the last run are kept.
        """
        self._origin = x.clip(self._problem.lb, self._problem.ub), y.copy()
        if penalty is not None:
            self._penalties = Penalties(self._prober, self._metric, penalty, not self.nonconvex)
        self._iterations, self._next_review, self.hopeless = 0, _FIRST_REVIEW, False
        self._lowest_error, self._idle_reviews, self._stiff_epochs = math.inf, 0, 0
        self.has_begun = True
        self._begin(gradual)

    def _begin(self, gradual: bool) -> None:
        self.x[:], self.y[:] = self._origin
        self._loop.points[self._state["side"], : len(self.x)] = self.x
        self._state["streak"] = self._state["trigger"] = self._left = 0
        self._prox_share = float(gradual and self.nonconvex)
        self._penalties.forget_residual()

    def _open_epoch(self) -> None:
        loop, metric, penalties = self._loop, self._metric, self._penalties
        loop.rows.penalty[:], stiffness = penalties.values()
        loop.y[:], loop.z[:] = self.y, self.x
        np.multiply(metric.concavity, self._prox_share, out=loop.variables.prox)
        loop.variables.step[:] = 1 / (metric.objective + stiffness + loop.variables.prox)
        # The epoch ends when the motion falls to this share of the violation.
        self._state["weight"] = -(0.3 if penalties.local else 0.1) / (1 + penalties.level)
        brief = self._prox_share and not penalties.local
        self._left = _FADING_EPOCH if brief else 50 + self._iterations // 4

    def advance(self, work: float, iterations: int) -> tuple[int, int, float]:
        engine, state, extra = self._engine, self._state, 0
        if not self._left:
            self._open_epoch()
            extra = _JUDGE_COST + _PROBE_COST * self._penalties.local
        state["done"] = state["paused"] = 0
        engine.run(min(engine.iterations_for(work), iterations, self._left))
        done = int(state["done"])
        self._left = 0 if state["paused"] else self._left - done
        self._iterations += done
        self.y[:] = self._loop.points[1 - state["side"], len(self.x) :]  # the last w
        return RUNNING if self._left else self._close_epoch(), done, (done + extra) * engine.work

    def observe(self) -> Point:
        return self._assessor.assess(self.x, self.y)

    def _close_epoch(self) -> int:
        state, loop, tol = self._state, self._loop, self.tol
        motion, violation = float(state["motion"]), float(state["violation"])
        if not (motion + violation < math.inf and abs(self.x).max() < _RUNAWAY):
            return self._retreat()
        point = self._assessor.judge.keep(self.observe())
        if (error := point.error) <= tol:
            return SOLVED
        if error == math.inf or (point.primal > 0.5 and self._is_pulled_away()):
            return self._retreat()
        state["trigger"] = 0.25 * motion * (tol / error) ** 2 + 1e-300
        if state["paused"] or not self._prox_share:
            self._penalties.adapt((self.y - loop.y) / loop.rows.penalty, bool(state["paused"]))
        self._prox_share *= _FADE if self._prox_share > 1e-3 else 0.0
        return self._review(error)

    def _is_pulled_away(self) -> bool:
        """By a concave f, off the rows. Multipliers would bring x back, but to another basin."""
        far = abs(self.x).max() > _ASTRAY * (1 + abs(self._origin[0]).max())
        return far and self.nonconvex and self._penalties.level < _MOST_ASTRAY

    def _retreat(self) -> int:
        """K may have no lower limit only because Γ is too small: start again with a larger one."""
        if len(self.y) and (level := self._penalties.level) < STIFFEST / 2:
            self._penalties = Penalties(self._prober, self._metric, 30 * level, may_soften=False)
            self._begin(gradual=True)
            return RUNNING
        if not (np.isfinite(self.x).all() and np.isfinite(self.y).all()):
            self.x[:], self.y[:] = self._origin
        self.hopeless = True
        return DIVERGED

    def _review(self, error: float) -> int:
        self._stiff_epochs = self._stiff_epochs + 1 if self._penalties.level > STIFFEST / 2 else 0
        if self._stiff_epochs > _STIFF_EPOCHS:
            self.hopeless = True
            return STALLED
        if self._iterations < self._next_review:
            return RUNNING
        self._next_review = self._iterations * 3 // 2
        if error < 0.5 * self._lowest_error:
            self._lowest_error, self._idle_reviews = error, 0
            return RUNNING
        self._idle_reviews += 1
        # The error of a nonconvex problem stays high while x slides from one saddle to the next.
        self.hopeless = self._idle_reviews >= (12 if self.nonconvex else 9)
        return STALLED if self._idle_reviews >= _IDLE_UNTIL_STALLED else RUNNING


class GradientStep(AcceleratedDescent, PrimalStep):
    """The same on a workspace's scaled matrices."""

    def __init__(self, workspace: Workspace, monitor: Monitor) -> None:
        model = workspace.model
        PrimalStep.__init__(self, model, workspace.judge)
        super().__init__(model.scaled, ScaledAssessor(model, workspace.judge), monitor)

    def start(self, start: Start) -> None:
        self.start_from(start.x, start.y, gradual=start.gradual is not None)

    def run(self, monitor: Monitor, work: float) -> int:
        return monitor.run(self, work)
