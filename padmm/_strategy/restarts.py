"""Further starts for a problem that the walk does not suit."""

import threading

import numpy as np

from padmm._primal.protocol import Gradual, Start
from padmm._primal.workspace import Workspace
from padmm._run.endings import LimitReached
from padmm._run.monitor import Monitor
from padmm._strategy.handover import descend
from padmm._strategy.terrain import Candidate

_SPREADS = (0.15, 0.3, 0.5, 1.0)  # of random centres: near ones find more, far ones find others


class Restarts:
    def __init__(self, workspace: Workspace, start: Start, parent: Monitor, explore: bool) -> None:
        self._workspace, self._start, self._local = workspace, start, threading.local()
        # The gradient step has no centre to displace.
        sweeps = parent.options.method != "gradient"
        self._gradual = explore and sweeps and workspace.convexity.concavity > 0
        self._allowance = 10 * parent.work + 4e7

    def attempt(self, number: int, best: Candidate, monitor: Monitor) -> Candidate | None:
        if not hasattr(self._local, "workspace"):
            self._local.workspace = self._workspace.twin()
        workspace = self._local.workspace
        rng = np.random.default_rng([monitor.options.seed, number])
        if self._gradual:
            spread = _SPREADS[number // 2 % len(_SPREADS)]
            gradual = Gradual(number % 2 == 0, spread, int(rng.integers(2**62)))
            start = self._start._replace(gradual=gradual)
        else:
            x, scaled = self._start.x, workspace.model.scaled
            x = x.clip(scaled.lb, scaled.ub)
            reach = (1 + abs(x)) * np.where(scaled.ub - scaled.lb < np.inf, 1e3, 1.0)
            x = rng.uniform(np.maximum(scaled.lb, x - reach), np.minimum(scaled.ub, x + reach))
            start = self._start._replace(x=x)
        workspace.forget_best()
        try:
            if descend(workspace, start, monitor, self._allowance) is None:
                return None
        except LimitReached:
            return None
        point = workspace.judge.latest
        end = workspace.start_at(point.x, point.y)
        return Candidate(end.x, end.y, point.objective * workspace.model.cost_scale)
