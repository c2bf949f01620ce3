"""Shortcuts for convex re-solves. Each says whether the judge accepted its point.

They give up early and prove nothing about a problem: the general method is always behind them.
"""

import numpy as np

from padmm._data.memory import fits
from padmm._kernels.arrays import Vector
from padmm._kernels.face.working_set import Guess, restrict, revise
from padmm._linalg.factorization import (
    factorize,
    new_factor,
    solve_in_place,
)
from padmm._linalg.kkt import Plan, kkt_matrix
from padmm._primal.workspace import Workspace
from padmm._run.monitor import Monitor

_MARGIN = 1e-3  # a limit is crossed from this share of the tolerance on

_REGULAR = 1e-8  # the proximal weight, and the inverse of the penalty
_ROUNDING = 1e-10  # P counts as convex if this shift makes it definite
_MOST_STEPS = 40
_PATIENCE = 3  # steps without a better guess, after which limits are added before any is dropped


class SparseShortcut:
    """Newton steps on a working set. The factor is kept for as long as the set stays the same."""

    def __init__(self, workspace: Workspace, plan: Plan, monitor: Monitor) -> None:
        model = workspace.model
        matrix, diagonal, _ = kkt_matrix(model.scaled.P, model.scaled.A, model.At)
        self._n, size = len(model.column_scale), len(diagonal)
        matrix.values[matrix.starts[:-1]] = diagonal
        self._guess = Guess(matrix, *np.zeros((4, size)))
        self._factor, self._values = new_factor(plan.analysis), np.empty(len(matrix.values))
        self._signs = np.where(np.arange(size) < self._n, 1.0, -1.0)
        self._factored: Vector | None = None  # the sides that the factor belongs to
        self._solve_work = plan.solve_work
        self.applies = workspace.convexity.proven or self._is_convex(monitor)

    def _is_convex(self, monitor: Monitor) -> bool:
        convex = self._factorize(monitor, _ROUNDING)  # with nothing held, this is P alone
        self._factored = None
        return convex

    def _factorize(self, monitor: Monitor, regular: float) -> bool:
        self._factored = None
        restrict(self._guess, self._n, regular, self._values)
        surplus = factorize(self._factor, self._values, self._signs, 0.0, monitor)
        self._factored = self._guess.side != 0
        return not surplus

    def start(self, workspace: Workspace, x: Vector, y: Vector) -> None:
        """Hold each limit whose multiplier outweighs the distance to it."""
        model, guess, n = workspace.model, self._guess, self._n
        scaled, start = model.scaled, workspace.start_at(x, y)
        point = workspace.measure(x, y)
        bound = point.bound_multipliers * model.column_scale * model.cost_scale
        multiplier = np.concatenate([bound, start.y])
        value = np.concatenate([start.x, workspace.judge.products.Ax * model.row_scale])
        upper, lower = np.r_[scaled.ub, scaled.row_ub], np.r_[scaled.lb, scaled.row_lb]
        room = np.where(multiplier > 0, upper - value, value - lower)
        guess.side[:] = np.sign(multiplier) * (abs(multiplier) > room)
        guess.point[:n], guess.point[n:] = start.x, start.y

    def solve(self, workspace: Workspace, monitor: Monitor, work: float) -> bool:
        guess, n, tol = self._guess, self._n, workspace.judge.tol
        scaled, margin = workspace.model.scaled, _MARGIN * tol
        guess.step.fill(0.0)
        revise(scaled, guess, margin, False, False)
        fewest, idle, crossed = len(guess.side) + 1, 0, 0
        for _ in range(min(_MOST_STEPS, monitor.options.max_iter - monitor.nit)):
            monitor.check_clock()
            if self._factored is None or (self._factored != (guess.side != 0)).any():
                self._factorize(monitor, _REGULAR)
            solve_in_place(self._factor, guess.step)
            monitor.nit += 1
            monitor.work += self._solve_work
            careful = idle >= _PATIENCE
            crossed, pulling = revise(scaled, guess, margin, True, not careful)
            if careful and pulling and not crossed:
                guess.step.fill(0.0)
                revise(scaled, guess, margin, False, True)
            if not (wrong := crossed + pulling):
                if workspace.measure_scaled(guess.point[:n], guess.point[n:]) <= tol:
                    return True
            elif wrong < fewest:
                fewest = wrong
            else:
                idle += 1
            if monitor.work > work:
                break
        return False


def sparse_shortcut(workspace: Workspace, monitor: Monitor, work: float) -> SparseShortcut | None:
    """None unless P is convex and a few factorizations cost less than `work`."""
    if workspace.convexity.concavity > 0:
        return None
    workspace.pricing.ask(workspace.model, monitor, work / 4)
    plan = workspace.pricing.plan
    if plan is None or plan.analysis.work > work / 4 or not fits(plan.bytes):
        return None
    shortcut = SparseShortcut(workspace, plan, monitor)
    return shortcut if shortcut.applies else None
