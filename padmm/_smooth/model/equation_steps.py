"""The minimum of a model under dense equations alone. There is one face, and LAPACK solves it."""

import numpy as np

from padmm._data.operators import Product
from padmm._kernels.arrays import Vector
from padmm._run.monitor import Monitor
from padmm._smooth.model.matrix import Factored, Secants, Step
from padmm._smooth.region import Region

_REGULAR = 1e-13  # of the Schur complement's diagonal, for dependent rows
_ROUNDING = 4e-15  # of a row's terms
_REFINEMENTS = 4
_FEW = 20  # rows, up to which a new diagonal costs no more than a step
_DRIFT = 10.0  # of a diagonal's entries against each other, for which the old one still serves


class EquationSteps:
    """With a base B = R'R and G = A inv(R), the multipliers solve a system in GG'."""

    def __init__(self, region: Region, monitor: Monitor) -> None:
        from scipy.linalg import blas, lapack

        self._region, self._monitor, self._A = region, monitor, region.rows
        self._blas, self._lapack = blas, lapack
        self._base: Factored | Vector | None = None
        self._y, self._Aty = np.zeros(region.m), np.zeros(region.n)  # of the last step

    def solve(self, B: Factored | Secants, x: Vector, vectors: Vector) -> Step | None:
        """None unless the rows end up met. The steps of `Secants` must keep to the rows."""
        n, m = len(x), len(self._A)
        g, wanted = vectors[:n], vectors[2 * n : 2 * n + m]
        if not (stiffness := self._load(B)):
            return None
        left = g + self._Aty  # a small change of y has a small error, and needs no refinement
        if isinstance(B, Secants) and len(B.S):
            # The two loops of limited-memory BFGS, as triangular solves.
            overlaps = B.Y.dot(B.S.T).T
            shares = self._blas.dtrsv(overlaps, B.S.dot(left))
            d, y = self._by_base((left - shares.dot(B.Y)) / stiffness, wanted)
            d -= self._blas.dtrsv(overlaps, shares + B.Y.dot(d), trans=1).dot(B.S)
        else:
            d, y = self._by_base(left / stiffness, wanted)
        slack = _ROUNDING * ((x.dot(x) + d.dot(d)) / n) ** 0.5 * self._region.row_norm
        for _ in range(_REFINEMENTS):
            if (abs(miss := wanted - self._A.dot(d)) <= slack).all():
                y = self._y = self._y + stiffness * y
                self._Aty = y.dot(self._A)
                return Step(d, np.concatenate([np.zeros(n), y]), -(g + self._Aty))
            move, change = self._by_base(np.zeros(n), miss)
            d, y = d + move, y + change
        self._y, self._Aty = np.zeros(m), np.zeros(n)
        return None

    def projection(self) -> Product | None:
        """Onto the directions that keep to the rows."""
        zeros = np.zeros(len(self._A))
        if not self._factorize(np.ones(self._region.n)):
            return None
        return lambda v: self._by_base(self._by_base(v, zeros)[0], zeros)[0]

    def _load(self, B: Factored | Secants) -> float:
        """The multiple of the base that stands for B's own; 0 if there is none."""
        if isinstance(B, Factored):
            return float(B is self._base or self._factorize(B))
        if len(B.S) and len(self._A) > _FEW and isinstance(self._base, np.ndarray):
            ratios = B.diagonal / self._base
            if ratios.max() < _DRIFT * ratios.min():
                return float(ratios.sum()) / len(ratios)
        return float(self._factorize(B.diagonal))

    def _factorize(self, base: Factored | Vector) -> bool:
        self._base, A = None, self._A
        self._monitor.factorizations += 1
        if isinstance(base, Factored):
            G = self._G = self._blas.dtrsm(1.0, base.factor, A.T, trans_a=1).T if len(A) else A
        else:
            G, self._G = A / np.sqrt(base), A  # products with A alone keep it in the cache
        if len(A):
            schur = G @ G.T
            schur.ravel()[:: len(A) + 1] += _REGULAR * schur.diagonal() + 1e-300
            self._root, failed = self._lapack.dpotrf(schur.T, clean=0, overwrite_a=1)
            if failed:
                return False
        self._base = base
        return True

    def _by_base(self, g: Vector, wanted: Vector) -> tuple[Vector, Vector]:
        """The step and the multipliers that the base gives for this gradient, with Ad = wanted."""
        dtrsv, base, y = self._blas.dtrsv, self._base, wanted
        assert base is not None
        u = dtrsv(base.factor, -g, trans=1) if isinstance(base, Factored) else -g / base
        if len(wanted):
            y = dtrsv(self._root, dtrsv(self._root, self._G.dot(u) - wanted, trans=1))
            u -= y.dot(self._G) if isinstance(base, Factored) else y.dot(self._G) / base
        return dtrsv(base.factor, u) if isinstance(base, Factored) else u, y
