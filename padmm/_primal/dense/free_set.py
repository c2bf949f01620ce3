"""The primal active-set method for a large dense P with few rows.

It is the method's own outer loop with an exact primal step: each round minimises the augmented
Lagrangian over the box, and takes a dual step. The penalty is so large that few rounds reach
rounding. A face of many variables is first guessed by sweeps, and factorized by LAPACK.
"""

import numpy as np

from padmm._checks.kkt_check import KKTCheck
from padmm._data.matrices import to_scipy
from padmm._data.point import Point
from padmm._kernels.arrays import Csr, Problem, Vector, empty_csr
from padmm._kernels.dense.free_set import (
    DAMPING,
    GOING,
    INDEFINITE,
    PAUSED,
    Box,
    ReducedHessian,
    descend,
    sweep,
)
from padmm._kernels.dense.wide import add_products
from padmm._kernels.problem.exactness import ROUNDING
from padmm._kernels.problem.residuals import Products, compute_products
from padmm._primal.dense.hessian import DenseHessian, cholesky
from padmm._run.monitor import Monitor

_PENALTY, _SWEEP_PENALTY = 1e6, 0.03  # against the curvature along a row, and of one variable
_CROWDED = 100  # free variables, beyond which sweeps find the face sooner than single changes
_MOST_SWEEPS, _MOST_ROUNDS = 100, 12
_LEAST_WORK = 1e8  # multiplications that the changes may always take
_FAR = 1e5  # from this size of x on, the rounding of Px may matter
_CLEAR = 1e-9  # a multiplier from this share of its terms on holds its limit for certain


class _DenseCheck(KKTCheck):
    """In its `problem` each row of P is only that row's largest entry."""

    def __init__(self, hessian: DenseHessian, problem: Problem, tol: float) -> None:
        n, self._P = len(problem.q), hessian.P
        tops = Csr(np.arange(n + 1, dtype=np.uint64), np.arange(n, dtype=np.uint32), hessian.tops)
        super().__init__(problem._replace(P=tops), tol)
        self._rows = problem._replace(P=empty_csr(n))

    def products_at(self, x: Vector, y: Vector) -> Products:
        compute_products(self._rows, x, y, self.products)
        add_products(self._P, x, self.products)
        return self.products


class PrimalActiveSet:
    """One solve. Of `problem.P` nothing is read."""

    def __init__(self, hessian: DenseHessian, problem: Problem, monitor: Monitor) -> None:
        n, m = len(problem.q), len(problem.row_lb)
        self._hessian, self._monitor, self._n = hessian, monitor, n
        self._problem, self._kkt = problem, _DenseCheck(hessian, problem, monitor.options.tol)
        self._columns = np.vstack([to_scipy(problem.A, n).toarray().T, -np.eye(m)])
        squares = (1 / hessian.diagonal) @ self._columns[:n] ** 2
        self._lengths = np.sqrt(np.where(squares > 0, squares, 1.0))
        self._weights = np.r_[hessian.diagonal**-0.5, self._lengths]
        self._lower, self._upper = (
            np.r_[problem.lb, problem.row_lb],
            np.r_[problem.ub, problem.row_ub],
        )
        self._v, self._y = np.zeros(n + m), np.zeros(m)
        size = n + m
        self._face = ReducedHessian(
            np.zeros(size + 1, np.int64), np.empty((size, size)), *np.zeros((6, size))
        )
        self._work, self._penalty = 0.0, _PENALTY
        self._most_nit = min(monitor.options.max_iter, monitor.nit + 4 * size)

    def solve(self, x0: Vector | None, y0: Vector | None) -> Point | None:
        """The last point if it is within tol. Raises LimitReached."""
        n = self._n
        self._monitor.nit += min(1, self._monitor.iterations_left())
        self._v[:n] = np.clip(0.0 if x0 is None else x0, self._lower[:n], self._upper[:n])
        self._y[:] = 0.0 if y0 is None else y0
        self._v[n:] = np.select(
            [self._y > 0, self._y < 0], [self._upper[n:], self._lower[n:]], np.nan
        )
        point, guessed, factored, violation = self.measure(), y0 is not None, False, np.inf
        for _ in range(_MOST_ROUNDS):
            if not guessed and self._inside().sum() > _CROWDED:
                self._sweep()
                guessed, factored = True, False
            box = self._box(self._penalty)
            factored = factored or self._factorize(box)
            if not (factored and self._descend(box, np.inf if guessed else _CROWDED)):
                return None
            point = self._take_dual_step(box, self._penalty)
            if self._monitor.report_due():
                self._monitor.report(point, "face")
            if not guessed and self._face.members[-1] > _CROWDED:
                continue
            if point.exact or self._penalty > 1e4 * _PENALTY:
                break
            if point.primal > max(0.1 * violation, 1e-10):  # the multipliers have far to go
                self._penalty, factored = 100 * self._penalty, False
            violation = point.primal
        if point.exact and abs(point.x).max() > _FAR:
            point = self._refined() or self.measure()
        return point if point.error <= self._kkt.tol else None

    def _refined(self) -> Point | None:
        """One more round, from a gradient in extended precision where the platform has it."""
        n, box = self._n, self._box(self._penalty)
        Px = np.einsum("ij,j", self._hessian.P, self._v[:n], dtype=np.longdouble)
        box.slope[:n] = Px + self._problem.q
        return self._take_dual_step(box, self._penalty) if self._descend(box, np.inf) else None

    def with_doubt(self, point: Point) -> Point:
        """At the last point: how far the rounding of the gradient's terms could move x."""
        from scipy.linalg import cho_solve

        face, kkt = self._face, self._kkt
        free = face.members[: face.members[-1]]
        terms = np.r_[kkt.products.column_terms + abs(self._problem.q), 0 * self._y][free]
        noise = 1.1e-16 * terms * np.random.default_rng(0).choice([-1.0, 1.0], len(free))
        if len(free):
            factor = (face.L[: len(free), : len(free)].T, False)
            move = abs(cho_solve(factor, noise, check_finite=False)) * (free < self._n)
            return kkt.doubting(point, float(move.max()))
        return point

    def second_order(self, point: Point) -> str | None:
        """What rules out a saddle at the last point, which is exact, if anything does.

        The factor shows P convex on the face. That is enough unless a limit could give way.
        """
        columns = self._columns[: self._n]
        terms = self._kkt.products.column_terms + abs(self._problem.q)
        pulls = abs(self._y) * (abs(columns) / np.maximum(terms, 1e-300)[:, None]).max(axis=0)
        clear = np.r_[abs(point.bound_multipliers) > _CLEAR * terms, pulls > _CLEAR]
        factored, held = self._face.weight < 0, clear | (self._lower == self._upper)
        if self._penalty == _PENALTY and (held | factored).all():
            return "inertia" if len(self._y) else "convex"
        return "convex" if self._hessian.is_convex_on((factored | ~held)[: self._n]) else None

    def _take_dual_step(self, box: Box, penalty: float) -> Point:
        y = box.u * np.sqrt(penalty) / self._lengths
        self._y[:] = np.where(self._inside()[self._n :], 0.0, y)
        return self.measure()

    def _inside(self) -> Vector:
        return (self._lower < self._v) & (self._v < self._upper)

    def measure(self) -> Point:
        """Judge the iterate. A slack that is not on a limit follows its row."""
        problem, n = self._problem, self._n
        point = self._kkt.measure(self._v[:n].copy(), self._y.copy())
        lower, upper, slacks = problem.row_lb, problem.row_ub, self._v[n:]
        held = ((slacks == lower) | (slacks == upper)) & np.isfinite(slacks)
        slacks[:] = np.where(held, slacks, point.row_values.clip(lower, upper))
        return point

    def _box(self, penalty: float) -> Box:
        """The augmented Lagrangian at the point that was measured last."""
        products, roots = self._kkt.products, np.sqrt(penalty) / self._lengths
        residual = products.Ax - self._v[self._n :]
        residual *= roots * (abs(residual) > 0.05 * ROUNDING * products.row_terms)
        slope = np.r_[products.Px + self._problem.q, 0 * roots]
        G, u = np.ascontiguousarray(self._columns * roots), self._y / roots + residual
        return Box(self._hessian.P, G, self._lower, self._upper, self._v, slope, u, residual)

    def _sweep(self) -> None:
        n, m = self._n, len(self._y)
        penalty = _SWEEP_PENALTY * n / max(m, 1)
        box = self._box(penalty)
        curvature = np.r_[self._hessian.diagonal, np.zeros(m)] + (box.G**2).sum(axis=1)
        for _ in range(_MOST_SWEEPS):
            self._monitor.check_clock()
            self._monitor.nit += 1
            if sweep(box, curvature) <= 0.005 * self._inside().sum():
                break
        self._take_dual_step(box, penalty)

    def _factorize(self, box: Box) -> bool:
        face, free = self._face, np.flatnonzero(self._inside())
        count, x = len(free), free[free < self._n]
        H = box.G[free] @ box.G[free].T
        for row, j in zip(H, x, strict=False):
            row[: len(x)] += box.P[j, x]
        H.flat[:: count + 1] += DAMPING * np.maximum(H.diagonal(), self._weights[free] ** -2.0)
        self._monitor.check_clock()
        self._monitor.factorizations += 1
        if (L := cholesky(H) if count else H) is None:
            return False
        face.L[:count, :count], face.members[:count], face.members[-1] = L, free, count
        face.weight[:] = self._weights
        face.weight[free] *= -1
        return True

    def _descend(self, box: Box, most_free: float) -> bool:
        """To the minimum over the box, or to a face that is too crowded. False on a failure."""
        face, n, monitor = self._face, self._n, self._monitor
        terms = self._kkt.products.column_terms + abs(self._problem.q)
        gradient = box.slope + box.G @ box.u
        may_move = np.where(gradient > 0, self._v > self._lower, self._v < self._upper)
        face.blur[:] = 1e-10 * abs(may_move * gradient * self._weights).max() / self._weights
        face.blur[:n] += 0.25 * ROUNDING * terms
        signal, size = PAUSED, len(self._v)
        while signal == PAUSED or (signal == GOING and face.members[-1] <= most_free):
            monitor.check_clock()
            signal, changes = descend(box, face, signal == GOING)
            monitor.nit += changes
            self._work += changes * float(face.members[-1]) ** 2
            too_dear = self._work > _LEAST_WORK + size**3 / 2  # the barrier step would be quicker
            if too_dear or monitor.nit >= self._most_nit:
                return False
        return signal != INDEFINITE
