"""The curvature of a large f for Newton's equations, where the caller's Hessian does not serve."""

import contextlib
import math

import numpy as np

from padmm._kernels.arrays import Vector
from padmm._kernels.quasi_newton.memory import update_scaling
from padmm._kernels.smooth.hessian import DIFFERENCE
from padmm._kernels.smooth.secants import FLATTEN
from padmm._smooth.model.estimate import looks_separable
from padmm._smooth.model.newton_system import NewtonSystem
from padmm._smooth.objective import Objective, Sample
from padmm._smooth.region import Region

_NEAR = 1e-4  # of the way to a bound, beside which f may be singular
_PAIRS = 10
_DRIFT = 10.0  # of a diagonal's entries against each other, for which its factor still serves


def separable_curvature(
    objective: Objective, region: Region, at: Sample, test: int
) -> Vector | None:
    """The diagonal by one more gradient. With a `test` seed, None unless another agrees."""
    below, above = at.x - region.lb, region.ub - at.x
    size = np.minimum(DIFFERENCE * (1 + abs(at.x)), _NEAR * np.minimum(below, above))
    x = at.x + np.where(above > below, size, -size)
    near = Sample(x, math.nan, objective.gradient(x))
    if not np.isfinite(near.gradient).all() or (
        test and not looks_separable(objective, at, near, test)
    ):
        return None
    return np.divide(near.gradient - at.gradient, x - at.x, out=np.zeros(len(x)), where=x != at.x)


class Secants:
    """Limited-memory BFGS in the form of Byrd, Nocedal and Schnabel: B = D - W' inv(M) W.

    D is learnt too. A system that was factorized with a `base` near D serves for B, by Woodbury.
    """

    def __init__(self, diagonal: Vector, system: NewtonSystem, m: int) -> None:
        self.diagonal, self._system, self._count, n = diagonal, system, 0, len(diagonal)
        self._S, self._W = np.empty((_PAIRS, n)), np.empty((_PAIRS, 2, n))  # base s and y, s'y = 1
        self._Z, self._none = np.empty((_PAIRS, 2, n + 2 * m)), np.zeros(m)  # (dv, dy) for each
        self._base: Vector | None = None
        self._solved = 0  # pairs whose Z belongs to the factor

    def learn(self, before: Sample, after: Sample) -> None:
        s, y, D = after.x - before.x, after.gradient - before.gradient, self.diagonal
        sy, sDs = float(s @ y), float(s @ (D * s))
        if not sy > 1e-10 * (abs(s) @ abs(y)):
            self.diagonal = FLATTEN * D if sDs else D
            return
        slot, self._count = self._count % _PAIRS, self._count + 1
        s, y = self._S[slot], self._W[slot, 1] = s / math.sqrt(sy), y / math.sqrt(sy)
        h, pair = 1 / D, np.array([s, y], np.float32)
        update_scaling(h, pair[0], pair[1], float(y @ (h * y)), sDs / sy)
        self.diagonal = 1 / (h * (s @ (s / h)))  # s'Ds = s'y: a stiffer D crawls among the limits

    def keeps_base(self) -> bool:
        """Whether the last factor still serves, if nothing else in it has changed."""
        if self._base is None:
            return False
        return bool((ratios := self.diagonal / self._base).max() < _DRIFT * ratios.min())

    def prepare(self, factorized: bool) -> None:
        """For solves with B, after the system has been `factorized` with D or has been kept."""
        if factorized:
            self._base, self._solved = self.diagonal, 0
        assert self._base is not None
        k, n, c = min(self._count, _PAIRS), len(self._base), (self.diagonal / self._base).mean()
        for slot in np.arange(max(self._solved, self._count - k), self._count) % _PAIRS:
            self._W[slot, 0] = self._base * self._S[slot]
            for w, z in zip(self._W[slot], self._Z[slot], strict=True):
                z[:] = np.concatenate(
                    self._system.solve(np.concatenate([w, self._none]), self._none, 0.0)
                )
        self._solved, self._multiple = self._count, c
        W, Z = self._W[:k].reshape(2 * k, n), self._Z[:k].reshape(2 * k, self._Z.shape[2])
        ages, M = (np.arange(k) - self._count) % _PAIRS, np.zeros((k, 2, k, 2))
        M[:, 0] = (self._S[:k] @ W.T).reshape(k, k, 2)
        M[:, 0, :, 1] *= ages[:, None] > ages
        M[:, 1, :, 0], M[:, 1, :, 1] = M[:, 0, :, 1].T, -c * np.eye(k)
        self._parts = W, Z, M.reshape(2 * k, 2 * k) - W @ Z[:, :n].T

    def solve(self, force: Vector, residual: Vector, accuracy: float) -> tuple[Vector, Vector]:
        (W, Z, capacitance), c = self._parts, self._multiple
        both = np.concatenate(self._system.solve(force / c, residual, accuracy))
        with contextlib.suppress(np.linalg.LinAlgError):  # the diagonal alone will do
            both += np.linalg.solve(capacitance, W.dot(both[: W.shape[1]])).dot(Z)
        return both[: len(force)], c * both[len(force) :]
