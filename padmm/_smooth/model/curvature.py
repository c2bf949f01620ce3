"""Estimates of the curvature of f from its gradients."""

import contextlib
import math

import numpy as np

from padmm._kernels.arrays import Vector
from padmm._kernels.quasi_newton.memory import update_scaling
from padmm._kernels.smooth.secants import CURVED, FLATTEN
from padmm._primal.quasi_newton.step import pairs_for
from padmm._smooth.model.newton_system import NewtonSystem
from padmm._smooth.objective import Sample
from padmm._smooth.progress import DIFFERENCE
from padmm._smooth.state import DescentState

_NEAR = 1e-4  # of the way to a bound, beside which f may be singular
_COUPLING = 1e-7  # a few coupled variables among many would already spoil Newton's rate
_FEWEST_PAIRS = 10  # limits that keep changing need more than the quasi-Newton step does


def first_guess(at: Sample) -> Vector:
    """A large x may only mean a far origin, and a step that is too short is soon extended."""
    norm = math.sqrt(at.x.dot(at.x))
    size = max(min(0.3 * norm, 3 * math.sqrt(len(at.x))), 0.1, 1e-8 * norm)
    scale = math.sqrt(at.gradient.dot(at.gradient)) / size
    return np.full(len(at.x), scale if 0 < scale < math.inf else 1.0)


def separable_curvature(state: DescentState, test: int) -> Vector | None:
    """The diagonal by one more gradient. With a `test` seed, None unless another agrees."""
    at, objective, region = state.at, state.objective, state.region
    x = at.x + np.minimum(DIFFERENCE * (1 + abs(at.x)), _NEAR * region.distance(at.x))
    move, change = x - at.x, objective.gradient(x) - at.gradient
    if not np.isfinite(change).all():
        return None
    if test:  # move a scattered half of the variables, and see whether the others' slopes notice
        half = np.sin(test * np.arange(1.0, len(x) + 1) ** 2) > 0
        miss = objective.gradient(np.where(half, x, at.x)) - at.gradient - half * change
        if not abs(miss) @ move <= _COUPLING * abs(change) @ move:
            return None
    return np.divide(change, move, out=np.zeros(len(x)), where=move != 0)


class Secants:
    """Limited-memory BFGS in the form of Byrd, Nocedal and Schnabel: B = D - W' inv(M) W.

    D is learnt too. A system that was factorized with D serves for B, by Woodbury's formula.
    """

    def __init__(self, diagonal: Vector, system: NewtonSystem, m: int) -> None:
        self.diagonal, self._system, self._none = diagonal, system, np.zeros(m)
        self._older = max(pairs_for(len(diagonal)), _FEWEST_PAIRS) - 1
        self._S = self._Y = np.empty((0, len(diagonal)))  # each pair has s'y = 1

    def learn(self, before: Sample, after: Sample) -> None:
        s, y, D = after.x - before.x, after.gradient - before.gradient, self.diagonal
        sy, sDs = float(s @ y), float(s @ (D * s))
        if not sy > CURVED * (abs(s) @ abs(y)):
            self.diagonal = FLATTEN * D if sDs else D
            return
        s, y = s / math.sqrt(sy), y / math.sqrt(sy)
        self._S, self._Y = np.r_[self._S[-self._older :], [s]], np.r_[self._Y[-self._older :], [y]]
        h, pair = 1 / D, np.array([s, y], np.float32)
        update_scaling(h, pair[0], pair[1], float(y @ (h * y)), sDs / sy)
        self.diagonal = 1 / (h * (s @ (s / h)))  # s'Ds = s'y: a stiffer D crawls among the limits

    def prepare(self) -> None:
        """After each factorization. The rows of Z are its solutions (dv, dy) for those of W."""
        (k, n), none = self._S.shape, self._none
        W, Z = np.r_[self._S * self.diagonal, self._Y], np.empty((2 * k, n + 2 * len(none)))
        for w, z in zip(W, Z, strict=True):
            np.concatenate(self._system.solve(np.concatenate([w, none]), none, 0.0), out=z)
        L = np.tril(self._S @ self._Y.T, -1)
        M = np.block([[self._S @ W[:k].T, L], [L.T, -np.eye(k)]])
        self._parts = W, Z, M - W @ Z[:, :n].T

    def solve(self, force: Vector, residual: Vector, accuracy: float) -> tuple[Vector, Vector]:
        W, Z, capacitance = self._parts
        both = np.concatenate(self._system.solve(force, residual, accuracy))
        with contextlib.suppress(np.linalg.LinAlgError):  # the diagonal alone will do
            both += np.linalg.solve(capacitance, W.dot(both[: W.shape[1]])).dot(Z)
        return both[: len(force)], both[len(force) :]
