"""Which primal step runs, and for how much work.

Steps by passes over the matrices and the barrier step fail on different problems. The turn goes to
the one whose forecast of the work left is lower, and back again if that stalls.
"""

import math
import sys
from collections.abc import Iterator
from functools import partial

import numpy as np

from padmm._data.memory import require
from padmm._data.point import Point
from padmm._data.result import Status
from padmm._kernels.arrays import Problem
from padmm._primal.barrier import Barrier
from padmm._primal.conjugate.forms import form_for
from padmm._primal.conjugate.step import Conjugate
from padmm._primal.face.step import FaceStep
from padmm._primal.gradient.step import GradientStep
from padmm._primal.pricing import HUGE
from padmm._primal.protocol import Start
from padmm._primal.sweep.step import kept_sweep
from padmm._primal.workspace import Workspace
from padmm._run.endings import LimitReached
from padmm._run.monitor import Monitor
from padmm._strategy.descent import Arrival, Descent, Kind, Turn
from padmm._strategy.endgame import Endgame
from padmm._strategy.termination import POLISH_ITERATIONS, TRIFLE, Termination

Turns = Iterator[Turn]  # the descent ends as soon as one of them reaches a solution

# In passes of the sweep:
_SHORTEST_TURN = 60  # fewer solve nothing that the barrier step finds hard
_NONCONVEX_LEAD = 500  # before a factorization is even priced
_FIRST_PRICE_CAP = 300  # pricing stops early above this, and starts again with a higher cap

_ITERATIONS = 10  # the barrier step's forecast
# A step whose rate tells nothing is taken to need this many times its work so far. On a nonconvex
# problem that is little, since the barrier step is no quicker past saddles.
_CONVEX_REST, _NONCONVEX_REST, _LOCAL_REST = 6.0, 0.4, 0.1
_FARTHEST = 20  # times the work so far; a rate tells nothing of what lies further ahead
_DISSECTION = 10  # may cost this many iterations: it saves a third or more of each
_BARRIER_TURN = 100  # iterations before the sweep gets time again
_BARRIER_STARTS = 3
_SWEEP_SETUP = 3e5  # work; a first turn of less costs more in Python than it can save
_LARGE = 4e5  # work of one pass, from which the conjugate step is worth its set-up


def _automatic(descent: Descent) -> Turns:
    """The list in docs/internals/method.md, under "Choosing and handing over"."""
    # Where the sweep usually wins outright, it goes first and spares the pricing.
    yield from _lead_with_sweep(descent)
    # It goes on while its forecast beats the barrier step's. Between its turns, cheaper steps try.
    endgame = Endgame(descent)
    for work, owed in _passes_while_quicker(descent):
        if work < owed:
            yield from endgame.turns(owed if descent.workspace.pricing.plan else math.inf)
        yield _by_passes(descent, work)
    # The barrier step takes over. If it stalls, it hands back.
    workspace = descent.workspace
    if descent.left > 0 and (plan := workspace.pricing.plan) is not None:
        workspace.pricing.dissect(
            workspace.model, descent.monitor, _DISSECTION * plan.analysis.work
        )
    if _barrier_is_affordable(descent):
        yield from _barrier_with_sweep_behind(descent)
    # What is left goes to the steps that need no factor.
    while _conjugate_may_run(descent):
        yield _by_passes(descent, math.inf)
    yield from _to_the_end(descent, kept_sweep)


def _turns(descent: Descent) -> Turns:
    options = descent.monitor.options
    if options.method == "barrier":
        return _barrier_alone(descent)
    if options.method == "gradient":
        return _to_the_end(descent, GradientStep)
    if options.method == "sweep" or options.blocks is not None:
        return _to_the_end(descent, kept_sweep)
    return _automatic(descent)


def descend(
    workspace: Workspace, start: Start, monitor: Monitor, work: float = math.inf
) -> Arrival | None:
    """Descend until the KKT check accepts a point.

    Gives up after about `work`, or when no step makes progress. Raises LimitReached and Proven.
    """
    descent = Descent(workspace, start, monitor, work, partial(solve_auxiliary, monitor))
    return Termination(descent, _turns).run(descent.run(_turns(descent)))


def solve_auxiliary(parent: Monitor, problem: Problem, tol: float, work: float) -> Point:
    """The best point of one automatic descent, whose iterations are not the caller's."""
    monitor = parent.quiet_child(method="auto", blocks=None, max_iter=sys.maxsize)
    workspace = Workspace(problem, tol)
    start = workspace.start_at(None, None)
    if not workspace.convexity.proven:  # the origin may well be a saddle
        lb, ub = workspace.model.scaled.lb, workspace.model.scaled.ub
        start = start._replace(x=np.random.default_rng(0).uniform(lb.clip(-1, 1), ub.clip(-1, 1)))
    descent = Descent(workspace, start, monitor, work, None)
    try:
        descent.run(_automatic(descent))
    finally:
        parent.work += monitor.work
        parent.factorizations += monitor.factorizations
    return workspace.kkt.best or workspace.measure(None, None)


def _to_the_end(descent: Descent, kind: Kind) -> Turns:
    while descent.may_go_on(kind):
        yield Turn(kind)


def _conjugate_may_run(descent: Descent) -> bool:
    workspace = descent.workspace
    if workspace.pass_work < _LARGE or not descent.may_go_on(Conjugate):
        return False
    return descent.has_run(Conjugate) or bool(form_for(workspace) and workspace.has_room_for_more())


def _by_passes(descent: Descent, work: float) -> Turn:
    """The conjugate step stands in for the sweep where it applies, until it is hopeless."""
    if not _conjugate_may_run(descent):
        return Turn(kept_sweep, work)
    takes_over = descent.step is not None and not descent.has_run(Conjugate)
    return Turn(Conjugate, work, descent.here() if takes_over else None)


def _follows_barrier(descent: Descent) -> bool:
    """Whether this is a warm start after a descent that needed the whole factor."""
    plan = descent.workspace.pricing.plan
    return descent.start.warm and plan is not None and plan.has_factor


def _lead_with_sweep(descent: Descent) -> Turns:
    start, one_pass = descent.start, descent.workspace.pass_work
    likely = descent.nonconvex or start.warm or len(start.y) == 0
    # The conjugate step soon shows a slight concavity, on which the barrier step would be slow.
    likely = likely or (not descent.workspace.convexity.proven and _conjugate_may_run(descent))
    if _follows_barrier(descent) or not likely:
        return
    work = (_NONCONVEX_LEAD if descent.nonconvex else _SHORTEST_TURN) * one_pass
    # Only the sweep has a gradual start, and leaves asleep what a warm start has right.
    yield Turn(kept_sweep, work) if descent.nonconvex or start.warm else _by_passes(descent, work)


def _forecast(descent: Descent) -> tuple[float, bool]:
    """The work that the steps by passes have left, and whether that comes from a rate."""
    step, one_pass = descent.step, descent.workspace.pass_work
    descent.nonconvex |= isinstance(step, Conjugate) and step.curves_down
    if (
        step is not None
        and not (descent.nonconvex or step.hopeless)
        and (left := step.forecast(_CONVEX_REST))
    ):
        return min(left, _FARTHEST * descent.spent), True
    rest = _NONCONVEX_REST if descent.nonconvex else _CONVEX_REST
    if descent.nonconvex and _conjugate_may_run(descent):
        rest = _LOCAL_REST
    elif one_pass > HUGE and step is not None and descent.look()[1].gap < 1e-4:
        rest = _LOCAL_REST if descent.workspace.pricing.plan is None else rest
    shortest = _SHORTEST_TURN * one_pass + (not descent.has_run(kept_sweep)) * _SWEEP_SETUP
    return rest * (1 + descent.stalls) * (descent.spent + shortest), False


def _passes_while_quicker(descent: Descent) -> Iterator[tuple[float, float]]:
    """The work of each turn, and of all that are likely before the barrier step is due."""
    workspace, monitor = descent.workspace, descent.monitor
    problem, pricing, one_pass = workspace.problem, workspace.pricing, workspace.pass_work
    if _follows_barrier(descent) and _barrier_is_affordable(descent):
        return
    while descent.may_go_on(kept_sweep):
        (left, by_rate), spent = _forecast(descent), descent.spent
        if pricing.plan is None and left >= _ITERATIONS * pricing.assumed_price(problem):
            pricing.ask(
                workspace.model, monitor, max(_FIRST_PRICE_CAP * one_pass, 5 * pricing.price)
            )
        if not descent.nonconvex:
            pricing.dissect(workspace.model, monitor, min(spent, left) / 2)
        lead = _ITERATIONS * pricing.assumed_price(problem) / left
        if lead <= 1 and pricing.plan is not None:
            return
        # Without a rate, the forecast grows with the work, and so meets the other at a known time.
        owed = math.inf if by_rate else lead * (spent + _SHORTEST_TURN * one_pass) - spent
        turn = max(spent / 2, 0.0 if by_rate else _NONCONVEX_LEAD * one_pass - spent)
        if lead > 1:
            yield min(owed, turn), owed
    if descent.left > 0:
        pricing.ask(workspace.model, monitor, max(30 * descent.spent, 1e10))


def _barrier_is_affordable(descent: Descent) -> bool:
    return descent.left > 0 and descent.workspace.pricing.is_affordable(descent.monitor)


def _barrier_run(descent: Descent, warm: bool) -> Turns:
    """From one start until it stalls. If it is slow, the sweep gets as much time again."""
    start = descent.here() if warm else None
    if start is None or start.error == math.inf:
        start = descent.start._replace(warm=False)
    workspace = descent.workspace
    share = _BARRIER_TURN * workspace.pricing.price
    may_polish = descent.monitor.options.polish is not False and workspace.has_room_for_more()
    yield Turn(Barrier, share, start._replace(pauses=may_polish and not descent.nonconvex))
    while descent.may_go_on(Barrier):
        if isinstance(step := descent.step, Barrier) and step.knows_face:
            face = Start(step.x, step.y, True, sides=step.sides())
            yield Turn(FaceStep, POLISH_ITERATIONS * workspace.pricing.price + TRIFLE, face)
        elif descent.monitor.options.method == "auto" and descent.may_go_on(kept_sweep):
            yield Turn(kept_sweep, share)
        yield Turn(Barrier, share := 1.5 * share)


def _barrier_with_sweep_behind(descent: Descent) -> Turns:
    # A convex problem's sweep point is no better a start than the barrier's own, unless the
    # caller vouches for it. A nonconvex one's marks the basin to stay in.
    warm = descent.start.warm or (descent.nonconvex and descent.step is not None)
    for count in range(_BARRIER_STARTS):
        if not _barrier_is_affordable(descent):
            break
        yield from _barrier_run(descent, warm)
        if not warm or count > 0:  # after a warm failure, a cold start comes first
            _hand_back(descent)
            yield Turn(kept_sweep, descent.spent + _NONCONVEX_LEAD * descent.workspace.pass_work)
        warm = count > 0 or not warm
    _hand_back(descent)
    descent.end_within(3 * descent.spent + 2e8)


def _hand_back(descent: Descent) -> None:
    """The sweep goes on from the best point that either step has reached."""
    workspace, best = descent.workspace, descent.workspace.kkt.best
    if isinstance(descent.step, Barrier) and best is not None and best.error < 1e-2:
        descent.restart(kept_sweep, workspace.start_at(best.x, best.y)._replace(warm=False))


def _barrier_alone(descent: Descent) -> Turns:
    workspace, pricing = descent.workspace, descent.workspace.pricing
    if descent.start.gradual:
        yield Turn(kept_sweep, _NONCONVEX_LEAD * workspace.pass_work)
    pricing.ask(workspace.model, descent.monitor, math.inf)
    if pricing.plan is not None:
        pricing.dissect(workspace.model, descent.monitor, _DISSECTION * pricing.plan.analysis.work)
    size = math.inf if pricing.plan is None else pricing.plan.bytes
    require(size, "The factorization", "use method='auto' or 'sweep'")
    if not _barrier_is_affordable(descent):
        raise LimitReached(Status.TIME_LIMIT)
    warm = descent.start.warm or descent.step is not None
    yield from _barrier_run(descent, warm)
    yield from _barrier_run(descent, not warm)
