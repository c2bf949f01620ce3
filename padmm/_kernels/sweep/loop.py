"""The outer loop around the coordinate sweep, as phases that can be paused between."""

import numpy as np

from padmm._kernels.arrays import Indices, Model
from padmm._kernels.compiler.jit import inline, kernel
from padmm._kernels.sweep.epoch import (
    adapt,
    choose_steps,
    list_unsettled,
    merit,
    next_leap,
    propose_restart,
    survey_rows,
    survey_variables,
    swap_restart,
    weigh_rows,
)
from padmm._kernels.sweep.iteration import sweep_rows, sweep_variables
from padmm._kernels.sweep.state import (
    ADAPT,
    PREPARE,
    PROPOSE,
    REVERT,
    SURVEY,
    SWEEP,
    TRIAL,
    ZOOM,
    Sweep,
)

_EPOCH = 25  # sweeps
_LEAP_ALLOWANCE = 4.0  # along a drift the merit does not fall, and a leap stirs up fast modes


@inline
def _survey(model: Model, sweep: Sweep) -> bool:
    """Returns whether the caller should look at the iterate."""
    state, gradual, entries = sweep.state[0], sweep.state[0].stages > 0, len(model.At.values)
    state.primal = survey_rows(model, sweep)
    state.dual = survey_variables(model, sweep)
    state.work += 6 * len(sweep.y) + entries + (10 * len(sweep.x) + entries) * (not gradual)
    state.phase, estimate = PREPARE, max(state.primal, state.dual)
    due = estimate <= state.trigger or state.sweeps >= state.next_review
    return estimate == np.inf or (due and not gradual)


@inline
def _prepare(model: Model, sweep: Sweep) -> bool:
    """Returns whether the caller should zoom in."""
    state = sweep.state[0]
    list_unsettled(model, sweep)
    state.work += 2 * len(sweep.x) + len(sweep.y)
    if 0 < state.awake_count < state.zoom_below:
        state.phase = ZOOM
        return True
    choose_steps(model, sweep, sweep.awake[: state.awake_count])
    length = max(min(_EPOCH, 4 + state.sweeps), state.sweeps // 50)
    if state.stages > 0:
        length = 10 if len(sweep.y) else 3  # multipliers need time to follow
    state.length = state.left = length
    state.phase, state.work = SWEEP, state.work + 12 * state.awake_count
    return False


@inline
def _try_restart(model: Model, sweep: Sweep, awake: Indices, live: Indices) -> None:
    """One of three phases: propose a restart, go there, and come back unless the merit is lower."""
    state = sweep.state[0]
    if state.phase == PROPOSE:
        state.leap = next_leap(sweep, awake, live)
        propose_restart(model, sweep, awake, live)
        weigh_rows(model, sweep, live)
    else:
        state.work += swap_restart(model, sweep, awake, live)
    state.work += 12 * (len(awake) + len(live))
    if state.phase == REVERT or state.stages > 0:
        state.phase, state.leap = ADAPT, 0.125 * state.leap
        return
    bar, state.merit = state.merit, merit(model, sweep, awake, live)
    bar *= _LEAP_ALLOWANCE if state.leap else 1.0
    state.restarted = state.phase == TRIAL and state.merit < bar
    state.phase = ADAPT if state.restarted else state.phase + 1


@kernel
def run_sweep(model: Model, sweep: Sweep, work: float, sweeps: int) -> tuple[bool, int, float]:
    """Returns whether the caller should look at the iterate, the sweeps done and the work spent."""
    state, done, look = sweep.state[0], 0, False
    state.work = 0.0
    while not look and state.work < work and done < sweeps:
        awake, live = sweep.awake[: state.awake_count], sweep.live[: state.live_count]
        if state.phase == SURVEY:
            look = _survey(model, sweep)
        elif state.phase == PREPARE:
            look = _prepare(model, sweep)
        elif state.phase == SWEEP:
            state.work += 10 + sweep_variables(model, sweep, awake) + sweep_rows(model, sweep, live)
            done, state.left, state.restarted = done + 1, state.left - 1, False
            state.sweeps += state.stages == 0
            state.phase = SWEEP if state.left > 0 else PROPOSE if len(sweep.y) else ADAPT
        elif state.phase == ADAPT:
            adapt(sweep, awake, live)
            state.phase, state.stages = SURVEY, max(state.stages - 1, 0)
        else:
            _try_restart(model, sweep, awake, live)
    return look, done, state.work
