"""How a step that knows nothing of scaling or operators shows its iterate to a KKT check."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from padmm._checks.kkt_check import KKTCheck
from padmm._data.operators import as_map, squared_norms, typical
from padmm._data.point import Point
from padmm._kernels.arrays import Model, Problem, Vector, empty_csr
from padmm._kernels.problem.residuals import Products
from padmm._kernels.problem.units import Units

_SINGLE = 1e7  # the rounding of float32, over that of float64's sums


class Assessor(Protocol):
    kkt: KKTCheck

    def assess(self, x: Vector, y: Vector) -> Point:
        """It changes nothing, and the point has arrays of its own."""


class ScaledAssessor:
    def __init__(self, model: Model, kkt: KKTCheck) -> None:
        self._model, self.kkt = model, kkt

    def assess(self, x: Vector, y: Vector) -> Point:
        return self.kkt.measure_scaled(self._model, x, y)


class FullAssessor:
    """For a solve with no exact finish, whose step must go on until the whole test is passed."""

    def __init__(self, kkt: KKTCheck) -> None:
        self.kkt = kkt

    def assess(self, x: Vector, y: Vector) -> Point:
        return self.kkt.measure(x.copy(), y.copy()).in_full()


class OperatorCheck(KKTCheck):
    """The same residuals, with norms of rows and columns in place of their largest entries.

    Its `problem` has empty matrices. `units` is asked at most once.
    """

    def __init__(self, problem: Problem, tol: float, units: Callable[[], Units]) -> None:
        n, m = len(problem.q), len(problem.row_lb)
        super().__init__(problem._replace(P=empty_csr(n), A=empty_csr(m)), tol)
        self._P, self._A, self._ask_units = as_map(problem.P, n), as_map(problem.A, n), units
        row_norm = np.sqrt(squared_norms(self._A.times, np.ones(n)))
        self._row_unit = np.where(row_norm > 0, row_norm.clip(max=1), 1.0)
        size = np.sqrt(squared_norms(self._P.times, np.ones(n)))
        self._curved, size = bool(size.any()), np.maximum(size, abs(problem.q))
        self.unit, self._has_objective = min(1.0, typical(size)), bool(size.any())
        sources = (getattr(M, "source", None) for M in (problem.P, problem.A))
        single = any(getattr(source, "dtype", None) == np.float32 for source in sources)
        self._noise = _SINGLE if single else 1.0

    def _find_units(self) -> Units:
        return self._ask_units()

    def products_at(self, x: Vector, y: Vector) -> Products:
        at, lower, upper = self.products, self.problem.row_lb, self.problem.row_ub
        at.Px[:], at.Ax[:] = self._P.times(x), self._A.times(x)
        at.Aty[:] = self._A.transposed_times(y)
        at.row_terms[:], at.column_terms[:] = abs(at.Ax), abs(at.Px) + abs(at.Aty)
        at.row_size[:] = self._row_unit + abs(at.Ax)
        with np.errstate(invalid="ignore"):
            room = np.where(y > 0, upper - at.Ax, at.Ax - lower)
            astray = np.nan_to_num(y * (room / at.row_size).clip(0, 1) * (lower != upper))
        at.stray[:] = abs(self._A.transposed_times(astray)) if astray.any() else 0.0
        return at

    def add_hidden_terms(self, x: Vector, at: Products) -> None:
        """An operator hides the terms of its sums, and they set its rounding."""
        n, units = len(x), self.units
        size = self._noise * float(np.mean(abs(x) / units.length[:n]))
        at.column_terms[:] += size * units.curvature * units.length[:n]
        at.row_terms[:] += size * units.length[n:]

    def _resolved(self, point: Point, at: Products) -> Point:
        """Estimated terms prove no point exact, unless a finish has led to it."""
        self.add_hidden_terms(point.x, at)
        return self.doubting(super()._resolved(point, at)._replace(exact=False), 0.0)
