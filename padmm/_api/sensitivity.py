"""How the solution of a QP changes with its data."""

import functools
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from padmm._api.qp import QP
from padmm._checks.kkt_check import KKTCheck
from padmm._data.matrices import matrix, to_scipy
from padmm._data.operators import has_operator
from padmm._data.point import Point
from padmm._data.result import Result
from padmm._data.stored import public
from padmm._data.vectors import check_row_arguments, finite_vector
from padmm._derive.basis import basis_face
from padmm._derive.face import FinalFace
from padmm._derive.inverses import places
from padmm._kernels.arrays import Csr, Problem, Vector
from padmm._kernels.problem.residuals import Products
from padmm._linalg.products import product

_WEAK = 1e-11  # a multiplier below this share of its terms is zero
_FOREIGN = 1e-3  # an exact result with a larger error belongs to other data


def _with_values(M: Csr, values: Vector, width: int) -> sp.csr_array:
    pattern = (M.columns.astype(np.int64), M.starts.astype(np.int64))
    return sp.csr_array((values, *pattern), shape=(len(M.starts) - 1, width))


def _matrix_change(name: str, value: Any, shape: tuple[int, int]) -> sp.csr_array:
    change, found = matrix(name, value)
    if found != shape:
        raise ValueError(f"The change of {name} has shape {found}: pass {shape}, like {name}.")
    return to_scipy(change, shape[1])


@public
class Sensitivity:
    """The derivatives of one solution, which `sensitivity` makes. Use it from one thread at a time.

    Where the derivative does not exist, both methods give a finite least-squares stand-in.
    """

    def __init__(self, qp: QP, result: Result) -> None:
        self._qp, self._sign = qp, -1.0 if qp.maximize else 1.0
        self._problem = problem = qp._minimised()
        self._x, self._y, self._exact = result.x.copy(), result.y.copy(), result.exact
        self._bounds, self._rows = np.array(result.active_bounds), np.array(result.active_rows)
        self._face = (
            basis_face(problem, self._x, self._bounds, self._rows) or self._factorized_face()
        )

    def _factorized_face(self) -> FinalFace:
        if not self._measured[0].error <= _FOREIGN and self._exact:
            raise ValueError("result does not solve this qp: pass the result of qp.solve().")
        return FinalFace(self._problem.P, self._problem.A, self._bounds == 0, self._rows != 0)

    @functools.cached_property
    def _measured(self) -> tuple[Point, Products]:
        kkt = KKTCheck(self._problem, 0.0)
        return kkt.measure(self._x, self._y), kkt.products

    @functools.cached_property
    def reasons(self) -> tuple[str, ...]:
        """Why the derivative may not exist. It is empty if it does."""
        found = {
            "dependent limits": self._face.null_space.dependent,
            "zero multiplier": self._has_zero_multiplier(self._problem),
            "flat direction": self._face.null_space.flat,
            "inexact solution": not self._exact,
        }
        return tuple(reason for reason, holds in found.items() if holds)

    @property
    def differentiable(self) -> bool:
        """Whether x is a smooth function of the data here."""
        return not self.reasons

    def _has_zero_multiplier(self, problem: Problem) -> bool:
        (point, products), A = self._measured, problem.A
        inverse = 1 / np.maximum(products.column_terms + abs(problem.q), 1e-150)
        pulls = abs(point.y) * product(A._replace(values=abs(A.values)), inverse)
        bounds = (abs(point.bound_multipliers) * inverse <= _WEAK) & (problem.lb < problem.ub)
        rows = (pulls <= _WEAK) & (problem.row_lb < problem.row_ub)
        return bool(self._bounds[bounds].any() or self._rows[rows].any())

    def forward(
        self,
        *,
        P: Any = None,
        q: ArrayLike | None = None,
        A: Any = None,
        b: ArrayLike | None = None,
        row_lb: ArrayLike | None = None,
        row_ub: ArrayLike | None = None,
        lb: ArrayLike | None = None,
        ub: ArrayLike | None = None,
    ) -> Vector:
        """The change of x, to first order, for these changes of the data.

        Of a change of P the symmetric part counts. A change of b moves both limits of each row.
        """
        P, A, q, b, row_lb, row_ub, lb, ub = self._qp._aligned(
            P=P, A=A, q=q, b=b, row_lb=row_lb, row_ub=row_ub, lb=lb, ub=ub
        )
        x, y = self._x, self._y
        n, m = len(x), len(y)
        if b is not None:
            check_row_arguments(m, b, row_lb, row_ub)

        def change(name: str, value: Any, size: int, counted: str = "variable") -> Vector:
            return np.zeros(size) if value is None else finite_vector(name, value, size, counted)

        force, rows = self._sign * change("q", q, n), change("b", b, m, "row of A")
        rows += (self._rows < 0) * change("row_lb", row_lb, m, "row of A")
        rows += (self._rows > 0) * change("row_ub", row_ub, m, "row of A")
        bounds = (self._bounds < 0) * change("lb", lb, n) + (self._bounds > 0) * change("ub", ub, n)
        if P is not None:
            P = _matrix_change("P", P, (n, n))
            force += self._sign * (P @ x + P.T @ x) / 2
        if A is not None:
            A = _matrix_change("A", A, (m, n))
            force += A.T @ y
            rows -= A @ x
        return self._face.move(force, bounds, rows)

    def backward(self, gradient: ArrayLike) -> dict[str, Any]:
        """The derivatives of gradient'x by P, q, A, b, row_lb, row_ub, lb and ub.

        Those by a matrix that was passed dense are dense. Otherwise they are CSR arrays on its
        pattern. That by P is symmetric, and that by b is for moving both limits of each row.
        """
        x, y, problem = self._x, self._y, self._problem
        if type(gradient) is not np.ndarray:
            (gradient,) = self._qp._aligned(gradient=gradient)
        adjoint = self._face.adjoint(finite_vector("gradient", gradient, len(x)))
        signed = adjoint if self._sign > 0 else adjoint._replace(q=-adjoint.q)
        by_q, (dense_P, dense_A) = signed.q, self._qp._came_dense
        if dense_P:
            by_P = signed.of_P(x)
        else:
            i, j = places(problem.P)
            by_P = _with_values(problem.P, (by_q[i] * x[j] + x[i] * by_q[j]) / 2, len(x))
        if dense_A:
            by_A = adjoint.of_A(x, y)
        else:
            i, j = places(problem.A)
            by_A = _with_values(problem.A, y[i] * adjoint.q[j] - adjoint.rows[i] * x[j], len(x))
        limits = adjoint.of_limits(self._bounds, self._rows)
        return {"P": by_P, "q": by_q, "A": by_A, "b": adjoint.rows} | limits

    def __repr__(self) -> str:
        return f"<Sensitivity: {', '.join(self.reasons) or 'differentiable'}>"


def sensitivity(qp: QP, result: Result) -> Sensitivity:
    """The derivatives of result.x with respect to the data of qp, at a local or global minimum.

    A result that is not `exact` is first finished from where it ended, with `polish=True`.

    Raises:
        ValueError: If the result is not `solved`, or belongs to another problem.
        TypeError: If P or A is an operator.
    """
    for name, value, kind in (("qp", qp, QP), ("result", result, Result)):
        if not isinstance(value, kind):
            raise TypeError(f"{name} is a {type(value).__name__}: pass a padmm.{kind.__name__}.")
    if has_operator(qp._problem):
        raise TypeError("Derivatives need the entries of P and A: pass matrices, not operators.")
    if not result.success:
        raise ValueError(f"result is {result.status}, and only a solved one has derivatives.")
    if (shape := (len(result.x), len(result.y))) != (qp.n, qp.m):
        raise ValueError(
            f"result has {shape[0]} variables and {shape[1]} rows, but qp has {qp.n} and {qp.m}: "
            "pass the result of qp.solve()."
        )
    if not result.exact:
        result = _finished(qp, result)
    return Sensitivity(qp, result)


def _finished(qp: QP, result: Result) -> Result:
    finished = qp.solve(x0=result.x, y0=result.y, polish=True)
    if not finished.success:
        raise ValueError(
            f"result is not exact, and a solve from it ended as {finished.status}: pass the "
            "result of qp.solve(), with a smaller tol."
        )
    return finished
