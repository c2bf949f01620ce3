"""Conjugate gradients as a primal step: when to ask the KKT check, and when to give up."""

import math
from bisect import bisect

import numpy as np

from padmm._data.point import Point
from padmm._data.result import Status
from padmm._kernels.arrays import DIVERGED, RUNNING, SOLVED, STALLED
from padmm._kernels.conjugate.loop import find_slopes, take_step
from padmm._kernels.conjugate.state import new_path
from padmm._linalg.multigrid import Multigrid, is_like_laplacian
from padmm._linalg.products import inner_product, product
from padmm._primal.conjugate.forms import form_for
from padmm._primal.protocol import PrimalStep, Progress, Start
from padmm._primal.workspace import Workspace
from padmm._run.endings import LimitReached
from padmm._run.monitor import Monitor
from padmm._run.team import FlexibleTeam, Run, Team, useful_threads

_EPOCH = 10  # iterations, after which the form adapts and all that is stuck is looked at
_FIRST_REVIEW, _PATIENCE = 200, 6  # iterations, and idle reviews
_PLAIN = 20  # iterations, about the price of a multigrid hierarchy, before one is built
_MOST_REFINEMENTS, _REFINEMENT = 8, 5  # stretches of so many iterations, from tol to rounding
_RUNAWAY = 1e40  # of the slope's squared length, or of F's fall
_FEASIBLE = 1e-2  # a primal residual up to which a lower objective counts as progress
_MOST_FAILURES = 20  # steps in a row that lower nothing
_LEAST_SHARE = 6e5  # work of an iteration that pays for a thread


class Conjugate(PrimalStep):
    """Polak and Ribière's directions, which carry on while limits are met and left."""

    name = "cg"

    def __init__(self, workspace: Workspace, monitor: Monitor) -> None:
        super().__init__(workspace.model, workspace.kkt)
        self._workspace = workspace
        form = form_for(workspace)
        assert form is not None
        self._form = form(workspace)
        self.multigrid: Multigrid | None = None
        threads = useful_threads(workspace.threads, workspace.pass_work, _LEAST_SHARE)
        self._team, self._alone = FlexibleTeam(threads), Team(1)
        monitor.work += 3 * workspace.pass_work

    @property
    def curves_down(self) -> bool:
        """Whether a direction has shown that P is indefinite."""
        return bool(self._state["curves_down"])

    def start(self, start: Start) -> None:
        self.x, self.y = start.x, start.y
        v = self._form.unknowns(start.x, start.y)
        self._path = new_path(len(v), len(self._form.function.lower))
        self._path.v[:], self._state = v, self._path.state[0]
        self._iterations = self._failures = 0
        self._size, self._trigger, self._next_review = math.inf, 0.0, _FIRST_REVIEW
        self._last_work = math.inf
        self._record = [(0.0, math.inf)]  # after each iteration: the work, and the least `_size`
        self._descent = 0.0  # the slope times its preconditioned self
        self._progress, self._lowest_objective = Progress(), math.inf
        self._refresh()

    def run(self, monitor: Monitor, work: float) -> int:
        with np.errstate(over="ignore", invalid="ignore"):  # a runaway is reported as such
            signal = monitor.run(self, work)
            if signal == SOLVED and self.multigrid and monitor.options.polish is not False:
                signal = self._refine(monitor)
            if signal != DIVERGED:
                self.x, self.y = self._form.point(self._path)
        return signal

    def aim_at(self, tol: float) -> None:
        self._trigger, self.tol = self._size * (tol / self.tol) ** 2, tol

    def forecast(self, rest: float) -> float | None:
        """The error falls as the slope did in the second half of the run, unless P curves down."""
        if self.curves_down or len(self._record) < 2 * _EPOCH:
            return None
        spent = self._record[-1][0]
        first, middle, last = (
            self._record[bisect(self._record, (share * spent, math.inf)) - 1][1]
            for share in (0.25, 0.5, 1.0)
        )
        if not 0 < last < middle <= first < math.inf:
            return math.inf
        fall, needed = math.log(middle / last) / 2, math.log(max(self.look().error / self.tol, 1.0))
        slows = fall < 0.75 * math.log(first / middle)  # at a steady rate it would equal that
        return spent * max(needed / fall / 2, rest * slows)

    def advance(self, work: float, iterations: int) -> tuple[int, int, float]:
        def iterate(run: Run) -> tuple[int, int]:
            signal, done = RUNNING, 0
            while signal == RUNNING and done < iterations and state["work"] < work:
                signal, done = self._iterate(run), done + 1
            return signal, done

        state, work = self._state, self._team.allowance(work)
        state["work"] = 0.0
        return *self._team.lead(iterate), float(state["work"])

    def observe(self) -> Point:
        return self.kkt.measure_scaled(self.model, *self._form.point(self._path))

    def _refine(self, monitor: Monitor) -> int:
        """With multigrid the remaining digits cost less than the face step's ordering would."""

        def go_on(run: Run) -> None:
            for _ in range(min(_REFINEMENT, monitor.iterations_left())):
                monitor.check_clock()
                self._step(run)
                monitor.nit += 1

        point, before = self.solution(), math.inf
        try:
            for _ in range(_MOST_REFINEMENTS):
                if point.exact or not point.error < before:
                    break
                before, self._state["work"] = point.error, 3 * self._workspace.pass_work
                self._team.lead(go_on)
                monitor.work += self._state["work"]
                self._refresh()
                point = self.look()
        except LimitReached as limit:
            if limit.status is Status.STOPPED:
                raise
            point = self.look()
        return SOLVED if point.error <= self.tol else RUNNING

    def _refresh(self) -> None:
        """Take the products afresh, which sheds their rounding."""
        path, F = self._path, self._form.function
        path.Hv[:], path.Hd[:] = product(F.H, path.v), 0.0
        path.t[:] = self._form.terms(path.v)
        path.t.clip(F.lower, F.upper, out=path.w)

    def _iterate(self, run: Run) -> int:
        opens_epoch = self._iterations % _EPOCH == 0
        self._step(run)
        if not self._size + self._state["fall"] < _RUNAWAY:
            self.hopeless = True
            return DIVERGED
        if self._iterations == 1:
            self._trigger = 1e-6 * self._size
        at_rest = self._failures >= _MOST_FAILURES
        is_due = (opens_epoch or self.multigrid) and self._size <= self._trigger
        if is_due or at_rest or self._iterations >= self._next_review:
            return self._decide(at_rest)
        return RUNNING

    def _step(self, run: Run) -> None:
        form, path, work = self._form, self._path, float(self._state["work"])
        run = run if self._last_work > 2 * _LEAST_SHARE else self._alone.run
        if opens_epoch := self._iterations % _EPOCH == 0:
            form.adapt(path, self._size)
        self._size, overlap = run(find_slopes, form.function, path, form.steps, opens_epoch)
        before, self._descent = self._descent, self._size
        if self.multigrid or (self._iterations == _PLAIN and self._suits_multigrid()):
            if self._precondition(run):
                self._descent = inner_product(path.scaled, path.slope)
                overlap = inner_product(path.scaled, path.change)
            before *= self._iterations != _PLAIN
        memory = 0.0 if self._failures or not before > 0 else max(overlap / before, 0.0)
        lowered = run(take_step, form.function, path, memory)
        self._failures = 0 if lowered else self._failures + 1
        self._iterations, self._last_work = self._iterations + 1, self._state["work"] - work
        spent, least = self._record[-1]
        self._record.append((spent + float(self._last_work), min(least, self._size)))

    def _suits_multigrid(self) -> bool:
        workspace = self._workspace
        if len(self.y) or self.curves_down or self._size < 1e3 * self._trigger:
            return False
        return is_like_laplacian(workspace.model.scaled.P, workspace.convexity.diagonal)

    def _precondition(self, run: Run) -> bool:
        """By a multigrid cycle. If that cannot be, the diagonal serves from now on."""
        path, one_pass = self._path, self._workspace.pass_work
        if self._failures > 2:
            self.multigrid = None
            return False
        try:
            if self.multigrid is None:
                self._state["work"] += 10 * one_pass
                self.multigrid = Multigrid(self._form.function.H)
            self.multigrid.solve(path.slope, ~path.stuck, path.scaled, run)
        except np.linalg.LinAlgError:
            self.multigrid = None
            return False
        self._state["work"] += self.multigrid.cycle_work
        return True

    def _decide(self, at_rest: bool) -> int:
        self._refresh()
        self._state["work"] += 3 * self._workspace.pass_work
        point = self.look()
        if (error := point.error) <= self.tol:
            return SOLVED
        self._trigger = self._size * min(max(self.tol / error, 1e-3), 0.5) ** 2
        if at_rest:
            self.hopeless = True
            return STALLED
        return self._review(point) if self._iterations >= self._next_review else RUNNING

    def _review(self, point: Point) -> int:
        self._next_review, error = self._iterations * 3 // 2, point.error
        # The error of a nonconvex problem stays high while x slides from one saddle to the next.
        lower = point.objective + 1e-7 * abs(point.objective) < self._lowest_objective
        if slides := self.curves_down and point.primal < _FEASIBLE and lower:
            self._lowest_objective = point.objective
        stalled = self._progress.review(error, slides)
        self.hopeless = self._progress.is_hopeless(_PATIENCE)
        return STALLED if stalled else RUNNING
