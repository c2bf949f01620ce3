"""The coordinate sweep as a primal step: when to ask the judge, and what to do about a stall."""

import math
from typing import NamedTuple

from padmm._convexity import Convexity
from padmm._kernels.arrays import DIVERGED, RUNNING, SOLVED, STALLED, Model, Vector
from padmm._kernels.judge import Judge, Point, assess_latest, unscale
from padmm._kernels.sweep_loop import run_sweep
from padmm._kernels.sweep_start import begin_gradually, place_iterate, reset_parameters
from padmm._kernels.sweep_state import new_sweep
from padmm._team import Team

# Reviews come half as many sweeps again apart. One is idle if the error has not halved.
_IDLE_UNTIL_STALLED = 3
_IDLE_UNTIL_HOPELESS = 12


class Gradual(NamedTuple):
    """A start that holds z near the box's centre while p falls from convexifying to zero."""

    uniform: bool  # one p for all variables, rather than p_j in proportion to row j of P
    spread: float  # how far the centre is displaced at random, in half-widths of the box
    seed: int


class CoordinateSweep:
    name = "sweep"

    def __init__(self, model: Model, judge: Judge, convexity: Convexity, threads: int) -> None:
        self.model, self.judge, self._concavity = model, judge, convexity.concavity
        n, m = len(model.column_scale), len(model.row_scale)
        self._sweep = new_sweep(model, convexity.diagonal, convexity.row_sum, threads)
        self._team = Team(len(self._sweep.tallies))
        self.x, self.y = self._sweep.x, self._sweep.y
        self._look_work = 20.0 * n + 10 * m + len(model.given.P.values) + 3 * len(model.At.values)
        self._converged = False

    @property
    def hopeless(self) -> bool:
        return self._idle_reviews >= _IDLE_UNTIL_HOPELESS

    def start(self, x: Vector, y: Vector, warm: bool, gradual: Gradual | None = None) -> None:
        """A warm start keeps the penalties that the last run has learnt, if that converged."""
        model, sweep, judge = self.model, self._sweep, self.judge
        place_iterate(model, sweep, x, y, not (warm and self._converged))
        reset_parameters(sweep, self._concavity, judge.unit * model.cost_scale, judge.tol)
        if gradual is not None:
            begin_gradually(model, sweep, gradual.uniform, gradual.spread, gradual.seed)
        self._converged, self._lowest_error, self._idle_reviews = False, math.inf, 0

    def advance(self, work: float, iterations: int) -> tuple[int, int, float]:
        look, done, spent = self._team.run(run_sweep, self.model, self._sweep, work, iterations)
        return (self._look(), done, spent + self._look_work) if look else (RUNNING, done, spent)

    def observe(self) -> Point:
        self._assess()
        return self.judge.latest

    def _assess(self) -> float:
        unscale(self.model, self.x, self.y, self.judge.latest)
        return assess_latest(self.model.given, self.judge)

    def _look(self) -> int:
        if (error := self._assess()) <= self.judge.tol:
            self._converged = True
            return SOLVED
        state = self._sweep.state[0]
        if math.inf in (error, estimate := max(state["primal"], state["dual"])):
            self._idle_reviews = _IDLE_UNTIL_HOPELESS
            return DIVERGED
        if estimate <= state["trigger"]:
            # The estimate flatters. Ask for more of it, and shed the gradient's rounding.
            if state["trigger"] < 1e-18:
                self._idle_reviews = _IDLE_UNTIL_HOPELESS
                return STALLED
            shortfall = max(min(self.judge.tol / error, 0.5), 0.01)
            state["trigger"] = max(estimate, 0.01 * state["trigger"]) * shortfall
            place_iterate(self.model, self._sweep, self.x, self.y, False)
        return self._review(error) if state["sweeps"] >= state["next_review"] else RUNNING

    def _review(self, error: float) -> int:
        state = self._sweep.state[0]
        state["next_review"] = state["sweeps"] * 3 // 2
        # What sleeps at a loose threshold can keep nudging its neighbours awake.
        state["calm"] = max(0.5 * state["calm"], 1e-3)
        if error < 0.5 * self._lowest_error:
            self._lowest_error, self._idle_reviews = error, 0
            return RUNNING
        self._idle_reviews += 1
        if self._idle_reviews < _IDLE_UNTIL_STALLED:
            return RUNNING
        if self._concavity and state["primal"] > 0.01 * state["dual"]:
            # An orbit. Move towards the theorem's conditions: p above the concavity, and β small.
            state["prox_share"] = min(1.5 * state["prox_share"], 1.2)
            state["smoothing"] *= 0.7
            state["floor"] = min(3 * state["floor"], state["ceiling"])
        return STALLED
