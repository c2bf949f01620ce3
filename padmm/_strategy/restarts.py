"""Further starts for a problem that the walk does not suit."""

import threading

import numpy as np

from padmm._data.point import Point
from padmm._kernels.arrays import Vector
from padmm._linalg.products import inner_product
from padmm._primal.protocol import Gradual, Start
from padmm._primal.sweep.step import kept_sweep
from padmm._primal.workspace import Workspace
from padmm._run.endings import LimitReached
from padmm._run.monitor import Monitor
from padmm._strategy.handover import first_arrival
from padmm._strategy.terrain import Candidate

# The stages of the path that a kick repeats, and the most that it displaces the centre, in
# half-widths. A short path has a small p, and needs a far centre to move anything.
_KICKS = ((8, 2.5), (15, 0.5), (5, 10.0), (15, 2.0))
_ROUGH_END = 100  # sweeps after the path
_MOVING = 0.5  # the usual work of a sweep, over that of one in which all variables move


class Restarts:
    """Kicks by the sweep. Where that is not to be used, whole descents from random points."""

    def __init__(self, workspace: Workspace, x0: Vector, parent: Monitor, work: float) -> None:
        """x0 is scaled, and `work` is the most for one descent."""
        self._workspace, self._x0, self._work, self._local = workspace, x0, work, threading.local()
        sweeps = parent.options.method in ("auto", "sweep")
        self._kicks = sweeps and workspace.convexity.concavity > 0

    def attempt(self, number: int, best: Candidate, monitor: Monitor) -> Candidate | None:
        if not hasattr(self._local, "workspace"):
            self._local.workspace = self._workspace.twin()
        workspace = self._local.workspace
        workspace.forget_best()
        rng = np.random.default_rng([monitor.options.seed, number])
        try:
            if self._kicks:
                point: Point | None = _kick(workspace, best, number, rng, monitor)
            else:
                point = first_arrival(workspace, self._random_start(rng), monitor, self._work)
        except LimitReached:
            return None
        if point is None or not point.error < np.inf:
            return None
        end, Ax, given = workspace.start_at(point.x, point.y), point.row_values, workspace.problem
        level = point.objective + inner_product(point.y, Ax - Ax.clip(given.row_lb, given.row_ub))
        return Candidate(end.x, end.y, level * workspace.model.cost_scale)

    def _random_start(self, rng: np.random.Generator) -> Start:
        scaled = self._workspace.model.scaled
        x = self._x0.clip(scaled.lb, scaled.ub)
        reach = (1 + abs(x)) * np.where(scaled.ub - scaled.lb < np.inf, 1e3, 1.0)
        x = rng.uniform(np.maximum(scaled.lb, x - reach), np.minimum(scaled.ub, x + reach))
        return Start(x, np.zeros(len(scaled.row_lb)))


def _kick(
    workspace: Workspace, best: Candidate, number: int, rng: np.random.Generator, monitor: Monitor
) -> Point:
    """It ends short of the tolerance."""
    stages, spread = _KICKS[(number - 1) % len(_KICKS)]
    gradual = Gradual(rng.random() < 0.5, spread * rng.uniform(0.3, 1), int(rng.integers(2**62)))
    sweep = kept_sweep(workspace)
    sweep.start(Start(best.x, best.y, False, gradual))
    sweep.run(monitor, _MOVING * (sweep.join_path(stages) + _ROUGH_END) * workspace.pass_work)
    return sweep.observe()
