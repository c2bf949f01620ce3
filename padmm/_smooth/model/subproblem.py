"""The minimum of a model under the exact constraints: on the last face, or by the QP solver."""

import math
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from padmm._data.matrices import canonical, same_pattern, to_scipy
from padmm._data.result import Result, Status
from padmm._kernels.arrays import Problem, Vector
from padmm._primal.face.low_rank import LowRank
from padmm._primal.workspace import Workspace
from padmm._run.endings import Proven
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
    diagonal,
)
from padmm._smooth.model.sparse_steps import SparseSteps
from padmm._smooth.region import SMALL, Region, top
from padmm._strategy.matrix_free import solve_by_gradient
from padmm._strategy.solve import solve_in

_GUESSES, _HESSIAN_GUESSES = 20, 8  # of the face, before the QP solver takes over
_QUICK = 5e6  # work of a QP that costs no more than a few guesses in Python
_MOST_ITERATIONS = 50_000  # of one QP
_TIGHT, _LOOSE = 0.01, 0.5  # of tol, for a QP. Only a loose one passes rows that barely miss.
_USABLE = 1e-3  # the error of a QP that is not quite solved
_RETRY = 4  # models
_LONGEST_REST = 8  # models for which failing face steps are left out


class Subsolver:
    """`name` says what found the last step.

    While it is `bold`, negative curvature goes to the barrier step, which finds lower minima but
    takes long steps. After that a proximal term makes the model convex.
    """

    def __init__(self, region: Region, monitor: Monitor) -> None:
        self._region, self._monitor = region, monitor
        self._workspace: Workspace | None = None
        self._tol = 0.0  # of the workspace
        self._failures = self._rest = 0
        self._qp_work = 0.0  # of the QP solver's last run
        self._eased = 0  # models in a row that were solved only with eased rows
        self._is_near = False  # whether x meets the rows to the tolerance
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

    def solve(self, B: Matrix, x: Vector, vectors: Vector, y: Vector, radius: float) -> Step | None:
        """`vectors` is [g, lower, upper]. Raises LimitReached."""
        region, chosen = self._region, self._monitor.options.method != "auto"
        one_face = not chosen and region.n > SMALL and region.has_one_face
        if one_face and (step := self._by_equations(B, x, vectors)) is not None:
            return step
        B = B.B if isinstance(B, Factored) else B.compact() if isinstance(B, Secants) else B
        if isinstance(B, np.ndarray):
            if (
                not chosen
                and region.fits_dense
                and (step := self._by_dense(B, x, vectors)) is not None
            ):
                return step
            if not np.isfinite(B).all():
                return None
            B = Curvature(compressed(B))
        lower, upper = vectors[len(x) :].reshape(2, -1)
        sub = Subproblem(B, x, vectors[: len(x)], lower, upper, y)
        miss = np.maximum(lower, -upper)[len(x) :] / self._region.row_norm.clip(1e-300)
        rounding, most = self._slack_range(x)
        self._is_near = (worst := miss.max(initial=0.0)) <= 3 * most
        return self._solve(sub, radius, self._is_near and worst > 100 * rounding)

    def _by_equations(self, B: Matrix, x: Vector, vectors: Vector) -> Step | None:
        if isinstance(B, Curvature):  # a sparse Hessian
            return None
        unfactored = B.B if isinstance(B, Factored) and not len(B.factor) else B
        model = factored(unfactored) if isinstance(unfactored, np.ndarray) else B
        self.name = "face"
        return self._equations.solve(model, x, vectors) if isinstance(model, tuple) else None

    def _by_dense(self, B: Vector, x: Vector, vectors: Vector) -> Step | None:
        """Limits that contradict each other within the tolerance get the least slack that helps."""
        self.name = "face"
        self._monitor.factorizations += 1
        if (step := self._dense.solve(B, vectors)) is not None:
            return step
        norms = np.concatenate([np.ones(len(x)), self._region.row_norm])
        for slack in np.geomspace(*self._slack_range(x), 5):
            self._dense.allow(slack * norms)
            if (step := self._dense.solve(B, vectors)) is not None:
                return step
        self._dense.allow(0 * norms)
        return None

    def _slack_range(self, x: Vector) -> tuple[float, float]:
        """From the rounding of x up to a part of the tolerance."""
        size = top(x) or 1.0
        return 1e-15 * size, max(0.3 * self._monitor.options.tol * min(size, 1.0), 1e-13 * size)

    def _solve(self, sub: Subproblem, radius: float, may_ease: bool) -> Step | None:
        """A model that may be nonconvex is kept within `radius`.

        If x misses the rows by less than the tolerance, perhaps no point does better. They are
        then eased, and tried as they are only now and then.
        """
        faces, method = self._faces, self._monitor.options.method
        self._rest = max(self._rest - 1, 0)
        usable = method == "auto" and self._region.has_entries
        usable &= not self._qp_work or 3 * faces.price <= self._qp_work
        if usable and may_ease and self._eased % _RETRY == 0:
            sides = faces.sides.copy()
            if (step := faces.solve(sub, 3, not self.bold)) is not None:
                self.name, self._eased = "face", 0
                return step
            self.name, faces.sides = "face", sides
        if may_ease:
            sub = sub._replace(lower=sub.lower.clip(max=0), upper=sub.upper.clip(0))
            self._eased += 1
        if usable and not self._rest:
            # Where the barrier step was needed and is cheap, it will likely be needed again.
            hurry = self.name == "barrier" and self._qp_work < _QUICK and not sub.B.convex
            guesses = 2 if hurry else _GUESSES if sub.B.convex else _HESSIAN_GUESSES
            if (step := faces.solve(sub, guesses, not self.bold)) is not None:
                self.name, self._failures = "face", 0
                return step
            self._rest = self._failures = min(self._failures + sub.B.convex, _LONGEST_REST)
        step = None
        if not sub.B.convex:
            method = "barrier" if usable and faces.is_cheap else method
            step = self._by_qp(_within(sub, radius), method)
        return step or self._by_qp(sub, method)

    def nearest(self, x: Vector) -> Vector | None:
        """The feasible point nearest x. Raises Proven if there is none."""
        problem = self._region.problem._replace(P=diagonal(np.ones(len(x))), q=-x)
        result = self._solve_qp(problem, x, None, "auto", _LOOSE)
        if result.status is Status.INFEASIBLE:
            assert result.certificate is not None
            raise Proven(result.status, result.certificate, None)
        return result.x if result.primal_residual <= self._monitor.options.tol else None

    def _by_qp(self, sub: Subproblem, method: str) -> Step | None:
        n, m, B = self._region.n, self._region.m, sub.B
        # Far out, the rounding of Ax can make dependent rows contradict each other.
        blur = self._slack_range(sub.x)[0]
        slack = (blur > _TIGHT * self._monitor.options.tol) * blur * self._region.row_norm
        limits = sub.lower[n:] - slack, sub.upper[n:] + slack, sub.lower[:n], sub.upper[:n]
        problem = Problem(B.P, sub.gradient, self._region.problem.A, *limits)
        if not np.isfinite(B.P.values).all():
            return None
        if B.term is not None:
            if not np.isfinite(B.term.inverse).all():
                return None
            if self._region.has_entries:
                problem = _lifted(problem, B.term)
            else:
                problem = problem._replace(P=_AsOperator(B))  # type: ignore[arg-type]
        y = np.r_[sub.y, np.zeros(len(problem.row_lb) - m)] if sub.y.any() else None
        result = self._solve_qp(
            problem, np.zeros(len(problem.q)), y, method, _TIGHT if self._is_near else _LOOSE
        )
        self.name = "barrier" if result.factorizations and method in ("auto", "barrier") else "qp"
        if not max(result.primal_residual, result.dual_residual, result.gap) <= _USABLE:
            return None
        assert result.active_bounds is not None and result.active_rows is not None
        self._faces.sides = np.concatenate([result.active_bounds[:n], result.active_rows[:m]])
        d, on_bounds = result.x[:n], (result.bound_multipliers * abs(result.active_bounds))[:n]
        return Step(d, np.concatenate([on_bounds, result.y[:m]]), B.times(d))

    def _solve_qp(
        self, problem: Problem, x: Vector, y: Vector | None, method: str, share: float
    ) -> Result:
        parent = self._monitor
        tol = max(share * parent.options.tol, 1e-12)
        monitor = parent.quiet_child(
            tol=tol, max_iter=_MOST_ITERATIONS, method=method, blocks=None, explore=False, starts=1
        )
        try:
            if self._region.has_entries:
                result = solve_in(self._workspace_for(problem, tol), x, y, monitor)
            else:
                result = solve_by_gradient(problem, x, y, monitor)
        finally:
            parent.factorizations += monitor.factorizations
            self._qp_work = monitor.work
        parent.check_clock()
        return result

    def _workspace_for(self, problem: Problem, tol: float) -> Workspace:
        """The last one keeps its ordering, if the patterns are the same."""
        if (workspace := self._workspace) is not None:
            old = workspace.problem
            if (
                tol == self._tol
                and same_pattern(old.P, problem.P)
                and same_pattern(old.A, problem.A)
            ):
                workspace.matrices_changed(problem, True)
                return workspace
        self._tol = tol
        self._workspace = Workspace(problem, tol, self._monitor.options.threads)
        return self._workspace


class _AsOperator:
    def __init__(self, B: Curvature) -> None:
        self.matvec, self.shape = B.times, (len(B.P.values),) * 2


def _within(sub: Subproblem, radius: float) -> Subproblem:
    reach = np.r_[np.full(len(sub.x), radius), np.full(len(sub.y), math.inf)]
    return sub._replace(lower=np.maximum(sub.lower, -reach), upper=np.minimum(sub.upper, reach))


def _lifted(problem: Problem, term: LowRank) -> Problem:
    """A sparse convex QP for B = D + U'U - V'V, with a further variable for each row of U and V.

    |Ud|² = |s|² with s = Ud, and -|Vd|² is the least value of |t|² - 2t'Vd.
    """
    n, root = len(problem.q), np.sqrt(problem.P.values)
    Q, R = np.linalg.qr((term.W / root).T)
    values, vectors = np.linalg.eigh(-R @ term.inverse @ R.T)
    values = values.clip(-1 + 1e-10)
    rows = (Q @ (vectors * np.sqrt(abs(values)))).T * root
    U, V = sp.csr_array(rows[values > 1e-8]), sp.csr_array(rows[values < -1e-8])
    ups, downs = sp.eye_array(U.shape[0]), sp.eye_array(V.shape[0])
    P = sp.block_diag([sp.block_array([[to_scipy(problem.P, n), -V.T], [-V, downs]]), ups])
    A = sp.vstack([to_scipy(problem.A, n), U])
    links = sp.vstack([sp.csr_array((len(problem.row_lb), U.shape[0])), -ups])
    A = sp.hstack([A, sp.csr_array((A.shape[0], V.shape[0])), links])
    zeros, free = np.zeros(U.shape[0]), np.full(U.shape[0] + V.shape[0], math.inf)
    return Problem(
        canonical(P),
        np.r_[problem.q, np.zeros(len(free))],
        canonical(A),
        np.r_[problem.row_lb, zeros],
        np.r_[problem.row_ub, zeros],
        np.r_[problem.lb, -free],
        np.r_[problem.ub, free],
    )
