"""The paper's three algorithms exactly, for a general f and the caller's `Steps`."""

import math

import numpy as np

from padmm._data.result import Result, Status
from padmm._kernels.arrays import Vector
from padmm._primal.fixed_steps import check_penalty
from padmm._run.endings import LimitReached, interrupted
from padmm._run.monitor import Monitor
from padmm._smooth.objective import Objective, Sample
from padmm._smooth.region import Region
from padmm._smooth.start import first_sample
from padmm._smooth.stationarity import GradientJudge

_REVIEW = 10  # iterations between the judge's looks, at least; later a hundredth of all so far
_NOT_FINITE = (
    "The iterates or the gradient overflowed or became NaN. Take a smaller primal_step or "
    "dual_step, see Steps.from_theorem, or check that f is smooth on the whole box."
)


class _Iteration:
    def __init__(
        self, objective: Objective, region: Region, monitor: Monitor, x: Vector, y: Vector
    ) -> None:
        options, self._problem = monitor.options, region.problem
        assert options.steps is not None
        self._steps = options.steps
        check_penalty(self._steps, self._problem)
        self._objective, self._region, self._monitor = objective, region, monitor
        sizes = options.blocks or ((1,) * len(x) if options.method == "sweep" else (len(x),))
        edges = np.cumsum((0, *sizes))
        self._blocks = [slice(*pair) for pair in zip(edges, edges[1:], strict=False)]
        self.name = "sweep" if len(sizes) > 1 else "gradient"
        self.x, self.y, self._z = x, y, x
        self._seen = first_sample(objective, region, monitor, x, exact=True)
        self._judge = GradientJudge(region, options.tol, self._seen, objective.by_differences)
        self.point = self._judge.assess(self._seen, y)

    def _residual(self, Ax: Vector, y: Vector) -> Vector:
        """Ax - s for the best slack s, which in an equation is b."""
        wanted = Ax + y / self._steps.penalty if self._steps.penalty else Ax
        return Ax - wanted.clip(self._problem.row_lb, self._problem.row_ub)

    def _gradient(self, x: Vector, k: int) -> Vector:
        if x is self._seen.x:
            return self._seen.gradient[self._blocks[k]]
        if self._objective.has_block_gradient:
            return self._objective.block_gradient(x, k)
        return self._objective.gradient(x)[self._blocks[k]]

    def advance(self) -> bool:
        """One iteration. If something is no longer finite, nothing changes."""
        steps, region, x, z = self._steps, self._region, self.x, self._z
        Ax = region.times(x)
        y = self.y + steps.dual_step * self._residual(Ax, self.y)
        for k, block in enumerate(self._blocks):
            self._monitor.check_clock()
            Ax = region.times(x) if k else Ax
            force = region.transposed_times(y + steps.penalty * self._residual(Ax, y))[block]
            slope = self._gradient(x, k) + force + steps.prox * (x[block] - z[block])
            if not np.isfinite(target := x[block] - steps.primal_step * slope).all():
                return False
            x = x.copy()
            x[block] = target.clip(region.lb[block], region.ub[block])
        self.x, self.y, self._z = x, y, z + steps.smoothing * (x - z)
        return True

    def observe(self) -> bool:
        """Measure the iterate as `point`, and say whether the judge accepts it."""
        if (x := self.x) is not self._seen.x:
            at = Sample(x, self._objective.value(x), self._objective.gradient(x))
            self._judge.follow(self._seen, at)
            self._seen = at
        self.point = self._judge.assess(self._seen, self.y)
        return math.isfinite(self._seen.value) and self._judge.accepts(self._seen, self.y)


def _run(iteration: _Iteration, monitor: Monitor) -> Status:
    review = _REVIEW
    while monitor.nit < monitor.options.max_iter:
        if not iteration.advance():
            return Status.NUMERICAL_ERROR
        monitor.nit += 1
        if monitor.report_due():
            iteration.observe()
            monitor.report(iteration.point, iteration.name)
        if monitor.nit >= review:
            review += max(_REVIEW, monitor.nit // 100)
            if iteration.observe():
                return Status.SOLVED
    return Status.ITERATION_LIMIT


def minimize_with_steps(
    objective: Objective, region: Region, monitor: Monitor, x0: Vector, y0: Vector
) -> Result:
    """The result holds the last iterate, whatever the status."""
    iteration = _Iteration(objective, region, monitor, x0, y0)
    try:
        status = _run(iteration, monitor)
    except LimitReached as limit:
        status = limit.status
    except KeyboardInterrupt as interrupt:
        # The caller's function may be what is slow, so the last measured point must do.
        njev = round(objective.njev)
        interrupted(interrupt, monitor.result(iteration.point, Status.STOPPED, njev=njev))
        raise
    if iteration.observe() and status is not Status.STOPPED:
        status = Status.SOLVED
    message = _NOT_FINITE if status is Status.NUMERICAL_ERROR else None
    return monitor.result(iteration.point, status, message=message, njev=round(objective.njev))
