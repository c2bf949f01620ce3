"""What `minimize` asks of the whole QP solver: feasible points, and a stubborn model's minimum."""

import math

import numpy as np
import scipy.sparse as sp

from padmm._data.matrices import canonical, same_pattern, to_scipy
from padmm._data.result import Result, Status
from padmm._kernels.arrays import Csr, Problem, Vector
from padmm._primal.workspace import Workspace
from padmm._run.endings import Proven
from padmm._run.monitor import Monitor
from padmm._smooth.model.matrix import Step, compressed, diagonal, times
from padmm._smooth.region import Region, top
from padmm._strategy.matrix_free import solve_by_gradient
from padmm._strategy.solve import solve_in

ROUNDING = 1e-15  # of a row of length one, against the size of x
_MOST_ITERATIONS = 50_000  # of one QP
_TIGHT, _LOOSE = 0.01, 0.5  # of tol. Only a loose QP passes rows that barely miss.
_NEAR = 1e4  # times the largest miss: a limit further off plays no part in a contradiction
_SLACK = 1.5  # times the least that would do, so that the eased rows leave some room
_MOST_FITS = 6
_USABLE = 1e-3  # the error of a QP that is not quite solved


class QpSteps:
    """`name` is the primal step of the last model."""

    def __init__(self, region: Region, monitor: Monitor) -> None:
        self._region, self._monitor = region, monitor
        self._workspace: Workspace | None = None
        self._tol = 0.0  # of the workspace
        self.name = "qp"

    def nearest(self, x: Vector) -> Vector | None:
        """The feasible point nearest x. Raises Proven if there is none."""
        problem = self._region.problem._replace(P=diagonal(np.ones(len(x))), q=-x)
        result = self._run(problem, x, None, "auto", _LOOSE)
        if result.status is Status.INFEASIBLE:
            assert result.certificate is not None
            raise Proven(result.status, result.certificate, None)
        return result.x if result.primal_residual <= self._monitor.options.tol else None

    def eased(self, x: Vector) -> Region | None:
        """With the least slack for rows that contradict each other within tol, if any do."""
        region, given, size = self._region, self._region.problem, top(x)
        for _ in range(_MOST_FITS):
            miss = top(region.violation(x) / region.row_sizes)
            if miss <= 100 * ROUNDING * top(x):
                return None
            x, misses = self._least_misses(x, miss)
            if top(misses / region.row_sizes) > 0.01 * miss:
                break
        slack = _SLACK * misses * (abs(misses / region.row_sizes) > 1e-5 * miss)
        scale = np.minimum(region.row_sizes * max(size, top(x)), 1.0) + abs(region.times(x))
        if (abs(slack) > self._monitor.options.tol * scale).any():
            return None
        lower, upper = given.row_lb + slack.clip(max=0), given.row_ub + slack.clip(0)
        return Region(given._replace(row_lb=lower, row_ub=upper), self._monitor.options)

    def _least_misses(self, x: Vector, unit: float) -> tuple[Vector, Vector]:
        """min |e|² with Ax - e within the limits, by a move from x in this unit. Returns x, e."""
        region, n, m, norms = self._region, self._region.n, self._region.m, self._region.row_sizes
        rooms = (room / (unit * np.r_[np.ones(n), norms]) for room in region.room(x))
        lower, upper = (np.where(abs(v) < _NEAR, v, np.copysign(math.inf, v)) for v in rooms)
        rows = sp.diags_array(1 / norms) @ to_scipy(region.problem.A, n)
        A, free = canonical(sp.hstack([rows, -sp.eye_array(m)])), np.full(m, math.inf)
        P, zeros = diagonal(np.r_[np.full(n, _NEAR**-2), np.ones(m)]), np.zeros(n + m)
        bounds = np.r_[lower[:n], -free], np.r_[upper[:n], free]
        problem = Problem(P, zeros, A, lower[n:], upper[n:], *bounds)
        found = unit * self._run(problem, zeros, None, "auto", _TIGHT).x
        return region.moved(x, found[:n]), norms * found[n:]

    def solve(self, B: Csr | Vector, x: Vector, vectors: Vector, y: Vector) -> Step | None:
        """min g'd + d'Bd/2 for a step d from x. `vectors` is [g, lower, upper]."""
        region, n, options = self._region, len(x), self._monitor.options
        if not (isinstance(B, Csr) or np.isfinite(B).all()):
            return None
        # Far out, the rounding of Ax can make dependent rows contradict each other.
        blur, (lower, upper) = ROUNDING * top(x), vectors[n:].reshape(2, -1)
        slack = (blur > _TIGHT * options.tol) * blur * region.row_norm
        limits = lower[n:] - slack, upper[n:] + slack, lower[:n], upper[:n]
        problem = Problem(compressed(B), vectors[:n], region.problem.A, *limits)
        near = top(np.maximum(lower, -upper).clip(0)) <= options.tol
        guess, share = y if y.any() else None, _TIGHT if near else _LOOSE
        result = self._run(problem, np.zeros(n), guess, options.method, share)
        self.name = (
            "barrier" if result.factorizations and options.method in ("auto", "barrier") else "qp"
        )
        if not max(result.primal_residual, result.dual_residual, result.gap) <= _USABLE:
            return None
        assert result.active_bounds is not None
        on_bounds = result.bound_multipliers * abs(result.active_bounds)
        return Step(result.x, np.concatenate([on_bounds, result.y]), times(B, result.x))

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
