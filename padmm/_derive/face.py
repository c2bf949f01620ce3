"""The linear equations that a solution keeps to while its data change a little.

With F the free variables and W the rows that are held, they are

    (Px + q + A'y)_F = 0,    (Ax)_W = the limits of W,    x = its bound outside F,

and their matrix K = [P, A'; A, 0] on F and W is symmetric. So one solve serves both modes.
"""

from typing import Any, NamedTuple

import numpy as np

from padmm._derive.inverses import inverse_of
from padmm._kernels.arrays import Csr, Flags, Vector
from padmm._kernels.problem.units import find_units
from padmm._kernels.sparse import transpose
from padmm._linalg.face_system import FaceSystem
from padmm._linalg.products import product


class Adjoint(NamedTuple):
    """The derivatives of g'x, from which all others follow. Any leading axes are for members."""

    q: Any
    bounds: Any  # zero where a variable is free
    rows: Any  # zero where a row is not held

    def of_P(self, x: Any) -> Any:
        half = self.q[..., :, None] * (x[..., None, :] / 2)
        return half + half.swapaxes(-1, -2)

    def of_A(self, x: Any, y: Any) -> Any:
        out = y[..., None] * self.q[..., None, :]
        out -= self.rows[..., None] * x[..., None, :]
        return out

    def of_limits(self, active_bounds: Any, active_rows: Any) -> dict[str, Any]:
        by_row_lb, by_lb = self.rows * (active_rows < 0), self.bounds * (active_bounds < 0)
        return {
            "row_lb": by_row_lb,
            "row_ub": self.rows - by_row_lb,
            "lb": by_lb,
            "ub": self.bounds - by_lb,
        }


def _scale(P: Csr, A: Csr, free: Flags) -> Vector:
    """Units for (x, y) in which K's entries are at most about 1, whatever the caller's units."""
    units = find_units(P, A)
    length = units.length[: len(free)]
    columns = np.maximum(units.curvature, (units.usual_curvature or 1.0) / length**2) ** -0.5
    squares = product(A._replace(values=A.values**2), free * columns**2)
    return np.concatenate([columns, np.where(squares > 0, squares, 1.0) ** -0.5])


class FinalFace:
    def __init__(self, P: Csr, A: Csr, free: Flags, held_rows: Flags) -> None:
        n, live = len(free), np.concatenate([free, held_rows])
        self.P, self.A, self.At, self._held = P, A, transpose(A, n), ~free
        system, scale = FaceSystem((P, A, self.At), live), _scale(P, A, free)
        system.load(live, scale, 0.0)
        self._members, self._scale, self._size = system.members, scale[live], len(live)
        self._inverse = inverse_of(system.matrix, np.where(system.members < n, 1.0, -1.0))
        self.null_space = self._inverse.null_space

    def move(self, force: Vector, bounds: Vector, rows: Vector) -> Vector:
        """dx, if the gradient gains `force` and the held limits move. Free `bounds` are zero."""
        rhs = np.concatenate([-force - product(self.P, bounds), rows - product(self.A, bounds)])
        return self._solve(rhs)[: len(bounds)] + bounds

    def adjoint(self, gradient: Vector, of_y: Vector | float = 0.0) -> Adjoint:
        """Of gradient'x + of_y'y."""
        n, rhs = len(gradient), np.empty(self._size)
        rhs[:n], rhs[n:] = gradient, of_y
        solution = self._solve(rhs)
        u, v = solution[:n], solution[n:]
        return Adjoint(-u, self._held * (gradient - product(self.P, u) - product(self.At, v)), v)

    def _solve(self, rhs: Vector) -> Vector:
        out = np.zeros(self._size)
        out[self._members] = self._scale * self._inverse.solve(self._scale * rhs[self._members])
        return out
