"""The barrier step's loop, which can pause anywhere in a factorization."""

from typing import NamedTuple

import numpy as np

from padmm._kernels.arrays import RUNNING, SOLVED, STALLED, Model, State, Vector, clip
from padmm._kernels.barrier_measure import estimate_error, evaluate, review
from padmm._kernels.barrier_newton import find_direction, load_matrix, newton_step
from padmm._kernels.barrier_start import place_centrally, place_inside
from padmm._kernels.barrier_state import (
    BEGIN,
    FACTORIZE,
    LOAD,
    MEASURE,
    Direction,
    Limits,
    Values,
)
from padmm._kernels.jit import kernel
from padmm._kernels.judge import Judge, assess_latest, unscale
from padmm._kernels.kkt import System
from padmm._kernels.ldl import Factor, begin_factorization, continue_factorization


@kernel
def run_barrier(
    model: Model,
    judge: Judge,
    values: Values,
    limits: Limits,
    system: System,
    factor: Factor,
    first: Direction,
    second: Direction,
    signs: Vector,
    state: State,
    work: float,
    iterations: int,
) -> tuple[int, int, float]:
    now, q, M = state[0], model.scaled.q, system.matrix
    n, size, count = len(q), len(values.v), len(limits.t)
    unit, done, spent = judge.unit * model.cost_scale, 0, 0.0
    while True:
        if now.phase == BEGIN:
            for c in range(count):
                k = limits.index[c]
                limits.limit[c] = values.lower[k] if limits.side[c] > 0.0 else values.upper[k]
                limits.t[c], limits.z[c], limits.drift[c], limits.aim[c] = 1.0, now.T[25], 0.0, 0.0
            evaluate(values, M, q, state, unit)
            now.balance, now.regularisation, now.error = 1.0, 1.0, 1.0
            if now.warmth > 0.0 or now.nonconvex or count == 0:
                if not 0.0 < now.warmth < 1.0:
                    now.value_size, now.force_size = (
                        max(now.value_size, 1.0),
                        max(now.force_size, 1.0),
                    )
                place_inside(values, limits, state, n)
                now.placed = 1
            now.phase = MEASURE if now.placed else LOAD
        if now.phase == MEASURE:
            divisor = evaluate(values, M, q, state, unit)
            estimate_error(values, limits, first.v, state, n, divisor)
            signal = review(state, judge.tol)
            if signal != RUNNING or max(now.primal, now.gap) < 10.0 * judge.tol:
                unscale(model, values.u[:n], values.u[n:], judge.latest)
                if assess_latest(model.given, judge) <= judge.tol:
                    signal = SOLVED
            now.phase, now.attempts = LOAD, 0
            now.balance = (now.force_size / now.value_size) ** now.T[26]
            now.regularisation = max(1.0, now.regularisation * now.T[27])
            now.least_target = now.T[41] * judge.tol * divisor / max(count, 1)
            if now.prox > 0.0:
                now.last_prox = now.prox
            now.prox = now.prox / now.T[37] if now.prox > now.T[39] else 0.0
            if signal != RUNNING or done >= iterations or spent >= work:
                return signal, done, spent
        if now.phase == LOAD:
            load_matrix(values, limits, system, state, n)
            begin_factorization(factor, M.values, signs, 0.0 if now.nonconvex else now.T[28])
            now.phase = FACTORIZE
            now.attempts += 1
            now.factorizations += 1
        finished, cost = continue_factorization(factor, max(work - spent, 1.0))
        spent += cost
        if not finished:
            return RUNNING, done, spent
        now.phase, solves = LOAD, now.solves
        if now.attempts > 40:
            return STALLED, done, spent
        surplus = factor.state[0].negative - (size - n)
        now.evidence = surplus == 0 and now.prox == 0.0
        if surplus > 0 and not now.nonconvex:
            # Rounding can turn a pivot too, but not once the regularisation is large.
            now.nonconvex = now.regularisation > 1e4
            now.regularisation *= 10.0
            if now.nonconvex:
                now.regularisation = 1.0
                continue
        elif surplus != 0 and now.nonconvex:
            if surplus < 0 or now.prox >= 1.0:
                now.regularisation *= 10.0
            else:
                now.prox = min(now.prox * now.T[38] if now.prox > 0.0 else now.T[40], 1.001)
            continue
        if not now.placed:
            for stage in range(2):
                for k in range(size):
                    if (k < n) == (stage == 0):
                        values.product[k] = 0.0
                find_direction(values, limits, system, factor, first, state, n, stage - stage)
                for k in range(size):
                    if stage == 0:
                        values.v[k] += first.v[k]
                    else:
                        first.v[k] *= -values.stiffness[k]
                        if k >= n:
                            values.u[k] = first.u[k]
                evaluate(values, M, q, state, unit)
            place_centrally(values, limits, first.v, state)
            now.placed, now.phase = 1, MEASURE
        elif newton_step(values, limits, system, factor, first, second, state, n):
            now.phase, done = MEASURE, done + 1
            now.iterations += 1
        else:
            now.regularisation *= 100.0
        spent += (now.solves - solves + 1) * now.solve_work
