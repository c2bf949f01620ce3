"""The coordinate sweep as a primal step: when to ask the KKT check, and when to zoom in."""

import math

from padmm._checks.kkt_check import KKTCheck
from padmm._kernels.arrays import DIVERGED, RUNNING, SOLVED, STALLED, Model
from padmm._kernels.sweep.loop import run_sweep
from padmm._kernels.sweep.start import begin_gradually, place_iterate, reset_parameters
from padmm._kernels.sweep.state import ZOOM, new_sweep
from padmm._linalg.convexity import Convexity
from padmm._primal.protocol import PrimalStep, Progress, Start
from padmm._primal.sweep.zoom import Zoom
from padmm._primal.workspace import Workspace
from padmm._run.monitor import Monitor
from padmm._run.team import FlexibleTeam

_PATIENCE = 12  # idle reviews
_NEAR = 1e3  # times the tolerance; a larger error is not the doing of what sleeps

_ZOOM_FROM = 150_000  # variables; fewer stay in the last cache level anyway
_ZOOM_SHARE = 0.2  # of them may be awake
_ZOOM_WORK, _ZOOM_EPOCH = 1.5, 0.25  # in looks at the whole: its allowance, and a toll per epoch


class CoordinateSweep(PrimalStep):
    name, seed = "sweep", 0

    def __init__(self, model: Model, kkt: KKTCheck, convexity: Convexity, threads: int) -> None:
        super().__init__(model, kkt)
        self._concavity = convexity.whole_concavity
        n, m = len(model.column_scale), len(model.row_scale)
        self._sweep = new_sweep(model, convexity.diagonal, convexity.row_sum, threads)
        self._team = FlexibleTeam(len(self._sweep.tallies))
        self.x, self.y = self._sweep.x, self._sweep.y
        self._look_work = 20.0 * n + 10 * m + len(model.given.P.values) + 3 * len(model.At.values)
        self._converged = False
        self._zoom: Zoom | None = None
        if n >= _ZOOM_FROM:
            self._sweep.state["zoom_below"] = _ZOOM_SHARE * n

    def start(self, start: Start) -> None:
        """A warm start keeps the penalties that the last run has learnt, if that converged."""
        model, sweep, self.tol = self.model, self._sweep, self.kkt.tol
        place_iterate(model, sweep, start.x, start.y, not (start.warm and self._converged))
        reset_parameters(sweep, self._concavity, self.kkt.unit * model.cost_scale, self.tol)
        if start.gradual:
            begin_gradually(model, sweep, self.seed)
        self._zoom, self.hopeless = None, False
        self._calm = float(sweep.state[0]["calm"])
        self._converged, self._progress = False, Progress()

    def run(self, monitor: Monitor, work: float) -> int:
        return monitor.run(self, work)

    def advance(self, work: float, iterations: int) -> tuple[int, int, float]:
        if len(self._sweep.tallies) > 1:
            work = self._team.allowance(work)
        if self._zoom is not None:
            return RUNNING, *self._advance_zoom(self._zoom, work, iterations)
        look, done, spent = self._team.run(run_sweep, self.model, self._sweep, work, iterations)
        if not look:
            return RUNNING, done, spent
        if self._sweep.state[0]["phase"] != ZOOM:
            return self._decide(), done, spent + self._look_work
        self._zoom, self._zoom_work = Zoom(self.model, self._sweep), 0.0
        return RUNNING, done, spent + 0.2 * self._look_work

    def _advance_zoom(self, zoom: Zoom, work: float, iterations: int) -> tuple[int, float]:
        """It lasts whole epochs, for about the work of the survey and the copying that follow."""
        surveyed, done, spent = zoom.team.run(run_sweep, zoom.model, zoom.sweep, work, iterations)
        self._zoom_work += spent + surveyed * self._look_work * _ZOOM_EPOCH
        if surveyed and (zoom.settled or self._zoom_work > _ZOOM_WORK * self._look_work):
            zoom.close()
            self._zoom = None
        else:
            zoom.show_iterate()
        return done, spent

    def _decide(self) -> int:
        if (error := self.look().error) <= self.tol:
            self._converged = True
            return SOLVED
        state = self._sweep.state[0]
        if math.inf in (error, estimate := max(state["primal"], state["dual"])):
            self.hopeless = True
            return DIVERGED
        if estimate <= state["trigger"]:
            # The estimate flatters. Ask for more of it, and shed the gradient's rounding.
            if state["trigger"] < 1e-18:
                self.hopeless = True
                return STALLED
            shortfall = max(min(self.tol / error, 0.5), 0.01)
            state["trigger"] = max(estimate, 0.01 * state["trigger"]) * shortfall
            place_iterate(self.model, self._sweep, self.x, self.y, False)
        return self._review(error) if state["sweeps"] >= state["next_review"] else RUNNING

    def _review(self, error: float) -> int:
        state = self._sweep.state[0]
        state["next_review"] = state["sweeps"] * 3 // 2
        # What sleeps at a loose threshold can keep nudging its neighbours awake.
        self._calm = max(0.5 * self._calm, 1e-3)
        if error < _NEAR * self.tol:
            state["calm"] = self._calm
        stalled = self._progress.review(error)
        self.hopeless = self._progress.is_hopeless(_PATIENCE)
        return STALLED if stalled else RUNNING


def kept_sweep(workspace: Workspace, monitor: Monitor | None = None) -> CoordinateSweep:
    """The workspace's own sweep, so that a later descent finds the penalties it has learnt."""
    if (sweep := workspace.kept.get(CoordinateSweep)) is None:
        sweep = workspace.kept[CoordinateSweep] = CoordinateSweep(
            workspace.model, workspace.kkt, workspace.convexity, workspace.threads
        )
    sweep.seed = monitor.options.seed if monitor else 0
    return sweep
