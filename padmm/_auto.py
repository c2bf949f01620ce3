"""One descent to a first-order point: which primal step runs, and for how much work.

The sweep and the barrier step fail on different problems. The sweep runs for about as long as the
barrier step is likely to take, hands over, and takes the iterate back if that stalls.
"""

import math
import sys
from functools import partial

import numpy as np

from padmm._barrier import Barrier
from padmm._diagnosis import diagnose
from padmm._gradient import GradientStep
from padmm._kernels.arrays import RUNNING, SOLVED, STALLED, Problem
from padmm._kernels.judge import Point
from padmm._memory import require
from padmm._monitor import LimitReached, Monitor
from padmm._pricing import is_affordable, price_barrier
from padmm._proof import Proven
from padmm._reduction import finish_on_face
from padmm._result import Status
from padmm._sweep import CoordinateSweep
from padmm._workspace import Start, Workspace

# In passes of the sweep:
_SHORTEST_TURN = 60  # fewer solve nothing that the barrier step finds hard
_NONCONVEX_LEAD = 500  # before a factorization is even priced
_FIRST_PRICE_CAP = 300  # pricing stops early above this, and starts again with a higher cap
_HUGE_LEAD = 2000

# Sweep for the price of this many barrier iterations. Convex problems need few, and reliably.
_CONVEX_PATIENCE, _NONCONVEX_PATIENCE = 2.5, 25.0
_CONVEX_TURN, _NONCONVEX_TURN = 150, 50  # barrier iterations before the sweep gets time again
_BARRIER_STARTS = 3
_SWEEP_SETUP = 3e5  # work; a first turn of less costs more in Python than it can save
_HUGE = 5e6  # work of one pass, from which even an ordering takes seconds and doubles the memory


def descend(workspace: Workspace, start: Start, monitor: Monitor, work: float = math.inf) -> bool:
    """Whether the judge accepted a point, which is then `workspace.judge.latest`.

    Gives up after about `work`, or when no step makes progress. Raises LimitReached.
    """
    descent = _Descent(workspace, start, monitor, work)
    try:
        return descent.run()
    except (LimitReached, KeyboardInterrupt):
        if descent.stepper is not None:
            descent.stepper.observe()
        raise


def solve_auxiliary(parent: Monitor, problem: Problem, tol: float, work: float) -> Point:
    """The best point of one automatic descent, whose iterations are not the caller's."""
    monitor = parent.quiet_child(method="auto", blocks=None, max_iter=sys.maxsize)
    workspace = Workspace(problem, tol)
    workspace.auxiliary = True
    start = workspace.start_at(None, None)
    if not workspace.convexity.proven:  # the origin may well be a saddle
        lb, ub = workspace.model.scaled.lb, workspace.model.scaled.ub
        start = start._replace(x=np.random.default_rng(0).uniform(lb.clip(-1, 1), ub.clip(-1, 1)))
    try:
        descend(workspace, start, monitor, work)
    finally:
        parent.work += monitor.work
        parent.factorizations += monitor.factorizations
    return workspace.judge.best


class _Descent:
    def __init__(self, workspace: Workspace, start: Start, monitor: Monitor, work: float) -> None:
        self.workspace, self.start, self.monitor = workspace, start, monitor
        self.stepper: Barrier | CoordinateSweep | GradientStep | None = None  # holds the iterate
        self._began, self._stop = monitor.work, monitor.work + work
        self._nonconvex = workspace.convexity.concavity > 0
        self._stalls, self._next_diagnosis = 0, 0.0
        self._sweeper: CoordinateSweep | None = None  # once it has started
        workspace.face_is_convex = workspace.convexity.proven

    def run(self) -> bool:
        options = self.monitor.options
        if self.start.warm and self._error() <= self.workspace.judge.tol:
            return True
        if options.method == "barrier":
            return self._barrier_alone()
        if options.method == "gradient":
            return self._gradient_alone()
        if options.method == "sweep" or options.blocks is not None:
            return self._sweep_alone()
        if self._lead_with_sweep() or self._sweep_until_barrier_is_due():
            return True
        if not self._barrier_is_affordable():
            return self._sweep_alone()
        return self._alternate()

    @property
    def _spent(self) -> float:
        return self.monitor.work - self._began

    @property
    def _sweep_is_spent(self) -> bool:
        hopeless = self._sweeper is not None and self._sweeper.hopeless
        return hopeless or self.monitor.work >= self._stop

    def _sweep(self, work: float) -> bool:
        """Sweep for `work`, or until the next stall."""
        sweep, start = self.workspace.sweep(), self.start
        if self._sweeper is None:
            sweep.start(start.x, start.y, start.warm, start.gradual)
        self.stepper = self._sweeper = sweep
        signal = self.monitor.run(sweep, min(work, self._stop - self.monitor.work))
        if signal == SOLVED:
            self.workspace.barrier_won = False
        elif signal != RUNNING:
            self._stalls += 1
            self._suspect_no_solution(thorough=signal != STALLED or self._stalls == 3)
        return signal == SOLVED

    def _barrier(self, warm: bool) -> bool:
        workspace, plan = self.workspace, self.workspace.plan
        assert plan is not None
        source = self.stepper or self.start
        warmth = self._error() if warm else 0.0
        if warmth <= workspace.judge.tol and warm:
            return True
        barrier = Barrier(workspace.model, workspace.judge, plan, self.monitor, self._nonconvex)
        if warmth < math.inf:
            barrier.start(source.x if warm else self.start.x, source.y, min(warmth, 1.0))
        else:
            barrier.start(self.start.x, self.start.y, 0.0)
        # A slow run shares its time with the sweep, which goes on from where it was.
        share = (_NONCONVEX_TURN if self._nonconvex else _CONVEX_TURN) * plan.work
        while self.monitor.work < self._stop:
            self.stepper = barrier
            signal = self.monitor.run(barrier, min(share, self._stop - self.monitor.work))
            if signal == SOLVED:
                workspace.barrier_won = True
                workspace.face_is_convex = workspace.convexity.proven or barrier.convex_evidence
                return True
            if signal != RUNNING:
                self._suspect_no_solution(thorough=True)
                break
            automatic = self.monitor.options.method == "auto"
            if automatic and not self._sweep_is_spent and self._sweep(share):
                return True
            share *= 1.5
        return False

    def _barrier_on_face(self) -> bool:
        """Costs at most half the work so far, and leaves the sweep as it was if it fails."""
        if (error := self._error()) <= self.workspace.judge.tol:
            return True
        allowance = min(self._spent / 2, self._stop - self.monitor.work)
        return finish_on_face(self.workspace, self.monitor, error, allowance)

    def _error(self) -> float:
        """Of the current iterate, which becomes the judge's latest point."""
        if self.stepper is None:
            return self.workspace.measure_scaled(self.start.x, self.start.y)
        return self.stepper.observe().figures.item()[-1]

    def _suspect_no_solution(self, thorough: bool) -> None:
        """Raise if the iterate leads to a proof of infeasibility or unboundedness."""
        workspace, monitor, step = self.workspace, self.monitor, self.stepper
        if step is None or workspace.auxiliary:
            return
        # Auxiliary problems say the same again, unless they may take much more work.
        thorough &= monitor.work >= self._next_diagnosis
        solve = partial(solve_auxiliary, monitor)
        if found := diagnose(workspace.model, step.x, step.y, monitor, solve, thorough):
            raise Proven(found.status, found.certificate, found.x)
        if thorough:
            self._next_diagnosis = 3 * monitor.work + 1e8

    def _sweep_alone(self) -> bool:
        while not self._sweep_is_spent:
            if self._sweep(math.inf):
                return True
        return False

    def _gradient_alone(self) -> bool:
        step = GradientStep(self.workspace.model, self.workspace.judge, self.monitor)
        step.start(self.start.x, self.start.y, gradual=self.start.gradual is not None)
        self.stepper = step
        while not step.hopeless and self.monitor.work < self._stop:
            if (signal := self.monitor.run(step, self._stop - self.monitor.work)) == SOLVED:
                return True
            if signal != RUNNING:
                self._stalls += 1
                self._suspect_no_solution(thorough=signal != STALLED or self._stalls == 3)
        return False

    def _barrier_alone(self) -> bool:
        if self.start.gradual is not None and self._sweep(
            _NONCONVEX_LEAD * self.workspace.pass_work
        ):
            return True
        price_barrier(self.workspace, self.monitor, math.inf)
        plan, mend = self.workspace.plan, "use method='auto' or 'sweep'"
        require(math.inf if plan is None else plan.bytes, "The factorization", mend)
        if not self._barrier_is_affordable():
            raise LimitReached(Status.TIME_LIMIT)
        warm = self.start.warm or self.stepper is not None
        return self._barrier(warm) or self._barrier(not warm)

    def _lead_with_sweep(self) -> bool:
        """Where the sweep usually wins outright, it goes first and spares the ordering."""
        workspace, start = self.workspace, self.start
        one_pass = workspace.pass_work
        if start.warm and workspace.barrier_won:
            return False
        if self._nonconvex:
            passes = _NONCONVEX_LEAD
        elif start.warm or len(start.y) == 0 or one_pass > _HUGE:
            passes = 2 * _SHORTEST_TURN
        else:
            return False
        if self._sweep(passes * one_pass):
            return True
        if one_pass > _HUGE and self.stepper is not None and not self._sweep_is_spent:
            gap = self.stepper.observe().figures.item()[2]
            return gap < 1e-4 and self._sweep(_HUGE_LEAD * one_pass)  # only local work is left
        return False

    def _sweep_until_barrier_is_due(self) -> bool:
        workspace = self.workspace
        if self.start.warm and workspace.barrier_won and self._barrier_is_affordable():
            return False
        shortest = _SHORTEST_TURN * workspace.pass_work + (self._sweeper is None) * _SWEEP_SETUP
        while not self._sweep_is_spent:
            patience = _NONCONVEX_PATIENCE if self._nonconvex else _CONVEX_PATIENCE
            patience /= 1 + self._stalls
            price = workspace.refused_price if workspace.plan is None else workspace.plan.work
            if (owed := patience * price - self._spent) > shortest:
                turn = max(self._spent / 2, _NONCONVEX_LEAD * workspace.pass_work - self._spent)
                if self._sweep(min(owed, turn)) or (turn < owed and self._barrier_on_face()):
                    return True
            elif workspace.plan is not None:
                return False
            else:
                price_barrier(
                    self.workspace,
                    self.monitor,
                    max(_FIRST_PRICE_CAP * workspace.pass_work, 5 * price),
                )
        if self.monitor.work < self._stop:
            price_barrier(self.workspace, self.monitor, max(30 * self._spent, 1e10))
        return False

    def _barrier_is_affordable(self) -> bool:
        return self.monitor.work < self._stop and is_affordable(self.workspace.plan, self.monitor)

    def _alternate(self) -> bool:
        # A convex problem's sweep point is no better a start than the barrier's own, unless the
        # caller vouches for it. A nonconvex one's marks the basin to stay in.
        warm = self.start.warm or (self._nonconvex and self.stepper is not None)
        for turn in range(_BARRIER_STARTS):
            if not self._barrier_is_affordable():
                break
            if self._barrier(warm):
                return True
            if not warm or turn > 0:  # after a warm failure, a cold start comes first
                self._hand_back()
                if self._sweep(self._spent + _NONCONVEX_LEAD * self.workspace.pass_work):
                    return True
            warm = turn > 0 or not warm
        self._hand_back()
        self._stop = min(self._stop, self.monitor.work + 3 * self._spent + 2e8)
        return self._sweep_alone()

    def _hand_back(self) -> None:
        """The sweep goes on from the best point that either step has reached."""
        best = self.workspace.judge.best
        if isinstance(self.stepper, Barrier) and best.figures.item()[-1] < 1e-2:
            self.start = self.workspace.start_at(best.x, best.y)._replace(warm=False)
            self._sweeper = None
