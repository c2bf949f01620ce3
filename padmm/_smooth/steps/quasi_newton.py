"""The quasi-Newton step in runs. A look at the walk costs several steps, so looks are rare."""

import math
from functools import cached_property

import numpy as np

from padmm._kernels.arrays import Vector
from padmm._primal.quasi_newton.step import Equations, QuasiNewton, step_work
from padmm._smooth.model.estimate import first_guess
from padmm._smooth.model.matrix import Step
from padmm._smooth.objective import Sample
from padmm._smooth.progress import SETTLED
from padmm._smooth.rays import abyss
from padmm._smooth.steps.protocol import PrimalStep
from padmm._smooth.walk import Walk

_GROWTH = 30.0  # of x within one run


class QuasiNewtonStep(PrimalStep):
    """`price` is the work of one step."""

    name = "gradient"

    def __init__(self, walk: Walk, equations: Equations | None = None) -> None:
        super().__init__(walk)
        self._equations = equations
        self.price = step_work(walk.region.problem)
        self._at: Sample | None = None  # the walk's copy of the iterate
        self._guess: Vector | None = None
        self._has_curvature, self._trigger, self._least = False, 0.0, math.inf

    @cached_property
    def _method(self) -> QuasiNewton:
        return QuasiNewton(
            self.walk.objective, self.walk.limits.checked, self.walk.monitor, self._equations
        )

    @property
    def struggles(self) -> bool:
        """Whether most steps have been cut, as where f is undefined on the bounds."""
        return self._method.trials > 20 + 1.5 * self.walk.cheap_steps

    def forget(self, guess: Vector | None = None) -> None:
        self._at, self._guess, self._has_curvature = None, guess, False

    def rest(self) -> None:
        if self._has_curvature:
            self.forget(self.diagonal())
            del self._method

    def diagonal(self) -> Vector:
        if self._has_curvature:
            return self._method.diagonal
        return first_guess(self.walk.at) if self._guess is None else self._guess

    def propose(self, exact: bool = True) -> bool:
        walk = self.walk
        if walk.at is not self._at:
            walk.stay()
            return True
        d, on_bounds, left = self._method.proposal()
        walk.adopt(Step(d, np.concatenate([on_bounds, self._method.y]), -left))
        # The errors fall as the root of the energy.
        tol = walk.monitor.options.tol
        if (excess := walk.review.error / (SETTLED * tol)) <= 1:
            excess = walk.point.error / tol
        self._trigger = self._method.energy / min(max(excess, 1.5), 1e100) ** 2
        return True

    def _start(self) -> bool:
        if not self._has_curvature:
            self._method.forget(self.diagonal())
        self._guess, self._has_curvature, self._trigger = None, True, math.inf
        return self._method.start(self.walk.at, self.walk.y)

    def search(self, noise: float) -> bool:
        walk, method, monitor = self.walk, self._method, self.walk.monitor
        walk.check_iterations()
        if walk.at is not self._at and not self._start():
            return False
        before, begun, floor, moving = walk.at, walk.cheap_steps, abyss(walk.first), True
        far = _GROWTH * (1 + math.sqrt(before.x @ before.x))
        try:
            while moving := method.advance(noise):
                self.work, walk.cheap_steps = self.work + self.price, walk.cheap_steps + 1
                done, at = walk.cheap_steps - begun, method.at
                due = done > begun // 2 or (done > begun // 50 and method.energy < self._trigger)
                wild = method.size > far or at.value < floor
                if due or wild or self.work >= self.budget or monitor.nit + 1 >= monitor.options.max_iter:
                    break
                if not walk.cheap_steps % (1 + begun // 8):
                    walk.track.follow(at)
                monitor.nit += 1
                if monitor.report_due():
                    walk.judge.follow(before, at)
                    monitor.report(walk.judge.assess(at, method.y), self.name)
        finally:  # a limit may have ended the run
            self._at = walk.at = method.at._replace(x=method.at.x.copy())
            walk.y = method.y
            walk.judge.follow(before, walk.at)
        self.gained = method.energy < 0.5 * self._least
        if self.gained:
            self._least = method.energy
        if not moving:
            walk.track.follow(walk.at)
            self.propose()
            return False
        walk.at = before
        walk.advance(self._at, self.name, False)
        return True
