"""The derivatives of a small, strictly convex problem, from the basis of the dense step.

That basis inverts the face's equations already: see `_kernels/dense/basis.py` for T and Z.
"""

import numpy as np
from numpy.typing import NDArray

from padmm._derive.face import Adjoint
from padmm._derive.inverses import NullSpace
from padmm._kernels.arrays import Flags, Problem, Vector
from padmm._kernels.dense.room import members_and_basis
from padmm._kernels.problem.exactness import Active
from padmm._strategy.dense import put_back, solved_step

_MOST_VARIABLES = 140  # beyond which LAPACK's factor is the quicker
_SAME = 1e-20  # the squared distance of two points, against that from the origin


class BasisFace:
    """It serves as a `FinalFace`."""

    null_space = NullSpace()

    def __init__(self, members: NDArray[np.int64], basis: Vector, free: Flags, m: int) -> None:
        self._members, self._free, self._size = members, free, len(free) + m
        self._T, self._Z = basis[: len(members)], basis[len(members) :] * free

    def move(self, force: Vector, bounds: Vector, rows: Vector) -> Vector:
        across = np.concatenate([bounds, rows])[self._members].dot(self._T)
        return np.where(self._free, across - self._Z.dot(force).dot(self._Z), bounds)

    def adjoint(self, gradient: Vector) -> Adjoint:
        n, limits = len(gradient), np.zeros(self._size)
        limits[self._members] = self._T.dot(gradient)
        return Adjoint(-self._Z.dot(gradient).dot(self._Z), limits[:n], limits[n:])


def basis_face(problem: Problem, x: Vector, bounds: Active, rows: Active) -> BasisFace | None:
    """None unless the step confirms x and its limits, on a face that is plainly regular."""
    if len(x) > _MOST_VARIABLES or (step := solved_step(problem)) is None:
        return None
    found, moved = members_and_basis(step.room), step.answer.x - x
    put_back(step)
    held = np.count_nonzero(bounds) + np.count_nonzero(rows)
    if found is None or len(found[0]) != held or moved.dot(moved) > _SAME * x.dot(x):
        return None
    return BasisFace(*found, bounds == 0, len(rows))
