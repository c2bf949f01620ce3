"""The quasi-Newton step in runs. A look at the state costs several steps, so looks are rare."""

import math

import numpy as np

from padmm._primal.quasi_newton.step import Equations, QuasiNewton, step_work
from padmm._smooth.model.curvature import first_guess
from padmm._smooth.objective import Sample
from padmm._smooth.progress import SETTLED, ModelStep
from padmm._smooth.rays import abyss
from padmm._smooth.state import DescentState
from padmm._smooth.steps.protocol import SmoothStep

_GROWTH = 30.0  # of x within one run
_STRUGGLING = 1.25  # values of f for each step


class QuasiNewtonStep(SmoothStep):
    """`price` is the work of one step.

    It `struggles`, and ends its turn, once many steps have been cut, as where f has poles.
    """

    name = "gradient"

    def __init__(self, state: DescentState, equations: Equations | None = None) -> None:
        super().__init__(state)
        self._equations = equations
        self.price = step_work(state.region.problem)
        self._trigger, self._least, self.struggles = 0.0, math.inf, False

    def forget(self) -> None:
        """This frees the pairs' memory too."""
        self._at: Sample | None = None  # the state's copy of the iterate
        self._method: QuasiNewton | None = None

    def propose(self) -> bool:
        state = self.state
        if self._method is None or state.at is not self._at:
            state.stay()
            return True
        d, on_bounds, left = self._method.proposal()
        state.adopt(ModelStep(d, np.concatenate([on_bounds, self._method.y]), -left))
        # The errors fall as the root of the energy.
        tol = state.monitor.options.tol
        if (excess := state.review.error / (SETTLED * tol)) <= 1:
            excess = state.point.error / tol
        self._trigger = self._method.energy / min(max(excess, 1.5), 1e100) ** 2
        return True

    def search(self, noise: float) -> bool:
        state, monitor, method = self.state, self.state.monitor, self._method
        if method is None:
            method = QuasiNewton(state.objective, state.limits.checked, monitor, self._equations)
            method.forget(first_guess(state.at))
        if state.at is not self._at:
            self._method, self._trigger = method, math.inf
            if not method.start(state.at, state.y):
                return False
        before, begun, floor, moving = state.at, state.cheap_steps, abyss(state.first), True
        far = _GROWTH * (1 + math.sqrt(before.x @ before.x))
        try:
            while moving := method.advance(noise):
                self.work, state.cheap_steps = self.work + self.price, state.cheap_steps + 1
                done, at = state.cheap_steps - begun, method.at
                due = done > begun // 2 or (done > begun // 50 and method.energy < self._trigger)
                wild = method.size > far or at.value < floor
                if due or wild or self.work >= self.budget or monitor.iterations_left() == 1:
                    break
                if not state.cheap_steps % (1 + begun // 8):
                    state.track.follow(at)
                monitor.nit += 1
                if monitor.report_due():
                    state.kkt.follow(before, at)
                    monitor.report(state.kkt.assess(at, method.y), self.name)
        finally:  # a limit may have ended the run
            self._at = state.at = method.at._replace(x=method.at.x.copy())
            state.y = method.y
            state.kkt.follow(before, state.at)
        if not self.struggles and method.trials > 20 + _STRUGGLING * state.cheap_steps:
            self.struggles, self.budget = True, 0.0
        self.gained = method.energy < 0.5 * self._least
        if self.gained:
            self._least = method.energy
        if not moving:
            state.track.follow(state.at)
            self.propose()
            return False
        state.at = before
        state.advance(self._at, self.name, False)
        return True
