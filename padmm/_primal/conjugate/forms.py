"""Two ways to state a scaled QP as a function with kinks, for `_kernels/conjugate/state.py`."""

from typing import Protocol

import numpy as np

from padmm._data.matrices import from_scipy, to_scipy
from padmm._kernels.arrays import Flags, Vector, empty_csr
from padmm._kernels.conjugate.state import Function, Path
from padmm._kernels.sparse import transpose
from padmm._linalg.products import inner_product, product, rescaled, row_lengths
from padmm._primal.walk.polytope import Constraints, has_few_rows
from padmm._primal.workspace import Workspace

# Γ times a row's squared length, over the unknowns that move and in their steps:
_SOFTEST, _STIFFEST = 0.3, 20.0
_CONCAVE_ROWS = 4
_LEAST_MOVING = 1e-6  # of that length over all unknowns


class Form(Protocol):
    function: Function
    steps: Vector  # the diagonal preconditioner

    def unknowns(self, x: Vector, y: Vector) -> Vector: ...

    def terms(self, v: Vector) -> Vector:
        """t"""

    def adapt(self, path: Path, size: float) -> None:
        """After every few iterations. `size` is the slope's squared length."""

    def point(self, path: Path) -> tuple[Vector, Vector]:
        """x and y"""


def form_for(workspace: Workspace) -> type["Primal | Dual"] | None:
    if Dual.applies(workspace):
        return Dual
    n, m = len(workspace.problem.q), len(workspace.problem.row_lb)
    # With p = 0, a concave f and many rows make the dual steps oscillate.
    few = m <= _CONCAVE_ROWS if workspace.convexity.whole_concavity else has_few_rows(n, m)
    return Primal if few else None


class Primal(Form):
    """K itself with p = 0, as a function of x and the slacks. Then t = (y + Γ(Ax - s)) / √Γ."""

    def __init__(self, workspace: Workspace) -> None:
        problem, convexity = workspace.model.scaled, workspace.convexity
        self._constraints = Constraints(problem)
        self._region = region = self._constraints.polytope
        size, m = len(region.lb), len(region.b)
        slacks = (0, size - len(problem.q))
        curvature = np.maximum(abs(convexity.diagonal), 1e-2 * convexity.row_sum)
        self.steps = np.pad(1 / np.where(curvature > 0, curvature, 1.0), slacks, constant_values=1)
        self._squares = region.A._replace(values=region.A.values**2)
        self._least = _LEAST_MOVING * product(self._squares, self.steps) + 1e-100
        self._root, self._y, self._penalty = np.ones(m), np.zeros(m), _SOFTEST
        self.function = Function(
            problem.P._replace(starts=np.pad(problem.P.starts, slacks, "edge")),
            region.A._replace(values=region.A.values.copy()),
            region.At._replace(values=region.At.values.copy()),
            np.full(m, -np.inf),
            np.full(m, np.inf),
            region.lb,
            region.ub,
            np.full(size, -np.inf),
            np.pad(problem.q, slacks),
            np.full(size, np.inf),
        )

    def unknowns(self, x: Vector, y: Vector) -> Vector:
        self._y = y / self._constraints.row_scale
        self._weigh_rows(np.ones(len(self.steps), bool))
        return self._constraints.with_slacks(x)

    def terms(self, v: Vector) -> Vector:
        return self._y / self._root + self._root * (product(self._region.A, v) - self._region.b)

    def adapt(self, path: Path, size: float) -> None:
        """The dual step. Γ rises while that step disturbs more than the iteration has left."""
        if len(self._y):
            jump = path.w - self._y / self._root
            factor = 2.0 if self._penalty * inner_product(jump, jump) > size else 0.8
            self._penalty = min(max(factor * self._penalty, _SOFTEST), _STIFFEST)
            self._y = self._root * path.w
            self._weigh_rows(~path.stuck)
            path.t[:] = path.w[:] = self.terms(path.v)

    def _weigh_rows(self, moving: Flags) -> None:
        root = np.sqrt(self._penalty / (product(self._squares, self.steps * moving) + self._least))
        root = np.minimum(root, 2 * self._root)
        if (abs(root / self._root - 1) > 0.3).any():
            self._root, A, At = root, self._region.A, self._region.At
            np.multiply(A.values, root.repeat(row_lengths(A)), out=self.function.B.values)
            np.multiply(At.values, root[At.columns], out=self.function.Bt.values)

    def point(self, path: Path) -> tuple[Vector, Vector]:
        constraints = self._constraints
        return constraints.without_slacks(path.v), self._root * path.w * constraints.row_scale


class Dual(Form):
    """Minus the dual function, where P is diagonal. Then t = (q + A'y) / √P, and w = -√P x.

    A variable with no curvature must be the only such one in its only row. It gives that row's
    multiplier a kink at the variable's price, beside the kink at zero of an inequality.
    """

    @staticmethod
    def applies(workspace: Workspace) -> bool:
        model, diagonal = workspace.model, workspace.convexity.diagonal
        if not len(model.row_scale) or (diagonal != workspace.convexity.row_sum).any():
            return False
        linear, starts = diagonal == 0, model.At.starts
        if (np.diff(starts)[linear] != 1).any():
            return False
        entries = starts[:-1][linear]
        alone = np.bincount(model.At.columns[entries]).max(initial=0) <= 1
        return bool(alone and model.At.values[entries].all() and not linear.all())

    def __init__(self, workspace: Workspace) -> None:
        model, diagonal = workspace.model, workspace.convexity.diagonal
        self._problem = problem = model.scaled
        m, self._curved = len(problem.row_lb), diagonal > 0
        self._root = root = np.sqrt(diagonal[self._curved])
        entries = model.At.starts[:-1][~self._curved]
        self._rows, self._entries = model.At.columns[entries], model.At.values[entries]
        B = from_scipy(to_scipy(model.At, m)[np.flatnonzero(self._curved)])
        Bt = transpose(B := rescaled(B, 1 / root, np.ones(m)), m)
        squares = product(Bt._replace(values=Bt.values**2), np.ones(len(root)))
        self.steps = 1 / np.where(squares > 0, squares, 1.0)
        limits = -root * problem.ub[self._curved], -root * problem.lb[self._curved]
        self.function = Function(empty_csr(m), B, Bt, *limits, *self._kinks())

    def _kinks(self) -> tuple[Vector, Vector, Vector, Vector, Vector]:
        """The slope of h is the row's limit, less what its linear variable adds to the row."""
        problem, linear, rows = self._problem, ~self._curved, self._rows
        lower, upper = problem.row_lb, problem.row_ub
        least, most, price = np.zeros((3, len(lower)))
        ends = self._entries * problem.lb[linear], self._entries * problem.ub[linear]
        least[rows], most[rows] = np.minimum(*ends), np.maximum(*ends)
        price[rows] = -problem.q[linear] / self._entries
        price, zero = np.where(least < most, price, np.inf), np.where(lower < upper, 0.0, np.inf)
        with np.errstate(invalid="ignore"):  # inf - inf: no multiplier will do, and F is NaN
            between = np.where(zero < price, upper - most, lower - least)
        return (
            np.minimum(zero, price),
            np.maximum(zero, price),
            lower - most,
            between,
            upper - least,
        )

    def unknowns(self, x: Vector, y: Vector) -> Vector:
        F = self.function
        floor = np.where(F.slope_below == -np.inf, F.first_kink, -np.inf)
        floor = np.where(F.slope_between == -np.inf, F.last_kink, floor)
        ceiling = np.where(F.slope_above == np.inf, F.last_kink, np.inf)
        return y.clip(floor, np.where(F.slope_between == np.inf, F.first_kink, ceiling))

    def terms(self, v: Vector) -> Vector:
        return self._problem.q[self._curved] / self._root + product(self.function.B, v)

    def point(self, path: Path) -> tuple[Vector, Vector]:
        problem, F, y = self._problem, self.function, path.v.copy()
        x, curved = np.zeros(len(problem.q)), self._curved
        on_bounds = [path.w == F.lower, path.w == F.upper]
        x[curved] = np.select(
            on_bounds, [problem.ub[curved], problem.lb[curved]], -path.w / self._root
        )
        if len(rows := self._rows):
            x[~curved] = self._linear_variables(-product(F.Bt, path.w)[rows], y[rows])
        return x, y

    def _linear_variables(self, others: Vector, y: Vector) -> Vector:
        """At its price one takes up its row's residual. Elsewhere it is on a bound."""
        problem, linear, entries = self._problem, ~self._curved, self._entries
        lb, ub = problem.lb[linear], problem.ub[linear]
        lower, upper = problem.row_lb[self._rows], problem.row_ub[self._rows]
        slack = (others + entries * np.clip(0.0, lb, ub)).clip(lower, upper)
        slack = np.select([y < 0, y > 0], [lower, upper], slack)
        cost = (y + problem.q[linear] / entries) * entries
        return np.select([cost > 0, cost < 0], [lb, ub], ((slack - others) / entries).clip(lb, ub))
