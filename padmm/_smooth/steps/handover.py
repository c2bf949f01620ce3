"""The primal step of a large problem: whichever has its turn, or Newton's on the last face."""

import math
from typing import Any

import numpy as np

from padmm._kernels.arrays import Flags, Vector
from padmm._smooth.model.matrix import is_matrix, simplified
from padmm._smooth.model.newton_system import FREE
from padmm._smooth.objective import Sample
from padmm._smooth.progress import SETTLED
from padmm._smooth.steps.barrier import BarrierStep
from padmm._smooth.steps.dense import DenseStep
from padmm._smooth.steps.face import FaceStep
from padmm._smooth.steps.protocol import PrimalStep
from padmm._smooth.steps.turns import Plan
from padmm._smooth.walk import Walk

_DENSE = 150  # variables, up to which every model is dense


def first_step(walk: Walk) -> PrimalStep:
    small = walk.region.fits_dense and walk.region.n <= _DENSE
    return DenseStep(walk) if small else Handover(walk)


class Handover(PrimalStep):
    def __init__(self, walk: Walk) -> None:
        super().__init__(walk)
        self._begin()

    def _begin(self) -> None:
        self._plan, self._limits = Plan(self.walk), self.walk.limits
        self._turns = self._plan.turns()
        self._face: FaceStep | None = None
        self._failed: BarrierStep | None = None
        self._spent, self._hurried = 0.0, False
        self._step, self._budget = next(self._turns)

    def _next_turn(self) -> None:
        self._spent += self._step.work
        self._step, self._budget = next(self._turns)
        self._spent, self._plan.failed = self._spent - self._step.work, False

    def give_way(self) -> None:
        """Newton's steps on a face may finish what the barrier step could not."""
        walk, step, had_face = self.walk, self._step, self._face is not None
        self._face, self._plan.failed = None, True
        if walk.limits is not self._limits:
            self._begin()
            return
        if isinstance(step, BarrierStep) and not had_face and is_matrix(H := step.curvature(True)):
            self._failed, self._face = step, FaceStep(walk, self._plan.system, H, step)
        self._next_turn()

    def propose(self, exact: bool = True) -> bool:
        if self._face is not None:
            if self._face.propose():
                return True
            self._face = None
        return self._step.propose(exact)

    def search(self, noise: float) -> bool:
        walk, step = self.walk, self._step
        if (face := self._face) is not None:
            moved = face.search(noise)
            self._face, self.gained = face if moved and face.serves else None, False
            return moved
        may_be_dense = walk.region.fits_dense and walk.monitor.options.method == "auto"
        if (
            may_be_dense
            and walk.monitor.nit > 2 * walk.region.n
            and not isinstance(step, DenseStep)
        ):
            self._step, self._budget = DenseStep(walk, step.diagonal()), math.inf
        elif step.work >= self._budget or (step.struggles and not self._hurried):
            self._hurried |= step.struggles
            self._next_turn()
        if self._step is not step and not self._step.propose():
            return False
        moved, self.gained = self._step.search(noise), self._step.gained or self._step is not step
        return moved

    def pin(self, H: Any, held: Flags) -> None:
        """Where the barrier step had the true curvature, a face that says otherwise is wrong."""
        step, walk, plan = self._step, self.walk, self._plan
        if isinstance(step, DenseStep):
            step.pin(H, held)
            return
        y, self._face, most = walk.y, None, FREE + self._spent + step.work
        walk.adopt(walk.step)  # with what is now known of the rounding
        walk.y = y
        if walk.region.has_entries and plan.system.price(simplified(H), most) < math.inf:
            kept, face = walk.keep(), FaceStep(walk, plan.system, H, self._failed)
            limit = max(walk.review.error, SETTLED * walk.judge.tol) if step.is_newton else math.inf
            if face.propose() and walk.review.error <= limit:
                self._face = face
            else:
                walk.restore(kept)

    def is_convex(self, H: Any, held: Flags, margin: float) -> bool:
        D = simplified(H)
        if isinstance(D, np.ndarray) and D.ndim == 1 and not margin and D.min() >= 0:
            return True
        return (self._face or self._step).is_convex(H, held, margin)

    def rest(self) -> None:
        self._step.rest()

    def diagonal(self) -> Vector:
        return self._step.diagonal()

    def forget(self, guess: Vector | None = None) -> None:
        self._face = None
        self._step.forget(guess)

    def teach(self, before: Sample, after: Sample) -> None:
        self._face = None
        self._step.teach(before, after)
