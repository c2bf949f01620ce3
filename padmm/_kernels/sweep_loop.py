"""The outer loop around the coordinate sweep, as phases that can be paused between."""

import numpy as np

from padmm._kernels.arrays import Model
from padmm._kernels.epoch import (
    adapt_penalties,
    choose_steps,
    close_epoch,
    list_unsettled,
    merit,
    recentre,
    survey,
    swap_with_average,
)
from padmm._kernels.jit import inline, kernel
from padmm._kernels.sweep import sweep_rows, sweep_variables
from padmm._kernels.sweep_state import (
    ADAPT,
    AVERAGE,
    MEASURE,
    PREPARE,
    REVERT,
    SURVEY,
    SWEEP,
    Sweep,
)

_EPOCH = 25  # sweeps


@inline
def _between_sweeps(model: Model, sweep: Sweep) -> bool:
    """Do one phase other than SWEEP. Returns whether the caller should look at the iterate."""
    state = sweep.state[0]
    listed = 6 * sweep.awake_groups[-1] + 6 * state.live_count
    if state.phase == SURVEY:
        state.work += survey(model, sweep)
        state.phase, estimate = PREPARE, max(state.primal, state.dual)
        due = estimate <= state.trigger or state.sweeps >= state.next_review
        return estimate == np.inf or (due and state.stages == 0)
    if state.phase == PREPARE:
        state.work += list_unsettled(model, sweep) + choose_steps(model, sweep)
        length = max(min(_EPOCH, 4 + state.sweeps), state.sweeps // 50)
        state.length = state.left = state.stage_length if state.stages > 0 else length
        state.phase = SWEEP
    elif state.phase == ADAPT:
        adapt_penalties(sweep)
        if state.stages == 1:
            recentre(sweep)
        state.phase, state.stages = SURVEY, max(state.stages - 1, 0)
    else:
        if state.phase == MEASURE:
            close_epoch(model, sweep)
        else:
            state.work += swap_with_average(model, sweep)
        state.work += 2 * listed
        if state.phase == REVERT or state.stages > 0:
            state.phase = ADAPT
            return False
        before, state.merit = state.merit, merit(model, sweep)
        if state.phase == AVERAGE and state.merit < before:
            recentre(sweep)
            state.phase = ADAPT
        else:
            state.phase += 1
    return False


@kernel
def run_sweep(model: Model, sweep: Sweep, work: float, sweeps: int) -> tuple[bool, int, float]:
    """Returns whether the caller should look at the iterate, the sweeps done and the work spent."""
    state, done, look = sweep.state[0], 0, False
    state.work = 0.0
    while not look and state.work < work and done < sweeps:
        if state.phase != SWEEP:
            look = _between_sweeps(model, sweep)
            continue
        state.work += 10 + sweep_variables(model, sweep, sweep.awake[: sweep.awake_groups[-1]])
        state.work += sweep_rows(model, sweep, sweep.live[: state.live_count])
        done, state.left = done + 1, state.left - 1
        state.sweeps += state.stages == 0
        if state.left == 0:
            state.phase = MEASURE if len(sweep.y) > 0 else ADAPT
    return look, done, state.work
