"""The matrix of a function that proves affine when it is probed inside the bounds."""

from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np
import scipy.sparse as sp

from padmm._data.matrices import matrix, to_scipy
from padmm._data.vectors import real_array
from padmm._kernels.arrays import Vector

# Near x0 first, so that a curved function is refused before it meets huge arguments. Then far,
# which shows weak curvature and keeps the rounding of a large constant out of the slopes.
_REACHES = (1.0, 2.0**20)
_ROUNDING = {np.dtype(np.float32): 1e-5}  # relative to the size of a row's terms
_DOUBLE_ROUNDING = 1e-9


class Affine:
    """fun(x) = A @ x + constant. It raises ValueError where it finds otherwise."""

    def __init__(
        self,
        name: str,
        fun: Callable[[Vector], Any],
        jac: Callable[[Vector], Any] | None,
        x0: Vector,
        lb: Vector,
        ub: Vector,
    ) -> None:
        self._name, self._fun, self._has_jac = name, fun, jac is not None
        x0, base = x0.clip(lb, ub), np.zeros(len(x0)).clip(lb, ub)
        first = np.asarray(fun(x0.copy()))  # what this raises is the caller's own fault
        self._m = real_array(f"the value of {name}", first).size
        self._rounding = _ROUNDING.get(first.dtype, _DOUBLE_ROUNDING)
        size = np.maximum(1.0, abs(x0))
        self._typical = np.minimum(size, np.maximum(abs(lb), abs(ub)))
        at_base = self._at(base, "at a trial point")
        given = None if jac is None else self._given(jac(x0.copy()), len(x0))
        for reach in _REACHES:
            low, high = np.maximum(lb, x0 - reach * size), np.minimum(ub, x0 + reach * size)
            ends = np.where(high - base >= base - low, high, low)
            self.A = self._slopes(base, at_base, ends) if given is None else given
            self.constant = at_base - self.A @ base
            for point in (x0, *_trial_points(low, high)):
                self.check(point, "at a trial point")
            if np.array_equal(low, lb) and np.array_equal(high, ub):
                break

    def check(self, x: Vector, where: str) -> None:
        found, expected = self._at(x, where), self.A @ x + self.constant
        terms = abs(self.A) @ np.maximum(abs(x), self._typical) + abs(self.constant)
        if (wrong := np.flatnonzero(abs(found - expected) > self._rounding * terms)).size:
            i = wrong[0]
            entry = f"entry {i}" if self._m > 1 else "it"
            source = "its jac predicts" if self._has_jac else "its slopes predict"
            self._refuse(f"{where}, {entry} is {found[i]:.12g} where {source} {expected[i]:.12g}")

    def _at(self, x: Vector, where: str) -> Vector:
        try:
            with np.errstate(all="ignore"):
                values = real_array(f"the value of {self._name}", self._fun(x.copy())).ravel()
        except (ArithmeticError, ValueError) as error:
            self._refuse(f"{where}, it raises {error!r}")
        if len(values) != self._m:
            self._refuse(f"{where}, it has {len(values)} entries instead of {self._m}")
        if not np.isfinite(values).all():
            self._refuse(f"{where}, it is not finite")
        return values

    def _given(self, jacobian: Any, n: int) -> sp.csr_array:
        own, shape = matrix(f"the jac of {self._name}", jacobian)
        if shape == (1, self._m) and n == 1:
            return sp.csr_array(to_scipy(own, self._m).T)
        if shape != (self._m, n):
            raise ValueError(f"the jac of {self._name} has shape {shape}: return {(self._m, n)}.")
        return to_scipy(own, n)

    def _slopes(self, base: Vector, at_base: Vector, ends: Vector) -> sp.csr_array:
        """Column j comes from moving variable j to ends[j]. A fixed variable gets none."""
        rows, values = [], []
        for j, end in enumerate(ends.tolist()):
            moved = base.copy()
            moved[j] = end
            change = self._at(moved, "at a trial point") - at_base
            rows.append(np.flatnonzero(change if end != base[j] else ()))
            values.append(change[rows[-1]] / (end - base[j]))
        starts = np.cumsum([0, *map(len, rows)], dtype=np.int64)
        parts = np.concatenate(values), np.concatenate(rows), starts
        return sp.csc_array(parts, shape=(self._m, len(base))).tocsr()

    def _refuse(self, evidence: str) -> NoReturn:
        raise ValueError(
            f"{self._name} is not linear: {evidence}. padmm takes linear constraints only. Restate "
            "it as scipy.optimize.LinearConstraint(A, lb, ub), or use SLSQP or trust-constr."
        )


def _trial_points(low: Vector, high: Vector) -> Iterator[Vector]:
    """Opposite corners show kinks, as in abs and max, and inner points show curves."""
    rng = np.random.default_rng(0)
    for side in (np.ones(len(low), bool), *(rng.random((2, len(low))) < 0.5)):
        yield np.where(side, low, high)
        yield np.where(side, high, low)
        yield rng.uniform(low, high).clip(low, high)
