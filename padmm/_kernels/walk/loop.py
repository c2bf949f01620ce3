"""The walk's steps, its stages, and the kicks that send it down one short path after another."""

import numpy as np

from padmm._kernels.arrays import clip, copy, dot, subtract
from padmm._kernels.compiler.jit import inline, inner, kernel
from padmm._kernels.problem.spectrum import noise
from padmm._kernels.sparse import add_row
from padmm._kernels.walk.projection import correct, squared_distance
from padmm._kernels.walk.state import (
    AIM,
    ARRIVED,
    DECIDE,
    LOST,
    PROJECT,
    SAMPLE,
    Hessian,
    Polytope,
    Walk,
)

_MOST_CORRECTIONS = 50  # in one projection
_MOST_FAILURES = 3  # of projections in a row
_STAGE_ACCURACY = 1e-2  # a stage ends at a slope of this * p * |x - centre|
_MEMORY = 0.85  # the share of past descent that a step may climb again
_LONGEST_STEP = 10.0  # over the concavity; a longer one jumps off the path
_RUNAWAY = 1e40  # |x - centre|²

_KICK_SPREAD = 6.0  # of z around the centre, over x's own distance from it
_KICK_STAGES, _KICK_STEPS = 2, 2
_SAME_POINT = 0.02  # a squared distance, over that from the centre
_FALL_BACK = 0.15  # the share of kicks that should end where they began
_TEMPERATURE = 0.35  # over the mean climb


@inline
def _draw(walk: Walk) -> float:
    state = walk.state[0]
    state.draws += 1
    return noise(state.draws, state.seed)


@inline
def _extent(walk: Walk) -> float:
    """The squared distance that gives kicks their size, even from a minimum at the centre."""
    return max(squared_distance(walk.x, walk.centre), walk.state[0].least_extent)


@inner
def _sample(P: Hessian, walk: Walk) -> None:
    """f and its gradient at `trial`, from the rows of P whose variables move."""
    state, gradient, rise = walk.state[0], walk.trial_gradient, 0.0
    copy(walk.gradient, gradient)
    for j in range(P.width):
        move = walk.trial[j] - walk.x[j]
        if move == 0.0:
            continue
        if len(P.dense):
            subtract(-move, P.dense[j * P.width :], gradient[: P.width])
            state.work += 10 + 0.3 * P.width
        else:
            add_row(P.sparse, j, move, gradient)
            state.work += 10 + P.sparse.starts[j + 1] - P.sparse.starts[j]
    for j in range(P.width):
        rise += 0.5 * (walk.trial[j] - walk.x[j]) * (walk.gradient[j] + gradient[j])
    state.trial_value = walk.here[-1] + rise


@inner
def _decide(walk: Walk) -> None:
    """Move to `trial` unless it climbs too far. The next length is Barzilai and Borwein's.

    Both points are feasible, so the curvature between them is curvature along the equations.
    """
    state, value = walk.state[0], walk.here[-1]
    squares = slope = curvature = other_slope = 0.0
    for j in range(len(walk.x)):
        move = walk.trial[j] - walk.x[j]
        squares += move * move
        slope += move * walk.gradient[j]
        curvature += move * (walk.trial_gradient[j] - walk.gradient[j])
        other_slope += move * (walk.Aty[j] + state.prox * (walk.x[j] - walk.z[j]))
    # The trapezoid rule is exact for a quadratic, and does not drown in the rounding of f.
    rise = slope + 0.5 * curvature
    if not abs(state.trial_value - value - rise) <= 1e-11 * abs(value):
        rise = state.trial_value - value
    rise += other_slope + 0.5 * state.prox * squares
    curvature = curvature / squares + state.prox
    if rise <= state.credit and abs(curvature) < np.inf:
        copy(walk.trial, walk.x)
        copy(walk.trial_gradient, walk.gradient)
        walk.here[-1], state.credit = state.trial_value, _MEMORY * (state.credit - rise)
        longest = max(_LONGEST_STEP / state.concavity, 0.0 if state.stages else 3.0 * state.length)
    else:
        longest = 0.5 * state.length
    state.length = 1.0 / curvature if curvature * longest > 1.0 else longest
    state.steps -= 1
    state.work += 3 * len(walk.x) + 50


@inner
def _end_path(region: Polytope, walk: Walk, lost: bool) -> None:
    """Keep the end if it is the best, and make it the anchor by Metropolis's rule."""
    state = walk.state[0]
    level = np.inf if lost else walk.here[-1] + dot(walk.Aty, walk.x) - dot(walk.y, region.b)
    if level < state.best_level:
        state.best_level = level
        copy(walk.here, walk.best)
    if state.anchor_level < np.inf:
        # Kicks grow until a fixed share of them no longer falls back.
        moved = squared_distance(walk.x, walk.anchor)
        fell_back = moved < _SAME_POINT * _extent(walk)
        state.kicked += 1
        change = max(2.0 / state.kicked, 0.1) * (fell_back - _FALL_BACK)
        state.strength = clip(state.strength * np.exp(change), 1e-6, 10.0)
        if not fell_back and state.anchor_level < level < np.inf:
            state.climb += (level - state.anchor_level - state.climb) * (0.1 if state.climb else 1)
    if level < state.anchor_level - _TEMPERATURE * state.climb * np.log(0.5 - 0.5 * _draw(walk)):
        state.anchor_level = level
        copy(walk.here, walk.anchor)
    state.work += 4 * len(walk.x)


@inner
def _kick(walk: Walk) -> None:
    """A short path from the anchor, with z far off the centre in a random direction."""
    state = walk.state[0]
    copy(walk.anchor, walk.here)
    reach = _KICK_SPREAD * np.sqrt(_extent(walk) / len(walk.x))
    for j in range(len(walk.x)):
        walk.z[j] = walk.centre[j] + reach * noise(state.draws + 1 + j, state.seed)
    state.draws += len(walk.x)
    state.prox, state.fade = state.strength * state.concavity, 0.5
    state.stages, state.stage_steps, state.steps = _KICK_STAGES, _KICK_STEPS, _KICK_STEPS
    state.length, state.kicks = min(state.length, _LONGEST_STEP / state.concavity), state.kicks - 1
    state.work += 4 * len(walk.x)


@inline
def _next_stage(region: Polytope, walk: Walk, lost: bool) -> int:
    state = walk.state[0]
    state.credit = 0.0
    if state.stages and not lost:
        state.stages -= 1
        state.prox *= state.fade if state.stages else 0.0
        state.steps = state.stage_steps if state.stages else state.last_steps
        return AIM
    _end_path(region, walk, lost)
    if state.best_level == np.inf:
        return LOST
    if state.kicks == 0 or state.work >= state.last_kick:
        copy(walk.best, walk.here)
        return ARRIVED
    _kick(walk)
    return AIM


@inline
def _after_projection(region: Polytope, walk: Walk, feasible: bool) -> int:
    state = walk.state[0]
    if state.projection_only:
        return ARRIVED if feasible else LOST
    state.failures = 0 if feasible else state.failures + 1
    if 0 < state.failures <= _MOST_FAILURES:  # a nearer point is easier to project
        state.length *= 0.1
        return AIM
    distance = squared_distance(walk.trial, walk.centre)
    if distance > _RUNAWAY:  # f may have no lower limit, which is for the caller to prove
        state.stages = state.steps = state.kicks = 0
    calm = _STAGE_ACCURACY * state.prox if state.stages else state.accuracy * state.concavity
    moves = squared_distance(walk.trial, walk.x) > (calm * state.length) ** 2 * distance
    if feasible and moves and state.steps > 0:
        return SAMPLE
    return _next_stage(region, walk, not feasible)


@kernel
def run_walk(region: Polytope, P: Hessian, walk: Walk, work: float, steps: int) -> int:
    """Go on until the state's work reaches `work`, `steps` are done, or the caller is needed.

    Returns the steps done.
    """
    state, done = walk.state[0], 0
    while state.phase < SAMPLE and state.work < work and done < steps:
        if state.phase == AIM:
            for j in range(len(walk.x)):
                slope = walk.gradient[j] + walk.Aty[j] + state.prox * (walk.x[j] - walk.z[j])
                walk.target[j] = walk.x[j] - state.length * slope
            state.phase, state.corrections = PROJECT, 0
        elif state.phase == PROJECT:
            state.corrections += 1
            feasible = correct(region, walk)
            if feasible or state.corrections > _MOST_CORRECTIONS:
                state.phase = _after_projection(region, walk, feasible)
            if state.phase == SAMPLE and P.width:
                _sample(P, walk)
                state.phase = DECIDE
        else:
            _decide(walk)
            state.phase, done = AIM, done + 1
    return done
