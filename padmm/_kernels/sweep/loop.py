"""The outer loop around the coordinate sweep, as phases that can be paused between."""

import numpy as np

from padmm._kernels.arrays import Model
from padmm._kernels.compiler.jit import inline, kernel
from padmm._kernels.rendezvous import Rendezvous, meet, team_size
from padmm._kernels.sweep.epoch import (
    adapt_penalties,
    choose_steps,
    list_unsettled,
    merit,
    propose_restart,
    recentre,
    survey,
    swap_with_proposal,
    weigh_rows,
)
from padmm._kernels.sweep.iteration import sweep_rows, sweep_variables
from padmm._kernels.sweep.state import (
    ADAPT,
    MEASURE,
    PREPARE,
    REVERT,
    SURVEY,
    SWEEP,
    TRIAL,
    ZOOM,
    Sweep,
)

_EPOCH = 25  # sweeps
_LEAP_ALLOWANCE = 4.0  # along a drift the merit does not fall, and a leap stirs up fast modes
_LEAST_GROUP = 30  # awake variables, on average, that pay for a meeting of the threads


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
        state.work += list_unsettled(model, sweep)
        if 0 < sweep.awake_groups[-1] < state.zoom_below:
            state.phase = ZOOM
            return True
        state.work += choose_steps(model, sweep)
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
            propose_restart(model, sweep)
            weigh_rows(model, sweep)
        else:
            state.work += swap_with_proposal(model, sweep)
        state.work += 2 * listed
        if state.phase == REVERT or state.stages > 0:
            state.leap *= 0.125
            state.phase = ADAPT
            return False
        before, state.merit = state.merit, merit(model, sweep)
        if state.phase == TRIAL and state.merit < before * (_LEAP_ALLOWANCE if state.leap else 1.0):
            recentre(sweep)
            state.phase = ADAPT
        else:
            state.phase += 1
    return False


@inline
def _sweep_once(model: Model, sweep: Sweep, place: Rendezvous, member: int, threads: int) -> None:
    """This member's share of one iteration. Groups of one round commute, so any divisor of
    their number computes the same bits."""
    work, live = 10 * (member == 0), sweep.state[0].live_count
    for group in range(member, len(sweep.groups) - 1, threads):
        first, last = sweep.awake_groups[group], sweep.awake_groups[group + 1]
        work += sweep_variables(model, sweep, sweep.awake[first:last])
        if threads > 1:
            meet(place)
    first, last = live * member // threads, live * (member + 1) // threads
    sweep.tallies[member] = work + sweep_rows(model, sweep, sweep.live[first:last])
    if threads > 1:
        meet(place)


@kernel
def run_sweep(
    model: Model, sweep: Sweep, work: float, sweeps: int, place: Rendezvous, member: int
) -> tuple[bool, int, float]:
    """Returns whether the caller should look at the iterate, the sweeps done and the work spent.

    Member 0 of the team leads, and calls the others in for sweeps that are long enough.
    """
    state, done, look = sweep.state[0], 0, False
    if not meet(place):
        return look, done, 0.0
    if member == 0:
        state.work = 0.0
    while True:
        threads = team_size(place)
        if member == 0:
            while state.phase != SWEEP and not look and state.work < work and done < sweeps:
                look = _between_sweeps(model, sweep)
            state.going = not look and state.work < work and done < sweeps
            if state.going and sweep.awake_groups[-1] < _LEAST_GROUP * len(sweep.groups):
                threads = 1
        if threads > 1:
            meet(place)
        if not state.going:
            return look, done, state.work
        _sweep_once(model, sweep, place, member, threads)
        if member == 0:
            for k in range(threads):
                state.work += sweep.tallies[k]
            done, state.left = done + 1, state.left - 1
            state.sweeps += state.stages == 0
            if state.left == 0:
                state.phase = MEASURE if len(sweep.y) > 0 else ADAPT
