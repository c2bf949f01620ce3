"""The ordinary steps of a dense estimate, in a run. Kernels do all between the calls of f."""

import math

import numpy as np

from padmm._kernels.smooth.line import ARMIJO
from padmm._kernels.smooth.stride import next_model, review_room
from padmm._smooth.line_search import REACH
from padmm._smooth.model.dense_qp import DenseQp
from padmm._smooth.model.estimate import DenseBfgs
from padmm._smooth.objective import Sample
from padmm._smooth.progress import NOISE, Review
from padmm._smooth.rays import abyss
from padmm._smooth.state import DescentState


def stride(
    state: DescentState, bfgs: DenseBfgs, dense: DenseQp, target: float
) -> tuple[bool, tuple[float, Sample] | None]:
    """Searches and proposals in turn, until either has something to decide.

    It ends once f no longer falls clearly, the rows are missed, or x may pass the tests. Returns
    whether the last model had a minimum, and the end of a line search that is still to be taken.
    """
    objective, monitor, track, line = state.objective, state.monitor, state.track, state.line
    region, room, options, floor = state.limits, dense.room, monitor.options, abyss(state.first)
    vectors = dense.vectors
    shared = room.memory, vectors, track.marks, region.lower, region.upper, bfgs.B
    tol, timed = options.tol, options.cancel is not None or monitor.deadline < math.inf
    first = before = at = state.at
    figures, x, found = tuple(state.review), region.moved(at.x, room.x), None
    try:
        while monitor.nit < options.max_iter:
            slope, _, length, worth, residual, move_error, slope_error = figures[:7]
            noise, size = NOISE * (abs(at.value) + track.terms), track.size
            plain = slope < 0 < move_error and worth <= noise and length <= REACH * size
            unfinished = slope_error > target or residual > tol
            if not (plain and unfinished and size + length <= state.far):
                break
            if at.value < state.kink_level and state.may_be_kink(at.value, slope_error):
                break
            if timed:
                monitor.check_clock()
            value, gradient, loaded = objective.value(x), None, False
            if floor <= value < at.value + ARMIJO * slope - noise:  # the whole step surely passes
                after = Sample(x, value, gradient := objective.gradient(x))
                loaded, bfgs.fresh, new_size, terms = next_model(
                    *shared, at.x, at.gradient, x, gradient, bfgs.fresh, slope
                )
            if not loaded:
                tried = x, value, gradient
                found = line.run(at, room.x, Review._make(figures), size, noise, False, tried)
                if found is None or size + found[0] * length > state.far:
                    break
                if not floor <= (after := found[1]).value < at.value - noise:
                    break
                loaded, bfgs.fresh, new_size, terms = next_model(
                    *shared, at.x, at.gradient, after.x, after.gradient, bfgs.fresh, -math.inf
                )
            before, at, found, track.size, track.terms = at, after, None, new_size, terms
            monitor.nit += 1
            if monitor.report_due():
                state.at, state.y = at, room.multiplier[region.n :].copy()
                state.kkt.follow(before, at)
                monitor.report(state.point, "face")
            monitor.factorizations += 1
            if not dense.solve_loaded(vectors):
                return False, None
            figures = review_room(*shared[:5], at.x, tol, x := np.empty(region.n))
    finally:
        if at is not first:
            state.at = at
            state.kkt.follow(before, at)
            if dense.has_minimum:
                state.step, state.review = dense.step(bfgs.B), Review._make(figures)
                state.y = state.step.y
    return True, found
