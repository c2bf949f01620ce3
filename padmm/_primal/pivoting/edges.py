"""The reduced gradient method on one factor of a basis: min x'Px/2 + q'x with Ax fixed, in a box.

Basic variables answer for the rows. A few *loose* ones move by Newton's step, or along negative
curvature, until a variable meets a bound. All others stay where they are, on a bound or not.
"""

import numpy as np
import scipy.sparse as sp

from padmm._data.matrices import from_scipy
from padmm._kernels.arrays import Vector
from padmm._linalg.basis import MOST_EXCHANGES, Basis, Places
from padmm._linalg.products import product

_FLAT = 1e-12  # a curvature along an edge of unit length
_LEEWAY = 1e-11  # by which a variable may pass its bound, so that a larger pivot can be had
_LEAST_RATE = 1e-11  # of the fastest variable's
_PROBES = 6
_MOVE_WORK = 1e5  # of the Python calls


class Edges:
    """It updates `x` and `gradient` in place. `basis.columns` must number A's columns."""

    def __init__(
        self,
        P: sp.csr_array,
        At: sp.csr_array,
        bounds: tuple[Vector, Vector],
        x: Vector,
        gradient: Vector,
        basis: Basis,
    ) -> None:
        self._P, self._At, (self._lb, self._ub) = from_scipy(P), from_scipy(At), bounds
        self.x, self.gradient, self._basis, self.work = x, gradient, basis, 0.0
        # Loose variable k and the basic ones move in the ratio 1 : -images[k].
        self.loose, self._images = np.empty(0, np.intp), np.empty((0, At.shape[1]))
        self._hessian = np.empty((0, 0))
        self._bent: Vector | None = None  # P times the edge that has just been loosened
        # The slopes of random costs along an edge give its length, and a pivot's row updates them.
        costs = np.random.default_rng(0).standard_normal((_PROBES, len(x)))
        self._probes = np.array([self._slopes(cost) for cost in costs])

    def multipliers(self, gradient: Vector) -> Vector:
        return -self._basis.solve_transposed(gradient[self._basis.columns])

    def _slopes(self, gradient: Vector) -> Vector:
        """Along each variable's edge."""
        self.work += self._basis.solve_work + len(self._At.values) + 8 * len(gradient)
        return gradient + product(self._At, self.multipliers(gradient))

    def loosen(self, least: Vector) -> bool:
        """The variable with the steepest edge, of those that gain more than `least`."""
        x, slope = self.x, self._slopes(self.gradient)
        gain = np.maximum(slope * (x > self._lb), -slope * (x < self._ub))
        gain[gain <= least] = gain[self._basis.columns] = gain[self.loose] = 0.0
        if not len(eligible := np.flatnonzero(gain > 0)):
            return False
        lengths = np.sqrt(1 + (self._probes[:, eligible] ** 2).mean(0))
        j = int(eligible[(gain[eligible] / lengths).argmax()])
        column, entries = np.zeros(self._images.shape[1]), slice(*self._At.starts[j : j + 2])
        column[self._At.columns[entries]] = self._At.values[entries]
        image = self._basis.solve(column)
        self.loose, self._images = np.append(self.loose, j), np.vstack([self._images, image])
        self._hessian = np.pad(self._hessian, (0, 1))
        self._bent = self._times_P([j], 1.0, -image)
        self._hessian[-1] = self._hessian[:, -1] = self._reduce(self._bent)
        self.work += self._basis.solve_work
        return True

    def descend(self) -> bool:
        """One move. Whether it has reached the least f over the loose variables.

        Raises OverflowError if nothing stops it.
        """
        if not len(self.loose):
            return True
        own, longest = self._direction()
        movers = np.concatenate([self._basis.columns, self.loose])
        rates = np.concatenate([basic := -own @ self._images, own])
        length, blocker = self._ratio_test(movers, rates, longest)
        if not length < np.inf:
            raise OverflowError
        self.x[movers] = (self.x[movers] + length * rates).clip(self._lb[movers], self._ub[movers])
        if len(own) == 1 and self._bent is not None:
            self.gradient += length * own[0] * self._bent
        else:
            self.gradient += length * self._times_P(self.loose, own, basic)
        self._bent = None
        self.work += _MOVE_WORK + 15 * len(movers) + 2 * self._images.size + len(own) ** 3
        if blocker is None:
            return True
        self.x[movers[blocker]] = (self._ub if rates[blocker] > 0 else self._lb)[movers[blocker]]
        self._drop(self._exchange(blocker) if blocker < len(basic) else blocker - len(basic))
        return not len(self.loose)

    def refine(self, residual: Vector, gradient: Vector) -> None:
        """Shed the rounding of all moves, given the residuals of the rows and the gradient."""
        basic, change = self._basis.columns, self._basis.solve(residual)
        self.x[basic] = (self.x[basic] + change).clip(self._lb[basic], self._ub[basic])
        self.gradient[:] = gradient + self._times_P([], 0.0, change)
        if self._basis.exchanges < MOST_EXCHANGES:
            self.descend()

    def _times_P(self, which: Places | list[int], own: Vector | float, basic: Vector) -> Vector:
        direction = np.zeros(len(self.x))
        direction[self._basis.columns], direction[which] = basic, own
        self.work += len(self._P.values) + 5 * len(direction)
        return product(self._P, direction)

    def _reduce(self, v: Vector) -> Vector:
        return v[self.loose] - self._images @ v[self._basis.columns]

    def _direction(self) -> tuple[Vector, float]:
        """The loose variables' rates, and the step beyond which f rises."""
        scale = (1 + np.einsum("ij,ij->i", self._images, self._images)) ** -0.5
        values, vectors = np.linalg.eigh(self._hessian * scale * scale[:, None])
        slopes = (scale * self._reduce(self.gradient)) @ vectors
        if values[0] < _FLAT:
            return scale * vectors[:, 0] * (-1 if slopes[0] > 0 else 1), np.inf
        return -scale * (vectors @ (slopes / values)), 1.0

    def _ratio_test(
        self, movers: Places, rates: Vector, longest: float
    ) -> tuple[float, int | None]:
        """Harris's: of the variables that meet a bound at about the same time, the fastest."""
        x, speed = self.x[movers], abs(rates)
        room = np.where(rates > 0, self._ub[movers] - x, x - self._lb[movers])
        speed[speed <= _LEAST_RATE * speed.max()] = 0.0
        with np.errstate(divide="ignore"):
            reach = ((room + _LEEWAY) / speed).min()
        if reach >= longest:
            return longest, None
        blocker = int((speed * (room <= reach * speed)).argmax())
        return room[blocker] / speed[blocker], blocker

    def _exchange(self, place: int) -> int:
        """The loose variable that best holds this basic one still takes its place."""
        k = int(abs(self._images[:, place]).argmax())
        image, shares = self._images[k].copy(), self._images[:, place] / self._images[k, place]
        own = np.zeros(len(self.x))
        own[self._basis.columns[place]] = 1.0
        row = self._slopes(own) - own
        for probe in self._probes:
            probe -= probe[self.loose[k]] / row[self.loose[k]] * row
        self._basis.exchange(place, self.loose[k], image)
        self._images -= shares[:, None] * image
        self._images[:, place] = shares
        self._hessian -= shares[:, None] * self._hessian[k]
        self._hessian -= self._hessian[:, k, None] * shares
        return k

    def _drop(self, k: int) -> None:
        self.loose, self._images = np.delete(self.loose, k), np.delete(self._images, k, 0)
        self._hessian = np.delete(np.delete(self._hessian, k, 0), k, 1)
