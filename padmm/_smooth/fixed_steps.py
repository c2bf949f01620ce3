"""The paper's three algorithms exactly, for a general f and the caller's `Steps`."""

import math

from padmm._data.point import Point
from padmm._kernels.arrays import Vector
from padmm._primal.fixed_steps import FixedSteps
from padmm._run.monitor import Monitor
from padmm._smooth.objective import Objective, Sample
from padmm._smooth.region import Region
from padmm._smooth.start import first_sample
from padmm._smooth.stationarity import GradientJudge


class SmoothIteration(FixedSteps):
    def __init__(
        self, objective: Objective, region: Region, monitor: Monitor, x: Vector, y: Vector
    ) -> None:
        assert monitor.options.steps is not None
        super().__init__(region.checked, x, y, monitor.options.steps, monitor.options)
        self._objective, self._monitor = objective, monitor
        self._seen = first_sample(objective, region, monitor, self.x, exact=True)
        self._kkt = GradientJudge(region, monitor.options.tol, self._seen, objective.by_differences)
        self.observe()

    @property
    def njev(self) -> int:
        return round(self._objective.njev)

    def gradient(self, x: Vector, k: int) -> Vector:
        self._monitor.check_clock()
        if x is not self._seen.x and self._objective.has_block_gradient:
            return self._objective.block_gradient(x, k)
        whole = self._seen.gradient if x is self._seen.x else self._objective.gradient(x)
        return whole[self._edges[k] : self._edges[k + 1]]

    def observe(self) -> Point:
        if (x := self.x) is not self._seen.x:
            at = Sample(x, self._objective.value(x), self._objective.gradient(x))
            self._kkt.follow(self._seen, at)
            self._seen = at
        self._point = self._kkt.assess(self._seen, self.y)
        return self._point

    def accepts(self, point: Point) -> bool:
        return math.isfinite(point.objective) and self._kkt.accepts(self._seen, self.y)

    def last_point(self) -> Point:
        """The caller's function may be what is slow, so the last measured point must do."""
        return self._point
