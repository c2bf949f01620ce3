"""The gradient step with nothing to tune.

Nesterov's method descends on K. Once its steps are short beside the rows' residual, y takes a
dual step, z moves to x, and Γ follows how fast the residual falls. That stretch is an epoch.
Momentum carries over from one epoch to the next, and is dropped whenever it points uphill.
"""

import math

import numpy as np

from padmm._engine import Engine
from padmm._judges import Assessor, ScaledAssessor
from padmm._kernels.arrays import DIVERGED, RUNNING, SOLVED, STALLED, Model, Problem, Vector
from padmm._kernels.judge import Judge, Point
from padmm._metric import probe
from padmm._monitor import Monitor

USUAL_PENALTY = 3.0  # Γ at the start
_INEXACTNESS = 0.1  # an epoch ends when the motion is this share of the violation, for a small Γ
_CONTRACTION = 0.6  # Γ is steered so that an epoch multiplies the rows' residual by this
_FADE, _FADING_EPOCH = 0.7, 20  # a gradual start multiplies p by this, after so many iterations
_SOFTEST, _STIFFEST = 1e-4, 1e9  # Γ
_FIRST_REVIEW = 200  # iterations; reviews then come half as many again apart
_IDLE_UNTIL_STALLED, _IDLE_UNTIL_HOPELESS = 3, 10  # a review is idle if the error has not halved
_STIFF_EPOCHS = 50  # rows that resist the largest Γ for this long will not be met
_RUNAWAY = 1e20


class AcceleratedDescent:
    """A Stepper for a problem whose P and A may be operators. `x` and `y` are the iterate."""

    name = "gradient"

    def __init__(self, problem: Problem, assessor: Assessor, monitor: Monitor) -> None:
        self._problem, self._assessor = problem, assessor
        self._metric = probe(problem, monitor)
        self.nonconvex = bool(self._metric.concavity.any())
        self._engine = Engine(problem, monitor.options.threads, momentum=True)
        self._loop, self._state = self._engine.loop, self._engine.loop.state[0]
        self.x, self.y = self._loop.trailing, np.zeros(len(problem.row_lb))

    @property
    def hopeless(self) -> bool:
        return self._idle_reviews >= _IDLE_UNTIL_HOPELESS or self._stiff_epochs > _STIFF_EPOCHS

    def start(
        self, x: Vector, y: Vector, gradual: bool = False, penalty: float = USUAL_PENALTY
    ) -> None:
        """A gradual start begins with a p that makes K convex, and lets it fade."""
        self._origin = x.clip(self._problem.lb, self._problem.ub), y.copy()
        self.penalty = min(penalty, _STIFFEST)
        self._floor = self.penalty if self.nonconvex else _SOFTEST
        self._iterations, self._next_review = 0, _FIRST_REVIEW
        self._lowest_error, self._idle_reviews, self._stiff_epochs = math.inf, 0, 0
        self._begin(1.0 if gradual and self.nonconvex else 0.0)

    def _begin(self, prox_share: float) -> None:
        self.x[:], self.y[:] = self._origin
        self._prox_share, self._residual, self._state["trigger"] = prox_share, math.inf, 0.0
        self._loop.points[self._state["side"], : len(self.x)] = self.x
        self._state["streak"] = 0
        self._open_epoch()

    def _open_epoch(self) -> None:
        loop, metric = self._loop, self._metric
        loop.y[:], loop.z[:] = self.y, self.x
        np.multiply(metric.row_weight, self.penalty, out=loop.rows.penalty)
        np.multiply(metric.concavity, self._prox_share, out=loop.variables.prox)
        loop.variables.step[:] = 1 / (
            metric.objective + self.penalty * metric.rows + loop.variables.prox
        )
        self._state["weight"] = -_INEXACTNESS / (1 + self.penalty)
        self._left = _FADING_EPOCH if self._prox_share else 50 + self._iterations // 4

    def advance(self, work: float, iterations: int) -> tuple[int, int, float]:
        engine, state = self._engine, self._state
        state["done"] = state["paused"] = 0
        engine.run(min(engine.iterations_for(work), iterations, self._left))
        done = int(state["done"])
        self._left, self._iterations = self._left - done, self._iterations + done
        self.y[:] = self._loop.points[1 - state["side"], len(self.x) :]  # the last w
        if self._left and not state["paused"]:
            return RUNNING, done, done * engine.work
        return self._close_epoch(), done, (done + 5) * engine.work

    def observe(self) -> Point:
        return self._assessor.assess(self.x, self.y)

    def _close_epoch(self) -> int:
        state, tol = self._state, self._assessor.judge.tol
        motion, violation = float(state["motion"]), float(state["violation"])
        if not (motion + violation < math.inf and abs(self.x).max() < _RUNAWAY):
            return self._retreat()
        if (error := self.observe().figures.item()[-1]) <= tol:
            return SOLVED
        if error == math.inf:
            return self._retreat()
        state["trigger"] = 0.25 * motion * (tol / error) ** 2 + 1e-300
        self._adapt_penalty(math.sqrt(violation / self.penalty), bool(state["paused"]))
        self._prox_share *= _FADE if self._prox_share > 1e-3 else 0.0
        self._open_epoch()
        self._stiff_epochs = self._stiff_epochs + 1 if self.penalty == _STIFFEST else 0
        if self.hopeless:
            return STALLED
        return self._review(error) if self._iterations >= self._next_review else RUNNING

    def _adapt_penalty(self, residual: float, finished: bool) -> None:
        if not finished:  # x is the slow part, and a stiff Γ shortens its steps
            factor = 1.0 if self._prox_share else 0.5
        elif 0 < self._residual < math.inf:
            factor = min(max(residual / self._residual / _CONTRACTION, 0.25), 4.0)
        else:
            factor = 1.0
        self._residual = residual
        self.penalty = min(max(self.penalty * factor, self._floor), _STIFFEST)

    def _retreat(self) -> int:
        """K may have no lower limit only because Γ is too small: start again with a larger one."""
        stiffer = len(self.y) > 0 and self.penalty < _STIFFEST
        self._floor = self.penalty = min(30 * self.penalty, _STIFFEST)
        if stiffer:
            self._begin(1.0 if self.nonconvex else 0.0)
            return RUNNING
        if not np.isfinite(self.x).all() or not np.isfinite(self.y).all():
            self.x[:], self.y[:] = self._origin
        self._idle_reviews = _IDLE_UNTIL_HOPELESS
        return DIVERGED

    def _review(self, error: float) -> int:
        self._next_review = self._iterations * 3 // 2
        if error < 0.5 * self._lowest_error:
            self._lowest_error, self._idle_reviews = error, 0
            return RUNNING
        self._idle_reviews += 1
        return STALLED if self._idle_reviews >= _IDLE_UNTIL_STALLED else RUNNING


class GradientStep(AcceleratedDescent):
    """The same on a model's scaled matrices. `x` and `y` are scaled."""

    def __init__(self, model: Model, judge: Judge, monitor: Monitor) -> None:
        super().__init__(model.scaled, ScaledAssessor(model, judge), monitor)
