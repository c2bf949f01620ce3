"""The barrier step's loop, which can pause between iterations and anywhere in a factorization.

It calls every stage itself: each further level of calls would compile the factorization again.
"""

from padmm._kernels.arrays import RUNNING, STALLED, State, Vector, fill
from padmm._kernels.barrier.matrix import accept_inertia, bound_pivots, load_matrix, relax
from padmm._kernels.barrier.measure import (
    estimate_error,
    evaluate,
    face_is_clear,
    hides_curvature,
    review,
)
from padmm._kernels.barrier.newton import (
    aim_at_centre,
    complete_direction,
    load_right_side,
    move,
    weigh_corrector,
)
from padmm._kernels.barrier.start import place_inside, prepare_fits, restart_if_outgrown, use_fit
from padmm._kernels.barrier.state import (
    BEGIN,
    CORRECT,
    FACE_IS_CLEAR,
    FACTORIZE,
    FIT_DUAL,
    FIT_PRIMAL,
    LOAD,
    MEASURE,
    PREDICT,
    Direction,
    Limits,
    Values,
)
from padmm._kernels.compiler.jit import kernel
from padmm._kernels.compiler.lanes import plain_loops
from padmm._kernels.ldl.kkt import System, solve
from padmm._kernels.ldl.numeric import Factor, begin_factorization, continue_factorization

_MOST_FACTORIZATIONS = 30  # in one iteration


@kernel
def run_barrier(
    q: Vector,
    values: Values,
    limits: Limits,
    system: System,
    factor: Factor,
    best: Direction,
    trial: Direction,
    signs: Vector,
    state: State,
    work: float,
    iterations: int,
) -> tuple[int, int, float]:
    """Returns the signal, the iterations done and the work spent."""
    plain_loops()
    now, pivots, M = state[0], factor.state[0], system.matrix
    n, m, count = len(q), len(signs) - len(q), len(limits.t)
    unit, done, spent, now.is_due = now.unit, 0, 0.0, 0
    while True:
        if now.phase == BEGIN and now.least_force > 0.0:
            now.warmth, now.iterations = 0.0, 0
            fill(values.u[n:], 0.0)
        if now.phase in (BEGIN, MEASURE, FIT_DUAL):
            evaluate(values, M, q, state, unit)
        # Huge multipliers make even a tiny violation the larger part of the gap.
        slips = now.slip > max(now.mu * count, now.tol * now.objective_size)
        wanted_error = 0.1 * min(now.primal if slips else now.error, 0.1)
        if now.phase == BEGIN:
            now.primal = now.error = now.regularisation = now.prox_fall = now.start_force = 1.0
            now.sufficient_mu = 1e-4 * now.tol * unit / max(count, 1)
            now.placed = now.warmth > 0.0 or now.nonconvex or count == 0
            if now.placed:
                place_inside(values, limits, state, n)
            else:
                prepare_fits(limits)
            now.phase = MEASURE if now.placed else LOAD
        elif now.phase == MEASURE:
            if now.iterations > 0:
                relax(state, pivots.repaired, wanted_error)
            estimate_error(values, limits, trial.v, state, n)
            signal = review(state, now.tol)
            if signal != RUNNING or max(now.primal, now.gap) < max(10.0 * now.tol, 1e-12):
                now.is_due = 1
                now.convex_face = now.right_inertia and not hides_curvature(values, limits, state)
            if signal == RUNNING and now.pauses and face_is_clear(state, count):
                signal, now.pauses = FACE_IS_CLEAR, 0
            now.phase, now.attempts, now.recentrings, spent = LOAD, 0, 0, spent + now.solve_work
            if now.iterations > 0 and signal == RUNNING and not now.nonconvex:
                restart_if_outgrown(limits, state)
            if now.is_due or signal != RUNNING or done >= iterations or spent >= work:
                return signal, done, spent
        elif now.phase == LOAD:
            if now.attempts == _MOST_FACTORIZATIONS:
                return STALLED, done, spent
            load_matrix(values, limits, system, state, n)
            if now.nonconvex:
                for k in range(len(signs)):
                    signs[k] = 1.0 if k < n else -1.0
            else:
                bound_pivots(M, factor.order, signs, trial.v, n, now.regularisation)
            begin_factorization(factor, M.values, signs, 0.0 if now.nonconvex else 1.0)
            now.phase, now.attempts, now.target = FACTORIZE, now.attempts + 1, 0.0
            now.factorizations += 1
            for c in range(count):
                limits.aim[c] = 0.0
        elif now.phase == FACTORIZE:
            finished, cost = continue_factorization(factor, work - spent)
            spent += cost
            if not finished:
                return RUNNING, done, spent
            now.phase = FIT_PRIMAL if not now.placed else PREDICT if count > 0 else CORRECT
            if not accept_inertia(state, pivots.negative - m, pivots.repaired):
                now.phase = LOAD
        else:
            load_right_side(values, limits, system, trial.v, state, n)
            error, rounding, solves = solve(
                system, factor, trial.u, now.phase >= CORRECT, wanted_error
            )
            spent += solves * now.solve_work
            a, b = complete_direction(values, limits, system, trial, state, n)
            if now.phase < PREDICT:
                use_fit(values, limits, trial, state, n)
            elif now.phase == PREDICT:
                aim_at_centre(limits, trial, state, a, b)
            else:
                if weigh_corrector(limits, trial, state, a, b, error, rounding):
                    best, trial = trial, best
                if now.phase == MEASURE:
                    now.changes = move(values, limits, best, state, n)
                    now.iterations, done = now.iterations + 1, done + 1
