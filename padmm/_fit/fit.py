"""One fit, and the choice of its method."""

from typing import Any

import numpy as np

from padmm._api.qp import QP, solve_qp
from padmm._data.matrices import is_operator
from padmm._data.operators import Operator, Product
from padmm._data.options import Options
from padmm._data.result import MESSAGES, Result, Status
from padmm._data.vectors import finite_vector
from padmm._fit.blocks import Blocks
from padmm._fit.box import BoxFit
from padmm._fit.design import Design, column_lengths, shortened
from padmm._fit.lifted import solve_lifted
from padmm._fit.polish import QrPolish
from padmm._fit.sparse_box import SparseBoxFit
from padmm._kernels.arrays import Vector
from padmm._kernels.compiler.stopwatch import seconds_since
from padmm._run.endings import LimitReached, interrupted
from padmm._run.monitor import Monitor

_WIDE, _FEW = 3, 200  # columns for each row, and in all, beyond which a dense C'C is not formed
_MOST_DENSE = 4e6  # entries of a sparse C that is expanded for the sake of accuracy
_LARGEST = 1e300
_MENDABLE = (Status.SOLVED, Status.NUMERICAL_ERROR, Status.UNBOUNDED)  # the last two by rounding
_STALLED = (
    "Rounding stopped the fit short of tol. The columns of C are close to dependent: bound x, add "
    "rows that penalise its size, or raise tol."
)


def _amended(result: Result, **changes: Any) -> Result:
    """In place, for a result that nobody else has seen."""
    vars(result).update(changes)
    return result


class Fit:
    """`limits` are the further data of `solve_qp`."""

    def __init__(
        self, limits: dict[str, Any], options: dict[str, Any], parsed: Options, started: float
    ) -> None:
        self._limits, self._options, self._parsed, self._started = limits, options, parsed, started
        prescribed = parsed.steps is not None or parsed.blocks is not None
        self._restates = not (prescribed or is_operator(limits["A"]))
        self._polishes = self._restates and parsed.polish is not False
        self._boxed = self._polishes and limits["A"] is None and parsed.automatic

    def in_memory(self, design: Design, d: Any) -> Result:
        C = design.C
        d = finite_vector("d", d, C.shape[0], "row of C")
        if not (dd := np.vdot(d, d)) < _LARGEST:
            raise ValueError("The squares of d's entries overflow: scale C and d down.")
        if isinstance(C, Operator):
            Ctd = C.transposed_times(d)
            result = self._by_products(lambda x: C.transposed_times(C.times(x)), Ctd, dd)
            residual = C.times(result.x) - d
        else:
            result = (self._dense if isinstance(C, np.ndarray) else self._sparse)(design, d)
            residual = C.dot(result.x) - d
        return self._ended(result, float(residual.dot(residual)))

    def in_blocks(self, blocks: Blocks) -> Result:
        gradient, squares = blocks.gradient_and_squares(np.zeros(blocks.width))
        result = self._by_products(blocks.normal_product, -gradient, squares)
        return self._ended(result, blocks.gradient_and_squares(result.x)[1])

    def _ended(self, result: Result, squares: float) -> Result:
        checked = "convex" if result.success else result.second_order
        seconds = seconds_since(self._started)
        return _amended(result, fun=squares / 2, second_order=checked, seconds=seconds)

    def _dense(self, design: Design, d: Vector) -> Result:
        rows, n = (C := design.C).shape
        if not self._polishes:
            return self._normal(design.gram, C, d)
        if self._boxed and (rows < n or not design.benign):
            return self._in_box(design, d)
        if n > max(_WIDE * rows, _FEW):
            column_lengths(C)
            return self._polished(C, d, self._lifted(C, d))
        guess = self._normal(design.convex_gram, C, d)
        return guess if guess.exact and design.benign else self._polished(C, d, guess)

    def _sparse(self, design: Design, d: Vector) -> Result:
        C = design.C
        gram = design.sparse_gram if self._restates else C.T @ C
        if gram is None and (result := self._by_projected_newton(C, d, None)):
            return result
        result = self._lifted(C, d) if gram is None else self._normal(gram, C, d)
        sharp = result.message.startswith(MESSAGES[Status.SOLVED])  # and no doubt of rounding
        if not self._polishes or result.status not in _MENDABLE or (sharp and result.exact):
            return result
        if C.shape[0] * C.shape[1] <= _MOST_DENSE:
            return self._polished(C.toarray(), d, result)
        if gram is None:
            return result
        if sharp:
            return self._by_projected_newton(C, d, result) or result
        again = self._lifted(C, d, result if result.success else None)
        return again if again.success or not result.success else result

    def _by_products(self, times: Product, Ctd: Vector, dd: Any) -> Result:
        """From x -> C'Cx, C'd and d'd."""
        from scipy.sparse.linalg import LinearOperator  # which is slow to import

        P = LinearOperator((len(Ctd), len(Ctd)), times, dtype=float)
        return solve_qp(P, -Ctd, offset=float(dd) / 2, **self._limits, **self._options_now())

    def _options_now(self) -> dict[str, Any]:
        if (limit := self._parsed.time_limit) == np.inf:
            return self._options
        left = limit - seconds_since(self._started)
        return self._options | {"time_limit": max(left, 1e-9)}

    def _normal(self, gram: Any, C: Any, d: Vector) -> Result:
        offset = float(d.dot(d)) / 2
        return solve_qp(gram, -C.T.dot(d), offset=offset, **self._limits, **self._options_now())

    def _region(self, n: int) -> QP:
        return QP(None, np.zeros(n), **self._limits)

    def _lifted(self, C: Any, d: Vector, start: Result | None = None) -> Result:
        return solve_lifted(C, d, self._region(C.shape[1]), start, **self._options_now())

    def _in_box(self, design: Design, d: Vector) -> Result:
        lengths, problem = design.lengths, self._region(design.C.shape[1])._problem
        offset, (C, d) = float(d.dot(d)) / 2, shortened(design.C, d)
        result = self._run(BoxFit(C, d, lengths, problem), None, offset)
        return result if result.exact else self._polished(C, d, result)

    def _by_projected_newton(self, C: Any, d: Vector, guess: Result | None) -> Result | None:
        """None unless it is exact, or is the first try and has met a limit."""
        if not self._boxed:
            return None
        region = self._region(C.shape[1])
        with np.errstate(all="ignore"):
            method = SparseBoxFit(C, d, region._problem, region.x0 if guess is None else guess.x)
            result = self._run(method, guess, float(d.dot(d)) / 2)
        return result if result.exact or not (guess or result.status in _MENDABLE) else None

    def _polished(self, C: Vector, d: Vector, guess: Result) -> Result:
        if guess.status not in _MENDABLE:
            return guess
        with np.errstate(all="ignore"):
            polish = QrPolish(*shortened(C, d), self._region(C.shape[1])._problem, guess)
            result = self._run(polish, guess)
        if result.status is Status.NUMERICAL_ERROR:
            again = self._lifted(C, d, guess)
            result = result if again.status is Status.NUMERICAL_ERROR else again
        return _amended(result, history=guess.history)

    def _run(
        self, method: BoxFit | SparseBoxFit | QrPolish, before: Result | None, offset: float = 0.0
    ) -> Result:
        monitor = Monitor(self._parsed, self._started, offset)
        if before is not None:
            monitor = monitor.quiet_child()
            monitor.nit, monitor.factorizations = before.nit, before.factorizations
        try:
            point = method.run(monitor)
        except LimitReached as limit:
            return monitor.result(method.latest(monitor), limit.status)
        except KeyboardInterrupt as interrupt:
            interrupted(interrupt, monitor.result(method.latest(monitor), Status.STOPPED))
            raise
        if not point.error <= self._parsed.tol:
            return monitor.result(point, Status.NUMERICAL_ERROR, message=_STALLED)
        return monitor.result(point, Status.SOLVED, second_order="convex")
