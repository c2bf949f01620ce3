"""One descent to a first-order point: which primal step runs, and for how much work."""

import math

from padmm._kernels.arrays import DIVERGED, SOLVED
from padmm._monitor import LimitReached, Monitor
from padmm._workspace import Start, Workspace


def descend(workspace: Workspace, start: Start, monitor: Monitor, work: float = math.inf) -> bool:
    """Whether the judge accepted a point, which is then `workspace.judge.latest`.

    Gives up after about `work`, or when no step makes progress. Raises LimitReached.
    """
    sweep, stop = workspace.sweep(), monitor.work + work
    sweep.start(start.x, start.y, start.warm, start.gradual)
    try:
        while monitor.work < stop and not sweep.hopeless:
            signal = monitor.run(sweep, stop - monitor.work)
            if signal in (SOLVED, DIVERGED):
                return signal == SOLVED
    except (LimitReached, KeyboardInterrupt):
        sweep.observe()
        raise
    return False
