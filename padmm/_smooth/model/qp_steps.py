"""The minimum of a model by the whole QP solver, for when the last face is no guide."""

import math

import numpy as np
import scipy.sparse as sp

from padmm._data.matrices import canonical, same_pattern, to_scipy
from padmm._data.result import Result, Status
from padmm._kernels.arrays import Problem, Vector
from padmm._kernels.problem.exactness import Active
from padmm._primal.face.low_rank import LowRank
from padmm._primal.workspace import Workspace
from padmm._run.endings import Proven
from padmm._run.monitor import Monitor
from padmm._smooth.model.matrix import Curvature, Step, Subproblem, diagonal
from padmm._smooth.region import Region, top
from padmm._strategy.matrix_free import solve_by_gradient
from padmm._strategy.solve import solve_in

ROUNDING = 1e-15  # of a row of length one, against the size of x
_MOST_ITERATIONS = 50_000  # of one QP
_TIGHT, _LOOSE = 0.01, 0.5  # of tol. Only a loose QP passes rows that barely miss.
_USABLE = 1e-3  # the error of a QP that is not quite solved


class QpSteps:
    """Of the last run, `work` is what it spent, `name` its primal step and `sides` its limits."""

    sides: Active

    def __init__(self, region: Region, monitor: Monitor) -> None:
        self._region, self._monitor = region, monitor
        self._workspace: Workspace | None = None
        self._tol = 0.0  # of the workspace
        self.work, self.name = 0.0, "qp"

    def nearest(self, x: Vector) -> Vector | None:
        """The feasible point nearest x. Raises Proven if there is none."""
        problem = self._region.problem._replace(P=diagonal(np.ones(len(x))), q=-x)
        result = self._run(problem, x, None, "auto", _LOOSE)
        if result.status is Status.INFEASIBLE:
            assert result.certificate is not None
            raise Proven(result.status, result.certificate, None)
        return result.x if result.primal_residual <= self._monitor.options.tol else None

    def solve(self, sub: Subproblem, method: str, tight: bool, radius: float) -> Step | None:
        """No variable moves further than `radius`."""
        n, m, B = self._region.n, self._region.m, sub.B
        if not np.isfinite(B.P.values).all() or (B.term and not np.isfinite(B.term.inverse).all()):
            return None
        problem = self._problem_of(sub, radius)
        y = np.r_[sub.y, np.zeros(len(problem.row_lb) - m)] if sub.y.any() else None
        result = self._run(
            problem, np.zeros(len(problem.q)), y, method, _TIGHT if tight else _LOOSE
        )
        self.name = "barrier" if result.factorizations and method in ("auto", "barrier") else "qp"
        if not max(result.primal_residual, result.dual_residual, result.gap) <= _USABLE:
            return None
        assert result.active_bounds is not None and result.active_rows is not None
        self.sides = np.concatenate([result.active_bounds[:n], result.active_rows[:m]])
        d, on_bounds = result.x[:n], (result.bound_multipliers * abs(result.active_bounds))[:n]
        force = B._replace(shift=None).times(d)  # the radius has taken the place of the shift
        return Step(d, np.concatenate([on_bounds, result.y[:m]]), force)

    def _problem_of(self, sub: Subproblem, radius: float) -> Problem:
        region, n, B = self._region, self._region.n, sub.B
        # Far out, the rounding of Ax can make dependent rows contradict each other.
        blur = ROUNDING * top(sub.x)
        slack = (blur > _TIGHT * self._monitor.options.tol) * blur * region.row_norm
        rows = sub.lower[n:] - slack, sub.upper[n:] + slack
        bounds = sub.lower[:n].clip(-radius), sub.upper[:n].clip(max=radius)
        problem = Problem(B.P, sub.gradient, region.problem.A, *rows, *bounds)
        if B.term is None:
            return problem
        if region.has_entries:
            return _lifted(problem, B.term)
        return problem._replace(P=_AsOperator(B))  # type: ignore[arg-type]

    def _run(
        self, problem: Problem, x: Vector, y: Vector | None, method: str, share: float
    ) -> Result:
        parent = self._monitor
        tol = max(share * parent.options.tol, 1e-12)
        monitor = parent.quiet_child(
            tol=tol, max_iter=_MOST_ITERATIONS, method=method, blocks=None, explore=False, starts=1
        )
        try:
            if self._region.has_entries:
                workspace = self._workspace_for(problem, tol)
                workspace.needs_both_tests = share == _TIGHT  # rows that barely miss never pass
                result = solve_in(workspace, x, y, monitor)
            else:
                result = solve_by_gradient(problem, x, y, monitor)
        finally:
            parent.factorizations += monitor.factorizations
            self.work = monitor.work
        parent.check_clock()
        return result

    def _workspace_for(self, problem: Problem, tol: float) -> Workspace:
        """The last one keeps its ordering, if the patterns are the same."""
        if (workspace := self._workspace) is not None and tol == self._tol:
            old = workspace.problem
            if same_pattern(old.P, problem.P) and same_pattern(old.A, problem.A):
                workspace.matrices_changed(problem, True)
                return workspace
        self._workspace, self._tol = Workspace(problem, tol, self._monitor.options.threads), tol
        return self._workspace


class _AsOperator:
    def __init__(self, B: Curvature) -> None:
        self.matvec, self.shape = B.times, (len(B.P.values),) * 2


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
