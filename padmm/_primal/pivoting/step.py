"""Rounds of pivots, each on a new factor and on the variables that are likely to move."""

import numpy as np
import scipy.sparse as sp

from padmm._data.matrices import to_scipy
from padmm._kernels.arrays import RUNNING, SOLVED, Flags, Vector
from padmm._linalg.basis import MOST_EXCHANGES, Basis, TooDear
from padmm._linalg.products import inner_product
from padmm._primal.pivoting.edges import Edges
from padmm._primal.pivoting.narrowed import likely_to_move
from padmm._primal.protocol import PrimalStep, Start
from padmm._primal.walk.polytope import Constraints
from padmm._primal.workspace import Workspace
from padmm._run.monitor import Monitor

_CANDIDATES = 0.1  # variables on a bound that take part in a round, for each row
_MOST_LOOSE, _MOST_MOVES = 150, 10 * MOST_EXCHANGES
_FACTOR_SHARE = 0.05  # of a turn's work may go to one factorization
_FEASIBLE = 1e-10  # a smaller residual is left to the face step
_TOLL_GROWTH = 1.02  # with each move
_MOST_TOLL = 1e8
_MOST_IDLE = 3  # rounds


def pivoting_price(workspace: Workspace, free: int, held: int, missing: int) -> float:
    """A guess, from the free variables, the held rows, and the variables known to be misplaced."""
    rows = len(workspace.problem.row_lb)
    return (10 * abs(free - held) + 100 * missing + 0.01 * rows) * (3e5 + 250 * rows)


class Pivoting(PrimalStep):
    """The start's residual becomes a column of A, whose variable a rising toll drives to zero."""

    name = "pivot"

    def __init__(self, workspace: Workspace, monitor: Monitor) -> None:
        super().__init__(workspace.model, workspace.kkt)
        self._workspace = workspace
        self._constraints = constraints = Constraints(problem := workspace.model.scaled)
        self._region = region = constraints.polytope
        size, slacks = len(region.lb), (0, len(region.lb) - len(problem.q))
        self._P = to_scipy(
            problem.P._replace(starts=np.pad(problem.P.starts, slacks, "edge")), size
        )
        self._q, self._At = np.pad(problem.q, slacks), to_scipy(region.At, len(region.b))
        self._ranges = self._At[constraints.n :].indices  # the row of each slack
        unit = workspace.model.column_scale * (self.kkt.unit * workspace.model.cost_scale)
        self._unit = np.pad(unit, slacks, constant_values=unit.min())

    def start(self, start: Start) -> None:
        constraints, region = self._constraints, self._region
        self.x, self.y, self._point = start.x, start.y, constraints.with_slacks(start.x)
        self._y = self._first_y = start.y / constraints.row_scale
        # A row with a multiplier is held, whichever side of its limit the sweep has left it on.
        slack, y = self._point[constraints.n :], self._y[self._ranges]
        limit = np.where(y > 0, region.ub[constraints.n :], region.lb[constraints.n :])
        slack[:] = np.where((y != 0) & np.isfinite(limit), limit, slack)
        self._basic = np.zeros(len(self._point), bool)
        slope = self._P @ self._point + self._q + self._At @ self._y
        self._toll = float(abs(slope[self._is_free()]).sum() / len(self._y)) + self.tol
        self._lowest, self._idle = np.inf, 0

    def run(self, monitor: Monitor, work: float) -> int:
        """A stall says nothing of the problem, so it only makes the step hopeless."""
        stop = monitor.work + work
        while not self.hopeless and monitor.work < stop:
            try:
                with np.errstate(over="ignore", invalid="ignore"):
                    self._round(monitor, _FACTOR_SHARE * work)
            except (TooDear, OverflowError, np.linalg.LinAlgError):
                self.hopeless = True
                break
            self.x = self._constraints.without_slacks(self._point)
            self.y = self._y * self._constraints.row_scale
            point = self.look()
            if monitor.report_due():
                monitor.report(point, self.name)
            if point.error <= self.tol:
                return SOLVED
            if point.primal <= self.tol:
                self._idle = 0 if point.objective < self._lowest else self._idle + 1
                self._lowest = min(self._lowest, point.objective)
            self.hopeless |= self._idle >= _MOST_IDLE or self._toll > _MOST_TOLL
        return RUNNING

    def _is_free(self) -> Flags:
        return (self._region.lb < self._point) & (self._point < self._region.ub)

    def _round(self, monitor: Monitor, factor_work: float) -> None:
        region, x, m = self._region, self._point, len(self._y)
        monitor.work += 10 * self._workspace.pass_work
        inside = np.flatnonzero(self._is_free() | self._basic)
        basis = Basis(sp.csr_array(self._At[inside].T), monitor, factor_work)
        gradient, residual = self._P @ x + self._q, region.b - self._At.T @ x
        slope = gradient + self._At @ self._y
        others = likely_to_move(x, slope, region.lb, region.ub, _CANDIDATES * m)
        others[inside] = False
        members = np.concatenate([inside, np.flatnonzero(others)])

        # After the members come the basis's unit columns, fixed at zero, and the residual's.
        is_unit = basis.columns >= len(inside)
        units = sp.eye_array(m, format="csr")[basis.columns[is_unit] - len(inside)]
        basis.columns[is_unit] = len(members) + np.arange(count := units.shape[0])
        missing = float(abs(residual).sum()) * (abs(residual).max() > _FEASIBLE)
        column = residual / missing if missing else np.zeros(m)
        At = sp.vstack([self._At[members], units, sp.csr_array(column[None])], format="csr")
        P = self._P[members][:, members].sorted_indices()
        P.resize(At.shape[0], At.shape[0])

        def padded(v: Vector, last: float) -> Vector:
            return np.concatenate([v[members], np.zeros(count), [last]])

        cost = self._toll - inner_product(self._first_y, column)
        bounds = padded(region.lb, 0.0), padded(region.ub, missing)
        edges = Edges(P, At, bounds, padded(x, missing), padded(gradient, cost), basis)
        least = 0.1 * self.tol * padded(self._unit + abs(gradient), 0.0)
        optimal = self._pivot(edges, basis, bounds[1], least, monitor)
        x[members], self._y = edges.x[: len(members)], edges.multipliers(edges.gradient)
        if optimal:
            slope = self._P @ x + self._q + self._At @ self._y
            edges.refine(region.b - self._At.T @ x, padded(slope, 0.0))
            x[members] = edges.x[: len(members)]
            self._y += edges.multipliers(edges.gradient)
        self._basic[:] = False
        self._basic[members[basis.columns[basis.columns < len(members)]]] = True
        self._y[self._ranges[self._basic[self._constraints.n :]]] = 0.0  # not even rounding

    def _pivot(
        self, edges: Edges, basis: Basis, ub: Vector, least: Vector, monitor: Monitor
    ) -> bool:
        """Whether the members become optimal before the factor is due again."""
        at_rest = True
        for _ in range(min(_MOST_MOVES, monitor.iterations_left())):
            monitor.check_clock()
            optimal = at_rest and not edges.loosen(least)
            ub[-1] *= edges.x[-1] > 0  # once the residual is gone, it stays so
            if ub[-1] and at_rest:
                rise = self._toll * (1.0 if optimal else _TOLL_GROWTH - 1)
                self._toll, edges.gradient[-1] = self._toll + rise, edges.gradient[-1] + rise
            elif optimal:
                return True
            at_rest = edges.descend()
            monitor.nit, monitor.work, edges.work = monitor.nit + 1, monitor.work + edges.work, 0.0
            self.hopeless = len(edges.loose) > _MOST_LOOSE or self._toll > _MOST_TOLL
            if basis.exchanges == MOST_EXCHANGES or self.hopeless:
                break
        return False
