"""How far to go along a step.

The step meets the constraints, so f alone decides. The test is on the remainder
f(x + td) - f(x) - t g'd, which equals Armijo's where x is feasible and needs no merit function
where it is not. Changes of f below `noise` mean nothing.
"""

import math

import numpy as np

from padmm._kernels.arrays import Vector
from padmm._kernels.smooth.line import place
from padmm._primal.quasi_newton.step import ARMIJO, MOST_TRIALS, RUNAWAY
from padmm._smooth.objective import Sample
from padmm._smooth.region import top
from padmm._smooth.state import DescentState

_WOLFE = 0.9
_REACH = 100.0  # the first trial moves x by at most this multiple of its size

Found = tuple[float, Sample]  # the share of the step that was taken, and where it ends


def line_search(state: DescentState, noise: float, infeasible: bool) -> Found | None:
    """Along the state's step. Only becoming feasible can pay for a rise of f."""
    d, step = state.step.d, state.review
    credit = step.worth + abs(step.curvature) + 1e-300 if infeasible else 0.0
    # At the model's exact minimum, -g'd is at least d'Bd. Near the end, rounding can hide that.
    hidden = min(max(step.curvature + step.slope, 0.0), step.worth + noise)
    first = min(1.0, _REACH * state.track.size / (step.length or 1.0))
    found = _backtrack(state, d, first, step.slope, credit - step.slope + hidden, noise)
    if found is None or found[0] < first or infeasible:
        return found
    steep = found[1].gradient.dot(d) < _WOLFE * step.slope < 0
    return _extend(state, d, *found, noise) if steep else found


def interior_search(
    state: DescentState, d: Vector, most: float, energy: float, noise: float
) -> Found | None:
    """Along a step with d'Bd = `energy`, of which at `most` this share is taken."""
    if np.array_equal(state.region.moved(state.at.x, d, most), state.at.x):
        return most, state.at._replace()  # only the multipliers move
    first = min(most, _REACH * state.track.size / top(d))
    return _backtrack(state, d, first, float(state.at.gradient @ d), energy, noise)


def _backtrack(
    state: DescentState, d: Vector, t: float, slope: float, gain: float, noise: float
) -> Found | None:
    """The remainder may take nearly all of the `gain` that the whole step promises."""
    at, objective, region, allowed = state.at, state.objective, state.region, (1 - ARMIJO) * gain
    for _ in range(MOST_TRIALS):
        state.monitor.check_clock()
        if not place(at.x, d, t, region.lb, region.ub, x := np.empty(len(d))):
            break
        value = objective.value(x := objective.admitted(x))
        remainder = value - at.value - t * slope
        if -math.inf < remainder <= t * allowed + noise:
            if (after := objective.sample_with(x, value)) is None:
                remainder = math.inf
            elif remainder >= t * allowed - noise:  # the trapezoid rule sees through the rounding
                remainder = 0.5 * float((after.gradient - at.gradient) @ (x - at.x))
            if after is not None and remainder <= t * allowed:
                return t, after
        if allowed < 0:  # it starts uphill, so only the whole step could help
            break
        if math.isfinite(remainder):  # to the lowest point of the parabola
            t *= min(max(0.5 * t * allowed / max(remainder, 1e-300), 0.1), 0.5)
        else:  # f may be undefined only on a bound, which the whole step has reached
            t *= 0.9 if t == 1 else 0.3
    return None


def _extend(state: DescentState, d: Vector, t: float, new: Sample, noise: float) -> Found:
    """While f falls as steeply as it began to, the step was too short."""
    at, region = state.at, state.region
    steep, slope = _WOLFE * (at.gradient @ d), new.gradient @ d
    longest = region.longest_step(at.x, d)
    while slope < steep and 1.1 * t < longest and top(new.x) < RUNAWAY:
        state.monitor.check_clock()
        further = min(4 * t, longest)
        if (trial := state.objective.sample(region.moved(at.x, d, further))) is None:
            break
        last, slope, fall = slope, trial.gradient @ d, new.value - trial.value
        if not (fall > noise or (fall >= -noise and last + slope < 0)):
            break
        t, new = further, trial
    return t, new
