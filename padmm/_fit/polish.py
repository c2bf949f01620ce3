"""The primal active-set method on a dense C, from a guess. It never forms C'C.

Each round factorizes its face afresh. Then it either walks downhill, adding each blocking limit to
the working set, or, at the face's minimum, drops those whose multipliers have the wrong sign.
"""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from padmm._data.matrices import to_scipy
from padmm._data.point import Point
from padmm._data.result import Result
from padmm._fit.design import column_lengths
from padmm._fit.face import FaceQr
from padmm._fit.kkt_check import count_iteration, judged
from padmm._kernels.arrays import Problem, Vector
from padmm._kernels.dense.algebra import EPS
from padmm._run.monitor import Monitor

Places = NDArray[np.intp]

_SPENT = 1e-5  # of a limit's normal: with less of it left in a walk's directions, the walk ends


def _or_one(lengths: Vector) -> Vector:
    return np.where(lengths > 0, lengths, 1.0)


class QrPolish:
    """`side` marks the working set, among bounds and rows. Of `problem`, P and q are unused.

    It works in units that give C's columns and A's rows the length 1.
    """

    def __init__(self, C: Vector, d: Vector, problem: Problem, guess: Result) -> None:
        self._n, self._problem = C.shape[1], problem._replace(q=-(d @ C))
        self._lengths = column_lengths(C)
        self._columns = _or_one(self._lengths)
        A = to_scipy(problem.A, self._n).toarray() / self._columns
        self._rows = _or_one(np.linalg.norm(A, axis=1))
        self._C, self._d = np.asfortranarray(C / self._columns), d
        self._A = A / self._rows[:, None]
        self._sizes = abs(self._C)
        unit = np.concatenate([self._columns, 1 / self._rows])
        self._lower = unit * np.concatenate([problem.lb, problem.row_lb])
        self._upper = unit * np.concatenate([problem.ub, problem.row_ub])
        self._equal = self._lower == self._upper
        self._x, self._y = guess.x * self._columns, guess.y * self._rows
        side = np.r_[guess.active_bounds, guess.active_rows]
        self._side = np.where(self._equal, -1, side).astype(np.int8)
        self._put_on_bounds()

    def run(self, monitor: Monitor) -> Point:
        """The point at which no release helps any more. Raises LimitReached."""
        n, side, visits = self._n, self._side, Counter[bytes]()
        for _ in range(50 + 10 * len(side)):
            count_iteration(monitor)
            monitor.factorizations += 1
            free, held = np.flatnonzero(side[:n] == 0), np.flatnonzero(side[n:])
            face = FaceQr(self._C[:, free], self._A[np.ix_(held, free)])
            if not self._reach_minimum(face, free, held, monitor):
                continue
            residual = self._unless_rounding(face.leftover(self._residual()))
            pulls = self._wrong_pulls(face, free, held, residual)
            visits[side.tobytes()] += 1
            visit = visits[side.tobytes()]
            wrong = np.argsort(-pulls)[: np.count_nonzero(pulls)]
            # A face that comes back has its limits tried one at a time.
            room = max((len(self._C) - len(free) + len(held)) // 2, 1)
            if not len(released := wrong[:room] if visit == 1 else wrong[visit - 2 : visit - 1]):
                return self._judged(residual, monitor.options.tol)
            side[released] = 0
        return self.latest(monitor)

    def latest(self, monitor: Monitor) -> Point:
        return self._judged(self._residual(), monitor.options.tol)

    def _residual(self) -> Vector:
        return self._C @ self._x - self._d

    def _unless_rounding(self, residual: Vector) -> Vector:
        terms = self._sizes @ abs(self._x) + abs(self._d)
        return residual * (np.linalg.norm(residual) > EPS * np.linalg.norm(terms))

    def _put_on_bounds(self) -> None:
        side, lower, upper = (v[: self._n] for v in (self._side, self._lower, self._upper))
        self._x = np.where(side < 0, lower, np.where(side > 0, upper, self._x.clip(lower, upper)))

    def _reach_minimum(self, face: FaceQr, free: Places, held: Places, monitor: Monitor) -> bool:
        """False if a limit is in the way. The second step removes the error of the first."""
        limits = np.where(self._side > 0, self._upper, self._lower)[self._n + held]
        for _ in range(2):
            step = face.step(self._residual(), limits - (self._A @ self._x)[held])
            if (met := self._advance(free, step)) is not None:
                self._walk(face, free, met, monitor)
                return False
        return True

    def _advance(self, free: Places, step: Vector) -> int | None:
        """Move as far along the step as the limits allow. Returns the one met, which is now held.

        Of several that are met at once the steepest is taken, since the others may depend on it.
        """
        x, move = self._x, np.zeros(self._n)
        move[free] = step
        value, rate = np.concatenate([x, self._A @ x]), np.concatenate([move, self._A @ move])
        end, blur = value + rate, 8 * EPS * (abs(x) + abs(move)).max()
        sides = np.sign(end - end.clip(self._lower - blur, self._upper + blur))
        passed, met, share = np.flatnonzero(sides * (self._side == 0)), None, 1.0
        if len(passed):
            room = np.where(sides > 0, self._upper - value, value - self._lower)[passed]
            speed = np.maximum(abs(rate[passed]), 1e-300)
            shares = room * (room > blur) / speed
            met, share = passed[np.lexsort((-speed, shares))[0]], min(shares.min(), 1.0)
            self._side[met] = sides[met]
        x += share * move
        self._put_on_bounds()
        return met

    def _walk(self, face: FaceQr, free: Places, met: int | None, monitor: Monitor) -> None:
        """Go on along the limits that are met. Each takes one direction out of N, by a projection.

        That loses digits, but the next round does not depend on them.
        """
        from scipy.linalg.blas import dger  # which is slow to import

        n, N = self._n, np.array(face.N, order="F")
        while met is not None:
            normal = self._A[met - n, free] if met >= n else 1.0 * (free == met)
            image = normal @ N
            if not (square := image @ image) > _SPENT**2 * ((normal @ face.N) ** 2).sum():
                return
            count_iteration(monitor)
            N = dger(-1 / square, N @ image, image, a=N, overwrite_a=True)
            step = -(N @ (self._residual() @ face.Q))
            met = self._advance(free, step * (self._side[free] == 0))

    def _wrong_pulls(self, face: FaceQr, free: Places, held: Places, residual: Vector) -> Vector:
        """The size of each multiplier whose sign is wrong beyond rounding. It updates y."""
        gradient, y = residual @ self._C, self._y
        y *= (self._side[self._n :] != 0) & residual.any()  # a perfect fit has no multipliers
        for _ in range(2):
            y[held] += face.multipliers((gradient + y @ self._A)[free])
        pulls = -self._side * np.concatenate([-(gradient + y @ self._A), y]) * ~self._equal
        return pulls * (pulls > 8 * EPS * (np.linalg.norm(residual) + abs(y).max(initial=0.0)))

    def _judged(self, residual: Vector, tol: float) -> Point:
        problem, n, columns, side = self._problem, self._n, self._columns, self._side
        x = self._x * (abs(self._x) > EPS * abs(self._x).max())  # refinement never reaches a zero
        x = (x / columns).clip(problem.lb, problem.ub)
        x = np.where(side[:n] < 0, problem.lb, np.where(side[:n] > 0, problem.ub, x))
        y = self._y / self._rows * (self._equal[n:] | (self._y * side[n:] > 0))
        return judged(problem, x, y, columns * (residual @ self._C), self._lengths, tol)
