"""The second test for `solved`: the residuals in the problem's own units, from the point itself."""

from collections.abc import Callable
from functools import cache

import numpy as np

from padmm._checks.assessors import Assessor
from padmm._data.operators import has_operator
from padmm._kernels.arrays import Problem, Vector, empty_csr
from padmm._kernels.problem.exactness import ROUNDING
from padmm._kernels.problem.judge import Judge, Point, note_doubt
from padmm._kernels.problem.residuals import Products
from padmm._kernels.problem.resolution import Resolution, resolve
from padmm._kernels.problem.units import Units

_SINGLE = 1e7  # the rounding of float32, over that of float64's sums
_HAMPERING = 0.03


def resolution_at(problem: Problem, judge: Judge, units: Units) -> Resolution:
    """Of the judge's latest point."""
    return Resolution(*resolve(problem, judge.latest.x, judge.latest.y, judge.products, units))


def add_to_figures(point: Point, seen: Resolution) -> None:
    """Each residual is reported as the larger of the two tests'."""
    for name in ("primal", "dual", "gap", "error"):
        point.figures[name] = max(getattr(point, name), getattr(seen, name))


def note_blur(point: Point, seen: Resolution, units: Units, tol: float) -> float:
    """The test leaves out the rounding of the terms. Returns that, over what `tol` allows."""
    blur, allowed = ROUNDING * float(abs(point.x).max()), tol * seen.length / units.one
    if blur > allowed:
        note_doubt(point, blur, tol)
    return blur / allowed


def estimate_terms(x: Vector, at: Products, units: Units, noise: float = 1.0) -> None:
    """An operator hides the terms of its sums, and they set its rounding."""
    n = len(x)
    size = noise * float(np.mean(abs(x) / units.length[:n]))
    at.column_terms[:] += size * units.curvature * units.length[:n]
    at.row_terms[:] += size * units.length[n:]


class BothTests:
    """An Assessor for the solves that have no exact finish. `units` is asked at most once.

    Attributes:
        remote: Whether a point has been so far from the origin that rounding hampers a descent.
    """

    def __init__(self, first: Assessor, problem: Problem, units: Callable[[], Units]) -> None:
        self._first, self.judge, self._units = first, first.judge, cache(units)
        self.remote = False
        self._bare = problem._replace(P=empty_csr(0), A=empty_csr(0))
        sources = (getattr(M, "source", None) for M in (problem.P, problem.A))
        single = any(getattr(source, "dtype", None) == np.float32 for source in sources)
        self._noise = has_operator(problem) * (_SINGLE if single else 1.0)

    def assess(self, x: Vector, y: Vector) -> Point:
        point, best = self._first.assess(x, y), self.judge.best
        if point.error <= self.judge.tol and not point.exact:
            units, is_best = self._units(), point.error == best.error
            if self._noise:
                estimate_terms(point.x, self.judge.products, units, self._noise)
            add_to_figures(point, seen := resolution_at(self._bare, self.judge, units))
            self.remote |= note_blur(point, seen, units, self.judge.tol) > _HAMPERING
            if is_best:
                best.figures[:] = point.figures
        return point
