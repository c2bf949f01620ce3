"""Which curvature a step uses: the caller's Hessian where that serves, or else an estimate."""

import math
from typing import Any

import numpy as np

from padmm._kernels.arrays import Csr, Flags, Vector
from padmm._kernels.smooth.hessian import weigh
from padmm._linalg.products import product
from padmm._smooth.model.chord import Chord
from padmm._smooth.model.convex import convexified, curves_up
from padmm._smooth.model.matrix import (
    Curvature,
    Factored,
    Matrix,
    Secants,
    Step,
    compressed,
    diagonal_of,
    expanded,
)
from padmm._smooth.model.quasi_newton import DENSE, DenseBfgs, Estimate
from padmm._smooth.objective import Objective, Sample
from padmm._smooth.region import SMALL, Region, top

_SHORT = 1e-2  # of the size of x
_MOST_MISSES = 20  # short steps in a row whose change of gradient belies the Hessian
_COSTLY = 250_000  # entries, from which a dense Hessian costs as much as dozens of estimated steps
_LEAST_WAIT = 80  # steps, which cost about as much as five with a dense Hessian
_CUT, _RELIEF = 0.3, 10.0  # the share of a step that calls for damping, and how fast that fades


def is_matrix(H: Any) -> bool:
    """A Hessian without entries cannot be factorized."""
    return isinstance(H, (Csr, np.ndarray))


class Models:
    """`is_newton` says that the last model was a Hessian, with no damping.

    Damping takes the place of a trust radius: a Hessian whose step was cut short gets the
    proximal term that would have kept the step that short.
    """

    def __init__(self, objective: Objective, region: Region, at: Sample) -> None:
        self._objective, self._region = objective, region
        self._trusted, self._misses = objective.has_hessian, 0
        self._known: tuple[Sample | None, Any] = None, None
        self._postponed: int | None = None  # steps for which the Hessian still waits
        self._chord: Chord | None = None  # while it waits
        if self._trusted and region.n > DENSE and region.m and region.has_one_face:
            self._chord = Chord(region.n)
            self._postponed = max(region.n // 10, _LEAST_WAIT)  # the rows make any Hessian costly
        self._used: Any = None  # the Hessian of the last model
        self.is_newton = False
        self.forget(at)

    def forget(self, at: Sample, guess: Vector | None = None) -> None:
        """Begin again, from a guess of the diagonal."""
        if guess is None:
            # A large x may only mean a far origin, and a step that is too short is soon extended.
            norm = math.sqrt(at.x.dot(at.x))
            size = max(min(0.3 * norm, 3 * math.sqrt(len(at.x))), 0.1, 1e-8 * norm)
            scale = math.sqrt(at.gradient.dot(at.gradient)) / size
            guess = np.full(len(at.x), scale if 0 < scale < math.inf else 1.0)
        self._estimate, self._damping = Estimate(self._objective, guess), 0.0
        self._pinned: Matrix | None = None

    def hurry(self) -> None:
        """The estimate has failed, so the Hessian waits no longer."""
        self._postponed, self._chord = 0, None

    def hessian(self, at: Sample) -> Any:
        """The caller's, unless it has proved wrong."""
        if not self._trusted:
            return None
        if self._known[0] is not at:
            self._known = at, self._objective.hessian(at.x)
        return self._known[1]

    @property
    def dense_estimate(self) -> DenseBfgs | None:
        """If that is the model, and will be the next."""
        bfgs, alone = self._estimate.bfgs, self._pinned is None and not self._objective.has_hessian
        return bfgs if alone and isinstance(bfgs, DenseBfgs) else None

    def estimated_diagonal(self) -> Vector:
        B = self._estimate.curvature()
        return B.diagonal if isinstance(B, Secants) else B.diagonal()

    def curvature(self, at: Sample, last: Step | None, exact: bool) -> Matrix:
        """The last step says on which face a Hessian matters."""
        self._used, self.is_newton = None, False
        if self._pinned is not None:
            return self._pinned
        if not (exact and self._trusted):
            return self._estimate.curvature()
        H = None if self._postponed else self.hessian(at)
        if self._postponed is None and H is not None:
            self._postponed = _steps_worth(H)
        if self._postponed:
            self._postponed -= 1
            return self._by_chord(at) or self._estimate.curvature()
        if not is_matrix(H):
            return self._estimate.curvature()
        self._used, self.is_newton = H, not self._damping
        held = self._region.equal if last is None else self._region.equal | (last.multipliers != 0)
        self._last = self._from_hessian(H, at, held)
        return self._last

    def _by_chord(self, at: Sample) -> Factored | None:
        if (chord := self._chord) is None:
            return None
        if chord.is_due():
            H = self.hessian(at)
            B = self._from_hessian(H, at, self._region.equal) if isinstance(H, np.ndarray) else None
            chord.begin(B if isinstance(B, Factored) and len(B.factor) else None)
        return chord.model

    def pin(self, H: Any, at: Sample, held: Flags) -> None:
        """Use H until the next lesson."""
        self._damping = 0.0
        self._pinned = (
            self._last if self.is_newton and H is self._used else self._from_hessian(H, at, held)
        )

    def is_convex(self, H: Any, held: Flags, margin: float) -> bool:
        """Whether H, which was pinned, is seen to curve up by this margin on the face."""
        if not (isinstance(self._pinned, Factored) and len(self._pinned.factor)):
            return False
        if not margin and self._region.has_one_face:
            return True
        H, weight = expanded(H, self._region.n), self._weight
        return curves_up(H, margin * weight, weight, held, self._region.rows)

    def _from_hessian(self, H: Any, at: Sample, held: Flags) -> Matrix:
        region, n = self._region, self._region.n
        weight, shift = diagonal_of(H), np.empty(n)
        weigh(weight, at.x, at.gradient, self._damping, shift)
        self._weight, is_dense = weight, isinstance(H, np.ndarray)
        if (region.fits_dense and (n <= SMALL or is_dense)) or (is_dense and region.has_one_face):
            return convexified(expanded(H, n), shift, weight, held, region.rows)
        return Curvature(compressed(H), shift=shift + 1e-12 * weight)

    def teach(self, before: Sample, after: Sample) -> None:
        """A lesson for the estimate from a move that no model proposed."""
        self._estimate.update(before, after)

    def learn(self, before: Sample, after: Sample, step: Step, share: float, across: bool) -> None:
        """`share` of the step led from one sample to the other, perhaps `across` the rows."""
        if isinstance(self._pinned, Factored):
            self._estimate = Estimate(self._objective, self._pinned.B)
        self._pinned = None
        if self._chord is not None:
            self._chord.follow(top(after.x - before.x), share >= 1)
        if self._used is None:
            self._estimate.update(before, after, not (across and self._region.has_one_face))
            return
        if share >= 1:
            self._damping = self._damping / _RELIEF if self._damping > 1e-13 else 0.0
        elif share < _CUT:
            self._damp(step, share)
        move, change = after.x - before.x, after.gradient - before.gradient
        if top(move) < _SHORT * (1 + top(after.x)):
            H = self._used
            expected = product(H, move) if isinstance(H, Csr) else H @ move
            wrong = top(expected - change) > 0.9 * top(change)
            self._misses = self._misses + 1 if wrong else 0
            self._trusted = self._misses < _MOST_MISSES

    def _damp(self, step: Step, share: float) -> None:
        """A step along negative curvature was as long as the trust box, which shrinks instead."""
        along = max(float(step.d @ step.force), 0.0) / (step.d @ (self._weight * step.d))
        self._damping = min(self._damping + (_CUT / share - 1) * float(along), 1e20)


def _steps_worth(H: Any) -> int:
    """How many estimated steps cost as much as a few with this Hessian."""
    if not is_matrix(H):
        return 2**62
    n, entries = (len(H.starts) - 1, len(H.values)) if isinstance(H, Csr) else (len(H), H.size)
    return entries // (10 * n) if entries >= max(_COSTLY, n * n / 4) else 0
