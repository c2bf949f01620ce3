"""How far to go along a step.

The step meets the constraints, so f alone decides. The test is on the remainder
f(x + td) - f(x) - t g'd, which equals Armijo's where x is feasible and needs no merit function
where it is not.
"""

import math

import numpy as np

from padmm._kernels.arrays import Vector
from padmm._kernels.smooth.line import ARMIJO, WOLFE, compare, place
from padmm._primal.quasi_newton.step import RUNAWAY
from padmm._run.monitor import Monitor
from padmm._smooth.objective import Objective, Sample
from padmm._smooth.progress import Review
from padmm._smooth.region import Region, top

REACH = 100.0  # the first trial moves x by at most this multiple of its size
_MOST_TRIALS = 60

Trial = tuple[Vector, float, Vector | None]  # x, f, and the gradient if that is known


class LineSearch:
    def __init__(self, objective: Objective, region: Region, monitor: Monitor) -> None:
        self._objective, self._region, self._monitor = objective, region, monitor

    def run(
        self,
        at: Sample,
        d: Vector,
        step: Review,
        size: float,
        noise: float,
        infeasible: bool,
        tried: Trial | None = None,
    ) -> tuple[float, Sample] | None:
        """The share of the step that was taken, and where it ends; None if none will do.

        `size` is that of x, and changes of f below `noise` mean nothing. The first point may have
        been `tried` already.
        """
        first = min(1.0, REACH * size / (step.length or 1.0))
        allowed = _allowance(step, noise, infeasible)
        found = self._backtrack(at, d, first, step.slope, allowed, noise, tried)
        if found is None or found[0] < first or infeasible:
            return found
        steep = found[1].gradient @ d < WOLFE * step.slope < 0
        return self._extend(at, d, *found, noise) if steep else found

    def follow(
        self, at: Sample, d: Vector, first: float, energy: float, size: float, noise: float
    ) -> tuple[float, Sample] | None:
        """The same for a step with d'Bd = `energy`, of which at most `first` is taken."""
        if not place(at.x, d, first, self._region.lb, self._region.ub, np.empty(len(d))):
            return first, at._replace()  # only the multipliers move
        first, slope = min(first, REACH * size / top(d)), float(at.gradient @ d)
        return self._backtrack(at, d, first, slope, (1 - ARMIJO) * energy, noise, None)

    def _backtrack(
        self,
        at: Sample,
        d: Vector,
        t: float,
        slope: float,
        allowed: float,
        noise: float,
        tried: Trial | None,
    ) -> tuple[float, Sample] | None:
        for _ in range(_MOST_TRIALS):
            if (tried := tried or self._try(at, d, t)) is None:
                break
            (x, value, gradient), tried = tried, None
            remainder = value - at.value - t * slope
            if -math.inf < remainder <= t * allowed + noise:
                gradient = self._objective.gradient(x) if gradient is None else gradient
                _, trapezoid = compare(at.x, at.gradient, x, gradient, d)
                # The trapezoid rule sees through the rounding of f.
                if abs(remainder - t * allowed) <= noise or not math.isfinite(trapezoid):
                    remainder = trapezoid
                if -math.inf < remainder <= t * allowed:
                    return t, Sample(x, value, gradient)
            if allowed < 0:  # it starts uphill, so only the whole step could help
                break
            if math.isfinite(remainder):  # to the lowest point of the parabola
                t *= min(max(0.5 * t * allowed / max(remainder, 1e-300), 0.1), 0.5)
            else:  # f may be undefined only on a bound, which the whole step has reached
                t *= 0.9 if t == 1 else 0.3
        return None

    def _try(self, at: Sample, d: Vector, t: float) -> Trial | None:
        """None if x no longer moves."""
        self._monitor.check_clock()
        if not place(at.x, d, t, self._region.lb, self._region.ub, x := np.empty(len(d))):
            return None
        x = self._objective.admitted(x)  # the QP solver's steps may miss a row slightly
        return x, self._objective.value(x), None

    def _extend(
        self, at: Sample, d: Vector, t: float, new: Sample, noise: float
    ) -> tuple[float, Sample]:
        """While f falls as steeply as it began to, the step was too short."""
        steep, slope = WOLFE * (at.gradient @ d), new.gradient @ d
        longest = self._region.longest_step(at.x, d)
        while slope < steep and 1.1 * t < longest and top(new.x) < RUNAWAY:
            self._monitor.check_clock()
            further = min(4 * t, longest)
            if (trial := self._objective.sample(self._region.moved(at.x, d, further))) is None:
                break
            last, slope, fall = slope, trial.gradient @ d, new.value - trial.value
            if not (fall > noise or (fall >= -noise and last + slope < 0)):
                break
            t, new = further, trial
        return t, new


def _allowance(step: Review, noise: float, infeasible: bool) -> float:
    """The largest remainder for the whole step. Only becoming feasible can pay for a rise of f."""
    credit = step.worth + abs(step.curvature) + 1e-300 if infeasible else 0.0
    # At the model's exact minimum, -g'd is at least d'Bd. Near the end, rounding can hide that.
    hidden = min(max(step.curvature + step.slope, 0.0), step.worth + noise)
    return (1 - ARMIJO) * (credit - step.slope + hidden)
