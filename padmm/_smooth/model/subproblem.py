"""The minimum of a model under the exact constraints: which form of the face step finds it."""

import math
from functools import cached_property

import numpy as np

from padmm._kernels.arrays import Vector
from padmm._run.monitor import Monitor
from padmm._smooth.model.convex import factored
from padmm._smooth.model.dense_steps import DenseSteps
from padmm._smooth.model.equation_steps import EquationSteps
from padmm._smooth.model.matrix import (
    Curvature,
    Factored,
    Matrix,
    Secants,
    Step,
    Subproblem,
    compressed,
)
from padmm._smooth.model.qp_steps import ROUNDING, QpSteps
from padmm._smooth.model.sparse_steps import SparseSteps
from padmm._smooth.region import SMALL, Region, top

_GUESSES, _HESSIAN_GUESSES = 20, 8  # of the face, before the QP solver takes over
_QUICK = 5e6  # work of a QP that costs no more than a few guesses
_RETRY = 4  # models
_LONGEST_REST = 8  # models for which failing face steps are left out


class Subsolver:
    """`name` says what found the last step.

    While it is `bold`, a sparse model's negative curvature goes to the barrier step, which finds
    lower minima but takes long steps. After that a proximal term makes the model convex.
    """

    def __init__(self, region: Region, monitor: Monitor) -> None:
        self._region, self._monitor = region, monitor
        automatic = monitor.options.method == "auto"
        self._one_face = automatic and region.n > SMALL and region.has_one_face
        self._may_be_dense = automatic and region.fits_dense
        self.dense: DenseSteps | None = None  # if it holds the last step
        self._failures = self._rest = 0
        self._eased = 0  # models in a row that were solved only with eased rows
        self.name, self.bold = "face", True

    @cached_property
    def _dense(self) -> DenseSteps:
        return DenseSteps(self._region)

    @cached_property
    def _equations(self) -> EquationSteps:
        return EquationSteps(self._region, self._monitor)

    @cached_property
    def _faces(self) -> SparseSteps:
        return SparseSteps(self._region, self._monitor)

    @cached_property
    def qp(self) -> QpSteps:
        return QpSteps(self._region, self._monitor)

    def solve(self, B: Matrix, x: Vector, vectors: Vector, y: Vector, radius: float) -> Step | None:
        """`vectors` is [g, lower, upper]. Raises LimitReached."""
        self.dense = None
        if self._one_face and (step := self._by_equations(B, x, vectors)) is not None:
            return step
        if isinstance(B, tuple):
            B = B.B if isinstance(B, Factored) else B.compact() if isinstance(B, Secants) else B
        if isinstance(B, np.ndarray):
            if self._may_be_dense:
                dense, self.name = self._dense, "face"
                self._monitor.factorizations += 1
                if step := dense.solve(B, vectors) or self._with_slack(dense, B, x, vectors):
                    self.dense = dense
                    return step
            if not np.isfinite(B).all():
                return None
            B = Curvature(compressed(B))
        lower, upper = vectors[len(x) :].reshape(2, -1)
        return self._by_sparse(Subproblem(B, x, vectors[: len(x)], lower, upper, y), radius)

    def _by_equations(self, B: Matrix, x: Vector, vectors: Vector) -> Step | None:
        if isinstance(B, Curvature):  # a sparse Hessian
            return None
        B = B.B if isinstance(B, Factored) and not len(B.factor) else B
        self.name, model = "face", factored(B) if isinstance(B, np.ndarray) else B
        return None if model is None else self._equations.solve(model, x, vectors)

    def _with_slack(self, dense: DenseSteps, B: Vector, x: Vector, vectors: Vector) -> Step | None:
        """Limits that contradict each other within the tolerance get the least slack that helps."""
        norms = np.concatenate([np.ones(len(x)), self._region.row_norm])
        for slack in np.geomspace(*self._slack_range(x), 5):
            dense.allow(slack * norms)
            if (step := dense.solve(B, vectors)) is not None:
                return step
        dense.allow(0 * norms)
        return None

    def _slack_range(self, x: Vector) -> tuple[float, float]:
        """From the rounding of x up to a part of the tolerance."""
        size = top(x) or 1.0
        most = 0.3 * self._monitor.options.tol * min(size, 1.0)
        return ROUNDING * size, max(most, 100 * ROUNDING * size)

    def _by_sparse(self, sub: Subproblem, radius: float) -> Step | None:
        """If x misses the rows by less than the tolerance, perhaps no point does better.

        They are then eased, and tried as they are only now and then.
        """
        region, faces, method = self._region, self._faces, self._monitor.options.method
        misses = np.maximum(sub.lower, -sub.upper)[region.n :] / region.row_norm.clip(1e-300)
        miss, (rounding, most) = misses.max(initial=0.0), self._slack_range(sub.x)
        usable = method == "auto" and region.has_entries
        usable &= not self.qp.work or 3 * faces.price <= self.qp.work
        if (is_near := miss <= 3 * most) and miss > 100 * rounding:
            if usable and not self._eased % _RETRY and (step := self._as_they_are(sub)) is not None:
                return step
            sub = sub._replace(lower=sub.lower.clip(max=0), upper=sub.upper.clip(0))
            self._eased += 1
        self._rest = max(self._rest - 1, 0)
        step = self._from_last_face(sub) if usable and not self._rest else None
        if step is not None:
            return step
        if not sub.B.convex:
            method = "barrier" if usable and faces.is_cheap else method
            step = self.qp.solve(sub, method, is_near, radius)
        if (step := step or self.qp.solve(sub, method, is_near, math.inf)) is not None:
            faces.sides = self.qp.sides
        self.name = self.qp.name
        return step

    def _as_they_are(self, sub: Subproblem) -> Step | None:
        faces, sides, self.name = self._faces, self._faces.sides.copy(), "face"
        if (step := faces.solve(sub, 3, not self.bold)) is None:
            faces.sides = sides
        else:
            self._eased = 0
        return step

    def _from_last_face(self, sub: Subproblem) -> Step | None:
        # Where the barrier step was needed and is cheap, it will likely be needed again.
        hurry = self.bold and self.name == "barrier" and self.qp.work < _QUICK and not sub.B.convex
        guesses = 2 if hurry else _GUESSES if sub.B.convex else _HESSIAN_GUESSES
        if (step := self._faces.solve(sub, guesses, not self.bold)) is None:
            self._rest = self._failures = min(self._failures + sub.B.convex, _LONGEST_REST)
        else:
            self.name, self._failures = "face", 0
        return step
