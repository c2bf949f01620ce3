"""The outer loop around the coordinate sweep, as phases that can be paused between.

A team shares each phase's pass. The stretches of a pass, and the tally that each adds to, do not
depend on how many members there are, so any divisor of the number of tallies gives the same bits.
"""

from typing import Any

import numpy as np

from padmm._kernels.arrays import Model
from padmm._kernels.compiler.jit import inline, kernel
from padmm._kernels.rendezvous import Rendezvous, meet, team_size
from padmm._kernels.sweep.epoch import (
    adapt,
    choose_steps,
    list_unsettled,
    merit,
    next_leap,
    propose_restart,
    survey_rows,
    survey_variables,
    swap_multipliers,
    swap_variables,
    trace_path,
    wake_variables,
    weigh_rows,
)
from padmm._kernels.sweep.iteration import sweep_rows, sweep_variables
from padmm._kernels.sweep.state import (
    ADAPT,
    CHOOSE,
    PREPARE,
    PROPOSE,
    REVERT,
    SURVEY,
    SURVEY_VARIABLES,
    SWAP,
    SWAP_BACK,
    SWEEP,
    TRACE,
    TRIAL,
    ZOOM,
    Sweep,
)

_EPOCH = 25  # sweeps
_LEAP_ALLOWANCE = 4.0  # along a drift the merit does not fall, and a leap stirs up fast modes
_LEAST_GROUP = 30  # awake variables, on average, that pay for a meeting of the threads
_STRETCH = 512  # variables and rows that a member takes at a time


@inline
def _meet(place: Rendezvous, threads: int) -> None:
    if threads > 1:
        meet(place)


@inline
def _moves_x(phase: int) -> bool:
    return phase in (SWEEP, SWAP, SWAP_BACK)


@inline
def _extent(sweep: Sweep) -> int:
    """The length of the longer list that the phase goes through."""
    if sweep.state[0].phase <= PREPARE:
        return max(len(sweep.x), len(sweep.y))
    return max(sweep.awake_groups[-1], sweep.state[0].live_count)


@inline
def _do_stretch(model: Model, sweep: Sweep, first: int, last: int, tally: Any) -> None:
    phase, live = sweep.state[0].phase, sweep.live[first : min(last, sweep.state[0].live_count)]
    awake = sweep.awake[first : min(last, sweep.awake_groups[-1])]
    if phase == SWEEP:
        tally.work += sweep_rows(model, sweep, live)
    elif phase == SURVEY:
        tally.primal = max(tally.primal, survey_rows(model, sweep, first, last))
    elif phase == SURVEY_VARIABLES:
        tally.dual = max(tally.dual, survey_variables(model, sweep, first, last))
    elif phase == PREPARE:
        wake_variables(model, sweep, first, last)
    elif phase == CHOOSE:
        choose_steps(model, sweep, awake)
    elif phase == TRACE:
        trace_path(sweep, awake, live, tally)
    elif phase == ADAPT:
        adapt(sweep, awake, live)
    elif _moves_x(phase):
        swap_multipliers(sweep, live)
    else:
        if phase == PROPOSE:
            propose_restart(model, sweep, awake, live)
            weigh_rows(model, sweep, live)
        if phase != REVERT and sweep.state[0].stages == 0:
            tally.merit += merit(model, sweep, awake, live)


@inline
def _do_share(model: Model, sweep: Sweep, place: Rendezvous, member: int, threads: int) -> None:
    """Moves of x go by groups, which commute within a round. The rest goes by stretches."""
    phase, parts, extent = sweep.state[0].phase, len(sweep.tallies), _extent(sweep)
    for group in range(member, len(sweep.groups) - 1 if _moves_x(phase) else 0, threads):
        awake = sweep.awake[sweep.awake_groups[group] : sweep.awake_groups[group + 1]]
        if phase == SWEEP:
            sweep.tallies[member].work += sweep_variables(model, sweep, awake)
        else:
            sweep.tallies[member].work += swap_variables(model, sweep, awake)
        _meet(place, threads)
    length, part = _STRETCH if parts > 1 else extent, member
    first = member * length
    while first < extent:
        _do_stretch(model, sweep, first, first + length, sweep.tallies[part])
        first, part = first + threads * length, part + threads
        part -= parts * (part >= parts)
    _meet(place, threads)


@inline
def _conclude(model: Model, sweep: Sweep) -> bool:
    """Go on to the next phase. Returns whether the caller should look at the iterate."""
    state, n, m = sweep.state[0], len(sweep.x), len(sweep.y)
    primal = dual = net = path = reached = 0.0
    for tally in sweep.tallies:
        primal, dual = max(primal, tally.primal), max(dual, tally.dual)
        net, path, reached = net + tally.net, path + tally.path, reached + tally.merit
        state.work += tally.work
        tally.work = tally.primal = tally.dual = tally.net = tally.path = tally.merit = 0.0
    phase, gradual = state.phase, state.stages > 0
    state.phase += 1
    if phase == SWEEP:
        state.work, state.left = state.work + 10, state.left - 1
        state.sweeps += not gradual
        state.phase, state.restarted = SWEEP if state.left > 0 else TRACE if m else ADAPT, False
    elif phase == SURVEY:
        state.primal = primal
    elif phase == SURVEY_VARIABLES:
        state.work += 6 * m + len(model.At.values) + (10 * n + len(model.At.values)) * (not gradual)
        state.dual, estimate = dual, max(state.primal, dual)
        due = estimate <= state.trigger or state.sweeps >= state.next_review
        return estimate == np.inf or (due and not gradual)
    elif phase == PREPARE:
        list_unsettled(sweep)
        state.work += 2 * n + m
        if 0 < sweep.awake_groups[-1] < state.zoom_below:
            state.phase = ZOOM
            return True
    elif phase == CHOOSE:
        state.work += 12 * sweep.awake_groups[-1]
        length = max(min(_EPOCH, 4 + state.sweeps), state.sweeps // 50)
        state.length = state.left = length if not gradual else 10 if m else 3  # y needs time
    elif phase == TRACE:
        state.leap = next_leap(state, net, path)
    elif phase == ADAPT:
        state.phase, state.stages = SURVEY, max(state.stages - 1, 0)
    elif not _moves_x(phase):
        state.work += 12 * (sweep.awake_groups[-1] + state.live_count)
        if phase == REVERT or gradual:
            state.phase, state.leap = ADAPT, 0.125 * state.leap
        elif phase == TRIAL and reached < state.merit * (_LEAP_ALLOWANCE if state.leap else 1.0):
            state.phase, state.restarted = ADAPT, True
        state.merit = reached
    return False


@kernel
def run_sweep(
    model: Model, sweep: Sweep, work: float, sweeps: int, place: Rendezvous, member: int
) -> tuple[bool, int, float]:
    """Returns whether the caller should look at the iterate, the sweeps done and the work spent.

    Member 0 of the team leads, and calls the others in for passes that are long enough.
    """
    state, done, look = sweep.state[0], 0, False
    if not meet(place):
        return look, done, 0.0
    if member == 0:
        state.work = 0.0
    while True:
        threads = team_size(place)
        if member == 0:
            # A pause before these phases would leave a pass half done.
            halfway = state.phase in (SURVEY_VARIABLES, CHOOSE, PROPOSE, TRIAL, REVERT)
            state.going = not look and (halfway or (state.work < work and done < sweeps))
            least = _LEAST_GROUP * len(sweep.groups) if _moves_x(state.phase) else 2 * _STRETCH
            if state.going and _extent(sweep) < least:
                threads = 1
        _meet(place, threads)
        if not state.going:
            return look, done, state.work
        _do_share(model, sweep, place, member, threads)
        if member == 0:
            done += state.phase == SWEEP
            look = _conclude(model, sweep)
