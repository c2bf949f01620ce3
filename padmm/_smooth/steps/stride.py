"""The ordinary steps of a dense estimate, in a run. Kernels do all between the calls of f."""

import math

import numpy as np

from padmm._kernels.smooth.line import ARMIJO
from padmm._kernels.smooth.stride import next_model, review_room
from padmm._smooth.line_search import REACH
from padmm._smooth.model.dense_steps import DenseSteps
from padmm._smooth.model.estimate import DenseBfgs
from padmm._smooth.objective import Sample
from padmm._smooth.progress import NOISE, Review
from padmm._smooth.rays import abyss
from padmm._smooth.walk import Walk


def stride(
    walk: Walk, bfgs: DenseBfgs, dense: DenseSteps, target: float
) -> tuple[bool, tuple[float, Sample] | None]:
    """Searches and proposals in turn, until either has something to decide.

    It ends once f no longer falls clearly, the rows are missed, or x may pass the tests. Returns
    whether the last model had a minimum, and the end of a line search that is still to be taken.
    """
    objective, monitor, track, line = walk.objective, walk.monitor, walk.track, walk.line
    region, room, options, floor = walk.limits, dense.room, monitor.options, abyss(walk.first)
    vectors = dense.vectors
    shared = room.memory, vectors, track.marks, region.lower, region.upper, bfgs.B
    tol, timed = options.tol, options.cancel is not None or monitor.deadline < math.inf
    first = before = at = walk.at
    figures, x, found = tuple(walk.review), region.moved(at.x, room.x), None
    try:
        while monitor.nit < options.max_iter:
            slope, _, length, worth, residual, move_error, slope_error = figures[:7]
            noise, size = NOISE * (abs(at.value) + track.terms), track.size
            plain = slope < 0 < move_error and worth <= noise and length <= REACH * size
            unfinished = slope_error > target or residual > tol
            if not (plain and unfinished and size + length <= walk.far):
                break
            if at.value < walk.kink_level and walk.may_be_kink(at.value, slope_error):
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
                if found is None or size + found[0] * length > walk.far:
                    break
                if not floor <= (after := found[1]).value < at.value - noise:
                    break
                loaded, bfgs.fresh, new_size, terms = next_model(
                    *shared, at.x, at.gradient, after.x, after.gradient, bfgs.fresh, -math.inf
                )
            before, at, found, track.size, track.terms = at, after, None, new_size, terms
            monitor.nit += 1
            if monitor.report_due():
                walk.at, walk.y = at, room.multiplier[region.n :].copy()
                walk.judge.follow(before, at)
                monitor.report(walk.point, "face")
            monitor.factorizations += 1
            if not dense.solve_loaded(vectors):
                return False, None
            figures = review_room(*shared[:5], at.x, tol, x := np.empty(region.n))
    finally:
        if at is not first:
            walk.at = at
            walk.judge.follow(before, at)
            if dense.has_minimum:
                walk.step, walk.review = dense.step(bfgs.B), Review._make(figures)
                walk.y = walk.step.y
    return True, found
