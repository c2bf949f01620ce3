"""What a factorization would cost, and whether the memory and the time limit allow it."""

import math

from padmm._barrier import Plan, plan_barrier
from padmm._memory import fits
from padmm._monitor import Monitor
from padmm._workspace import Workspace

_FASTEST_RATE = 1e9  # units of work a second
_FEWEST_ITERATIONS = 3  # less time than this takes is better spent sweeping


def price_barrier(workspace: Workspace, monitor: Monitor, cap: float) -> None:
    """Set `workspace.plan`, or `workspace.refused_price` if a factorization costs over `cap`."""
    if workspace.plan is not None or cap <= workspace.refused_price:
        return
    if not fits(20 * workspace.pass_work):  # the pattern and the ordering's own workspace
        workspace.refused_price = math.inf
        return
    workspace.plan = plan_barrier(workspace.model, monitor, cap)
    if workspace.plan is None:
        workspace.refused_price = cap


def is_affordable(plan: Plan | None, monitor: Monitor) -> bool:
    if plan is None or not fits(plan.bytes):
        return False
    return _FEWEST_ITERATIONS * plan.work / _FASTEST_RATE < monitor.seconds_left()
