"""How far to go along a step.

The step meets the constraints, so f alone decides. The test is on the remainder
f(x + td) - f(x) - t g'd, which equals Armijo's where x is feasible and needs no merit function
where it is not.
"""

import math

import numpy as np

from padmm._run.monitor import Monitor
from padmm._smooth.model.face_steps import Step
from padmm._smooth.objective import Objective, Sample
from padmm._smooth.region import Region, top

RUNAWAY = 1e20  # as for a limit, this is infinity
_ARMIJO, _WOLFE = 1e-4, 0.9
_REACH = 100.0  # the first trial moves x by at most this multiple of its size
_MOST_TRIALS = 60


class LineSearch:
    """`met_edge` says that f was undefined at a trial point on a bound."""

    def __init__(self, objective: Objective, region: Region, monitor: Monitor) -> None:
        self._objective, self._region, self._monitor = objective, region, monitor
        self.met_edge = False

    def run(
        self, at: Sample, step: Step, noise: float, slack: float, credit: float
    ) -> tuple[float, Sample] | None:
        """The share of the step that was taken, and where it ends; None if none will do.

        Changes of f below `noise` mean nothing. An inexact step may let f rise by `slack`.
        `credit` is the worth of becoming feasible.

        """
        d, slope = step.d, float(at.gradient @ step.d)
        # At the model's exact minimum, -g'd is at least d'Bd. Near the end, rounding can hide that.
        allowed = (1 - _ARMIJO) * (credit - slope + min(max(step.curvature + slope, 0.0), slack))
        t = first = min(1.0, _REACH * (1 + top(at.x)) / (top(d) or 1.0))
        for _ in range(_MOST_TRIALS):
            self._monitor.check_clock()
            if ((x := self._region.moved(at.x, t * d)) == at.x).all():
                break
            remainder, new = self._try(at, x, t * slope, t * allowed, noise)
            if new is not None:
                return self._extend(at, d, t, new) if t == first and not credit else (t, new)
            if allowed < 0:  # it starts uphill, so only the whole step could help
                break
            if math.isfinite(remainder):  # to the lowest point of the parabola
                t *= min(max(0.5 * t * max(allowed, 0.0) / max(remainder, 1e-300), 0.1), 0.5)
            elif not self.met_edge and self._reaches_bound(at, x):
                self.met_edge = True
                t *= 0.9
            else:
                t *= 0.3
        return None

    def _try(
        self, at: Sample, x: np.ndarray, linear: float, allowed: float, noise: float
    ) -> tuple[float, Sample | None]:
        value = self._objective.value(x)
        remainder = value - at.value - linear
        if not -math.inf < remainder <= allowed + noise:
            return remainder, None
        if not np.isfinite(gradient := self._objective.gradient(x)).all():
            return math.nan, None
        if abs(remainder - allowed) <= noise:  # the trapezoid rule sees through f's rounding
            remainder = 0.5 * float((gradient - at.gradient) @ (x - at.x))
        return remainder, Sample(x, value, gradient) if remainder <= allowed else None

    def _reaches_bound(self, at: Sample, x: np.ndarray) -> bool:
        return bool(((x != at.x) & ((x == self._region.lb) | (x == self._region.ub))).any())

    def _extend(self, at: Sample, d: np.ndarray, t: float, new: Sample) -> tuple[float, Sample]:
        """While f falls as steeply as it began to, the step was too short."""
        if not new.gradient @ d < (steep := _WOLFE * (at.gradient @ d)) < 0:
            return t, new
        longest = self._region.longest_step(at.x, d) * (0.9 if self.met_edge else 1.0)
        while new.gradient @ d < steep and 1.1 * t < longest and top(new.x) < RUNAWAY:
            self._monitor.check_clock()
            further = min(4 * t, longest)
            trial = self._objective.sample(self._region.moved(at.x, further * d))
            if trial is None or not trial.value < new.value:
                break
            t, new = further, trial
        return t, new
