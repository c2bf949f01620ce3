"""`keep_feasible`: the rows outside which the caller's functions are never called."""

import math
from typing import NamedTuple

import numpy as np

from padmm._data.operators import Product
from padmm._kernels.arrays import Flags, Vector
from padmm._linalg.products import product, row_lengths
from padmm._run.endings import Proven
from padmm._run.monitor import Monitor
from padmm._smooth.model.projection import projection
from padmm._smooth.region import Region, top

_ROUNDING = 1e-13  # of a row's terms
_SHRINKING = (1.0, 1e-2, 1e-4)  # of the differences, before a narrow region counts as flat
_MARGIN = 1.1  # so that an inexact projection still leaves a margin of 1


class Stencil(NamedTuple):
    """x + inward + sizes * project(v) is feasible for every v of length at most 1."""

    inward: Vector
    sizes: Vector
    project: Product  # onto the directions in which the region has any width


class Fence:
    def __init__(self, region: Region, monitor: Monitor, kept: Flags, x0: Vector) -> None:
        if not region.has_entries:
            raise ValueError("keep_feasible needs the entries of A: pass it as a matrix.")
        self._monitor = monitor.quiet_child(time_limit=math.inf, cancel=None)
        kept = np.r_[np.ones(region.n, bool), kept]
        self._region = region.between(
            np.where(kept, region.lower, -math.inf), np.where(kept, region.upper, math.inf)
        )
        self._sizes = region.problem.A._replace(values=abs(region.problem.A.values))
        self._flat = self._region.lower == self._region.upper  # limits with no room between
        self._slack = _ROUNDING * product(self._sizes, abs(x0))

    def admits(self, x: Vector) -> bool:
        slack = self._slack + _ROUNDING * product(self._sizes, abs(x))
        return bool((self._region.violation(x) <= slack).all())

    def entered(self, x: Vector) -> Vector:
        """x if it is admitted, or else the nearest point that meets the kept rows."""
        for _ in range(3):  # each projection refines the last
            if self.admits(x):
                break
            miss = self._region.violation(x) / self._region.row_norm.clip(1e-300)
            scaled = self._around(x, np.full(len(x), top(miss)))[0]
            try:
                move = scaled.nearest_point(np.zeros(len(x)), self._monitor)
            except Proven:
                break
            x = x if move is None else self._region.moved(x, top(miss) * move)
        return x

    def tolerate(self, x: Vector) -> None:
        """Rows that contradict each other within the tolerance are kept as well as x keeps them."""
        self._slack = self._slack + 2 * self._region.violation(x)

    def stencil(self, x: Vector, sizes: Vector) -> Stencil | None:
        """For differences of about these sizes. None if no kept row is that near."""
        region, n = self._region, len(x)
        sizes = np.where(self._flat[:n], 1.0, np.minimum(sizes, (region.ub - region.lb) / 4))
        below, above = region.room(x)
        reach = 2 * product(self._sizes, sizes * ~self._flat[:n])
        if (np.minimum(-below, above)[n:] >= reach).all():
            return None
        while True:
            for share in _SHRINKING:
                scaled, norms = self._around(x, share * sizes)
                margin = _MARGIN * np.r_[np.ones(n), norms]
                move, tight = self._inward(scaled, margin)
                if move is not None:
                    project = projection(scaled, self._monitor, self._flat)
                    return Stencil(share * sizes * project(move), share * sizes, project)
            if not (tight & ~self._flat).any():
                return None
            self._flat = self._flat | tight

    def _around(self, x: Vector, sizes: Vector) -> tuple[Region, Vector]:
        """The region of moves from x in units of `sizes`, and 1 for each row that can move."""
        n, A = len(x), self._region.problem.A
        sizes_if_free = sizes * (self._region.lb < self._region.ub)
        norms = np.sqrt(product(self._region.squares, sizes_if_free**2))
        units = np.r_[sizes, np.where(norms > 0, norms, 1.0)]
        lower, upper = (room / units for room in self._region.room(x))
        per_entry = sizes_if_free[A.columns] / units[n:].repeat(row_lengths(A))
        A = A._replace(values=A.values * per_entry)
        return self._region.between(lower, upper, A), np.sign(norms)

    def _inward(self, scaled: Region, margin: Vector) -> tuple[Vector | None, Flags]:
        """The shortest move that leaves this margin, or else the limits that forbid one."""
        lower = np.where(self._flat | (margin == 0), 0.0, scaled.lower + margin)
        upper = np.where(self._flat | (margin == 0), 0.0, scaled.upper - margin)
        if (narrow := lower > upper).any():
            return None, narrow
        inner = scaled.between(lower, upper)
        try:
            return inner.nearest_point(np.zeros(scaled.n), self._monitor), narrow
        except Proven as proof:
            weights = abs(np.r_[scaled.transposed_times(proof.certificate), proof.certificate])
            return None, weights > 1e-6 * top(weights)
