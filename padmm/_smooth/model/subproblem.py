"""The minimum of a model under the exact constraints: on the last face, or by the QP solver."""

import math

import numpy as np
import scipy.sparse as sp

from padmm._data.matrices import canonical, same_pattern, to_scipy
from padmm._data.result import Result, Status
from padmm._kernels.arrays import Problem, Vector
from padmm._primal.workspace import Workspace
from padmm._run.endings import Proven
from padmm._run.monitor import Monitor
from padmm._smooth.model.face_steps import FaceSteps, Step, Subproblem
from padmm._smooth.model.matrix import Curvature, diagonal
from padmm._smooth.region import Region
from padmm._strategy.matrix_free import solve_by_gradient
from padmm._strategy.solve import solve_in

_GUESSES, _HESSIAN_GUESSES = 20, 8  # of the face, before the QP solver takes over
_QUICK = 5e6  # work of a QP that costs no more than a few guesses in Python
_MOST_ITERATIONS = 50_000  # of one QP
_USABLE = 1e-3  # the error of a QP that is not quite solved
_LONGEST_REST = 8  # models for which failing face steps are left out


class Subsolver:
    """`name` says what found the last step.

    While it is `bold`, negative curvature goes to the barrier step, which finds lower minima but
    takes long steps. After that a proximal term makes the model convex.
    """

    def __init__(self, region: Region, monitor: Monitor) -> None:
        self._region, self._monitor = region, monitor
        self._faces = FaceSteps(region, monitor)
        self._workspace: Workspace | None = None
        self._failures = self._rest = 0
        self._qp_work = 0.0  # of the QP solver's last run
        self.name, self.bold = "face", True

    def solve(self, sub: Subproblem, radius: float, thorough: bool) -> Step | None:
        """A model that may be nonconvex is kept within `radius`. Raises LimitReached."""
        faces, method = self._faces, self._monitor.options.method
        self._rest = max(self._rest - 1, 0)
        usable = method == "auto" and faces.load(sub) and 3 * faces.price <= self._qp_work
        if usable and not (thorough or self._rest):
            # Where the barrier step was needed and is cheap, it will likely be needed again.
            hurry = self.name == "barrier" and self._qp_work < _QUICK and not sub.B.convex
            guesses = 2 if hurry else _GUESSES if sub.B.convex else _HESSIAN_GUESSES
            if (step := faces.solve(guesses, not self.bold)) is not None:
                self.name, self._failures = "face", 0
                return step
        step = None
        if not sub.B.convex:
            method = "barrier" if usable and faces.is_cheap else method
            step = self._by_qp(_within(sub, radius), method)
        if (step := step or self._by_qp(sub, method)) is None or not usable or self._rest:
            return step
        # The QP solver's answer is only as exact as its tolerance.
        faces.guess_from(step)
        guess = faces.side.copy()
        if (exact := faces.solve(2, False)) is not None:
            return exact
        faces.side = guess
        self._rest = self._failures = min(self._failures + sub.B.convex, _LONGEST_REST)
        return step

    def nearest(self, x: Vector) -> Vector | None:
        """The feasible point nearest x. Raises Proven if there is none."""
        problem = self._region.problem._replace(P=diagonal(np.ones(len(x))), q=-x)
        result = self._solve_qp(problem, x, None, "auto")
        if result.status is Status.INFEASIBLE:
            assert result.certificate is not None
            raise Proven(result.status, result.certificate, None)
        return result.x if result.primal_residual <= self._monitor.options.tol else None

    def _by_qp(self, sub: Subproblem, method: str) -> Step | None:
        n, m, B = self._region.n, self._region.m, sub.B
        limits = sub.lower[n:], sub.upper[n:], sub.lower[:n], sub.upper[:n]
        problem = Problem(B.P, sub.gradient, self._region.problem.A, *limits)
        if not (np.isfinite(B.P.values).all() and np.isfinite(B.inverse).all()):
            return None
        if len(B.W) and self._region.has_entries:
            problem = _lifted(problem, B)
        elif len(B.W):
            problem = problem._replace(P=_AsOperator(B))  # type: ignore[arg-type]
        y = np.r_[sub.y, np.zeros(len(problem.row_lb) - m)] if sub.y.any() else None
        result = self._solve_qp(problem, np.zeros(len(problem.q)), y, method)
        self.name = "barrier" if result.factorizations else "qp"
        if not max(result.primal_residual, result.dual_residual, result.gap) <= _USABLE:
            return None
        d = result.x[:n]
        return Step(d, result.y[:m], float(d @ B.times(d)))

    def _solve_qp(self, problem: Problem, x: Vector, y: Vector | None, method: str) -> Result:
        parent = self._monitor
        tol = max(0.01 * parent.options.tol, 1e-12)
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
            if same_pattern(old.P, problem.P) and same_pattern(old.A, problem.A):
                workspace.matrices_changed(problem, True)
                return workspace
        self._workspace = Workspace(problem, tol, self._monitor.options.threads)
        return self._workspace


class _AsOperator:
    def __init__(self, B: Curvature) -> None:
        self.matvec, self.shape = B.times, (B.W.shape[1],) * 2


def _within(sub: Subproblem, radius: float) -> Subproblem:
    reach = np.r_[np.full(len(sub.x), radius), np.full(len(sub.y), math.inf)]
    return sub._replace(lower=np.maximum(sub.lower, -reach), upper=np.minimum(sub.upper, reach))


def _lifted(problem: Problem, B: Curvature) -> Problem:
    """A sparse convex QP for B = D + U'U - V'V, with a further variable for each row of U and V.

    |Ud|² = |s|² with s = Ud, and -|Vd|² is the least value of |t|² - 2t'Vd.
    """
    n, root = len(problem.q), np.sqrt(B.P.values)
    Q, R = np.linalg.qr((B.W / root).T)
    values, vectors = np.linalg.eigh(-R @ B.inverse @ R.T)
    values = values.clip(-1 + 1e-10)
    rows = (Q @ (vectors * np.sqrt(abs(values)))).T * root
    U, V = sp.csr_array(rows[values > 1e-8]), sp.csr_array(rows[values < -1e-8])
    ups, downs = sp.eye_array(U.shape[0]), sp.eye_array(V.shape[0])
    P = sp.block_diag([sp.block_array([[to_scipy(B.P, n), -V.T], [-V, downs]]), ups])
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
