"""A search for negative curvature on a face, by products with P and A alone."""

import itertools

import numpy as np

from padmm._kernels.arrays import Csr, Model, Vector
from padmm._kernels.face.curvature import FLAT
from padmm._linalg.krylov import conjugate_gradients
from padmm._linalg.lanczos import Lanczos
from padmm._linalg.products import inner_product, product
from padmm._run.monitor import Monitor

_FEWEST_STEPS, _MOST_STEPS = 12, 200
_PENALTIES = (10.0, 300.0, 1e4)
_ON_FACE = 1e-10  # what is left of a held row's rate, against the direction's largest entry
_PROJECTION_STEPS = 2000


class FaceOperator:
    """P and the held rows on a face, with the variables scaled to even out their weights.

    `scale` and `mean` are from `open_face`. The scaled P has its eigenvalues in [-1, 1].
    """

    def __init__(self, model: Model, scale: Vector, mean: float, monitor: Monitor) -> None:
        self._P, self._A, self._At = model.scaled.P, model.scaled.A, model.At
        n = len(model.column_scale)
        self.has_rows, self.monitor = bool(scale[n:].any()), monitor
        self.stretch = (scale[:n] > 0) / np.sqrt(scale[:n] + mean * self.has_rows + 1e-300)
        self._rows = scale[n:] * mean**0.5

    def _multiply(self, left: Vector, M: Csr, right: Vector, v: Vector) -> Vector:
        self.monitor.check_clock()
        self.monitor.work += len(M.values) + 3 * (len(left) + len(right)) + 5000
        out = product(M, right * v)
        out *= left
        return out

    def curve(self, v: Vector) -> Vector:
        return self._multiply(self.stretch, self._P, self.stretch, v)

    def rates(self, v: Vector) -> Vector:
        return self._multiply(self._rows, self._A, self.stretch, v)

    def normals(self, rates: Vector) -> Vector:
        return self._multiply(self.stretch, self._At, self._rows, rates)


def negative_direction(face: FaceOperator, work: float) -> tuple[bool, Vector | None]:
    """Whether a search found no negative curvature, and else perhaps a direction that has some.

    The rows enter as a penalty. That can only lower the least curvature, so what is found is
    projected onto the face, and if its curvature is gone the penalty grows.
    """
    stop = face.monitor.work + work
    for penalty in _PENALTIES:
        v = _lowest_ritz_vector(face, penalty, stop)
        if v is None:
            return True, None
        if not face.has_rows or _project(face, v):
            return False, face.stretch * v
        if face.monitor.work >= stop:
            break
    return False, None


def _lowest_ritz_vector(face: FaceOperator, penalty: float, stop: float) -> Vector | None:
    """None if its value is not negative."""

    def times(v: Vector) -> Vector:
        image = face.curve(v)
        return image + face.normals(penalty * face.rates(v)) if face.has_rows else image

    def start() -> Vector:
        return np.random.default_rng(0).standard_normal(len(face.stretch)) * (face.stretch > 0)

    lanczos, found_at = Lanczos(times, start), 0
    for step, _ in enumerate(itertools.islice(lanczos, _MOST_STEPS), 1):
        found_at = found_at or step * lanczos.curves_down(FLAT)
        if step >= 2 * found_at + _FEWEST_STEPS and (found_at or face.monitor.work >= stop):
            break
    return lanczos.lowest_vector() if found_at else None


def _project(face: FaceOperator, v: Vector) -> bool:
    """Move v onto the face by conjugate gradients, for as long as its curvature stays negative."""
    normals = np.empty(0)

    def times(weights: Vector) -> Vector:
        nonlocal normals
        return face.rates(normals := face.normals(weights))

    steps = conjugate_gradients(times, np.copy, rates := face.rates(v))
    for turn, (_, size, curvature) in enumerate(itertools.islice(steps, _PROJECTION_STEPS)):
        if abs(rates).max() <= _ON_FACE * abs(v).max() or not curvature > 0:
            break
        if turn % 4 == 3 and not _curves_down(face, v):
            return False
        v -= size / curvature * normals
    return bool(abs(rates).max() <= _ON_FACE * abs(v).max()) and _curves_down(face, v)


def _curves_down(face: FaceOperator, v: Vector) -> bool:
    return inner_product(face.curve(v), v) < -FLAT * inner_product(v, v)
