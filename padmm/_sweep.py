"""The coordinate sweep as a primal step: when to ask the judge, and what to do about a stall."""

import math
from functools import cached_property
from typing import NamedTuple

import scipy.sparse as sp

from padmm._convexity import Convexity
from padmm._kernels.arrays import DIVERGED, RUNNING, SOLVED, STALLED, Model, Vector
from padmm._kernels.judge import Judge, Point, assess_latest, unscale
from padmm._kernels.sweep_loop import run_sweep
from padmm._kernels.sweep_start import begin_gradually, place_iterate, reset_parameters
from padmm._kernels.sweep_state import ZOOM, new_sweep
from padmm._matrices import to_scipy
from padmm._team import Team
from padmm._zoom import Zoom

# Reviews come half as many sweeps again apart. One is idle if the error has not halved.
_IDLE_UNTIL_STALLED = 3
_IDLE_UNTIL_HOPELESS = 12
_NEAR = 1e3  # times the tolerance; a larger error is not the doing of what sleeps

_ZOOM_FROM = 150_000  # variables; fewer stay in the last cache level anyway
_ZOOM_SHARE = 0.2  # of them may be awake
_ZOOM_WORK, _ZOOM_EPOCH = 1.5, 0.25  # in looks at the whole: its allowance, and a toll per epoch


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
        self._zoom: Zoom | None = None
        if n >= _ZOOM_FROM:
            self._sweep.state["zoom_below"] = _ZOOM_SHARE * n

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
        self._zoom = None
        self._calm = float(sweep.state[0]["calm"])
        self._converged, self._lowest_error, self._idle_reviews = False, math.inf, 0

    def advance(self, work: float, iterations: int) -> tuple[int, int, float]:
        if self._zoom is not None:
            return RUNNING, *self._advance_zoom(self._zoom, work, iterations)
        look, done, spent = self._team.run(run_sweep, self.model, self._sweep, work, iterations)
        if not look:
            return RUNNING, done, spent
        if self._sweep.state[0]["phase"] != ZOOM:
            return self._look(), done, spent + self._look_work
        self._zoom, self._zoom_work = Zoom(self.model, self._sweep, *self._matrices), 0.0
        return RUNNING, done, spent + 0.2 * self._look_work

    @cached_property
    def _matrices(self) -> tuple[sp.csr_array, sp.csr_array]:
        return to_scipy(self.model.scaled.P, len(self.x)), to_scipy(self.model.At, len(self.y))

    def _advance_zoom(self, zoom: Zoom, work: float, iterations: int) -> tuple[int, float]:
        """It lasts whole epochs, for about the work of the survey and the copying that follow."""
        surveyed, done, spent = self._team.run(run_sweep, zoom.model, zoom.sweep, work, iterations)
        self._zoom_work += spent + surveyed * self._look_work * _ZOOM_EPOCH
        if surveyed and (zoom.settled or self._zoom_work > _ZOOM_WORK * self._look_work):
            zoom.close()
            self._zoom = None
        else:
            zoom.show_iterate()
        return done, spent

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
        self._calm = max(0.5 * self._calm, 1e-3)
        if error < _NEAR * self.judge.tol:
            state["calm"] = self._calm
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
