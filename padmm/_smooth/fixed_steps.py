"""The paper's three algorithms exactly, for a general f and the caller's `Steps`."""

import math
from functools import partial

from padmm._data.operators import as_map
from padmm._data.result import Result, Status
from padmm._kernels.arrays import Vector
from padmm._primal.fixed_steps import block_edges, check_penalty, iterate_by_products
from padmm._run.endings import LimitReached, interrupted
from padmm._run.monitor import Monitor
from padmm._smooth.objective import Objective, Sample
from padmm._smooth.region import Region
from padmm._smooth.start import first_sample
from padmm._smooth.stationarity import GradientJudge

_REVIEW = 10  # iterations between the KKT check's looks, at least; later a hundredth of all so far
_NOT_FINITE = (
    "The iterates or the gradient overflowed or became NaN. Take a smaller primal_step or "
    "dual_step, see Steps.from_theorem, or check that f is smooth on the whole box."
)


class _Iteration:
    def __init__(
        self, objective: Objective, region: Region, monitor: Monitor, x: Vector, y: Vector
    ) -> None:
        options, steps = monitor.options, monitor.options.steps
        assert steps is not None
        check_penalty(steps, region.problem)
        edges = self._edges = block_edges(options, len(x)).tolist()
        A = as_map(region.checked.A, len(x))
        self._next = partial(iterate_by_products, region.problem, A, steps, edges, self._gradient)
        self._objective, self._monitor, self._iterates = objective, monitor, (x, y, x)
        self.name = "sweep" if len(edges) > 2 else "gradient"
        self._seen = first_sample(objective, region, monitor, x, exact=True)
        self._kkt = GradientJudge(region, options.tol, self._seen, objective.by_differences)
        self.point = self._kkt.assess(self._seen, y)

    def _gradient(self, x: Vector, k: int) -> Vector:
        self._monitor.check_clock()
        if x is not self._seen.x and self._objective.has_block_gradient:
            return self._objective.block_gradient(x, k)
        whole = self._seen.gradient if x is self._seen.x else self._objective.gradient(x)
        return whole[self._edges[k] : self._edges[k + 1]]

    def advance(self) -> bool:
        """One iteration. If something is no longer finite, nothing changes."""
        self._iterates = (new := self._next(self._iterates)) or self._iterates
        return new is not None

    def observe(self) -> bool:
        """Measure the iterate as `point`, and say whether the KKT check accepts it."""
        x, y, _ = self._iterates
        if x is not self._seen.x:
            at = Sample(x, self._objective.value(x), self._objective.gradient(x))
            self._kkt.follow(self._seen, at)
            self._seen = at
        self.point = self._kkt.assess(self._seen, y)
        return math.isfinite(self._seen.value) and self._kkt.accepts(self._seen, y)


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
