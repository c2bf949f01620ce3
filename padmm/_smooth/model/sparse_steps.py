"""The minimum of a sparse or limited-memory model, by the sparse form of the face step.

From one model to the next the held limits seldom change, so one factorization is usually enough.
"""

import numpy as np

from padmm._data.matrices import same_pattern
from padmm._kernels.arrays import Csr, Problem, Vector, empty_csr
from padmm._kernels.problem.exactness import Active
from padmm._linalg.kkt import kkt_matrix
from padmm._linalg.products import product
from padmm._primal.face.low_rank import ModelNewton
from padmm._primal.face.newton import Outcome
from padmm._run.monitor import Monitor
from padmm._smooth.model.matrix import Step, Subproblem
from padmm._smooth.region import Region

_FREE = 3e6  # work that is not worth saving
_CHEAP = 60  # products with the matrix, up to which a factorization costs next to nothing
_LEAST_WORK, _WORK = 1e8, 3e4  # for one model: in any case, and such products besides
_LEAST_SHARE = 1e-8


class SparseSteps:
    """A Hessian that curves down on a face may get a share of what it lacks to be dominant."""

    def __init__(self, region: Region, monitor: Monitor) -> None:
        self._region, self._parent = region, monitor
        self._monitor = monitor.quiet_child(max_iter=2**62)
        self._newton: ModelNewton | None = None
        self._last_share, self._entries = 0.1, 0
        self.sides: Active = np.zeros(region.n + region.m, np.int8)

    @property
    def price(self) -> float:
        """The work of one factorization, or zero where dozens cost less than sweeping."""
        price = 0.0 if self._newton is None else self._newton.price
        return price * (price > _FREE + _CHEAP * self._entries)

    @property
    def is_cheap(self) -> bool:
        return self._newton is not None and self._newton.price > 0 and not self.price

    def solve(self, sub: Subproblem, guesses: int, may_shift: bool) -> Step | None:
        """None if the guesses run out, or the model is not convex on a face and must stay so."""
        if (least := sub.B.shift) is None:
            ending = self._settle(sub.B.P, 0.0, sub, guesses)
            return self._step(sub) if ending is Outcome.SETTLED else None
        P, own, deficit = kkt_matrix(sub.B.P, empty_csr(0), empty_csr(self._region.n))

        def settle(share: float, guesses: int) -> Outcome:
            shift = least + share * deficit
            P.values[P.starts[:-1]] = own + shift
            return self._settle(P, shift, sub, guesses)

        ending, share = settle(0.0, guesses), 0.0
        while ending is Outcome.CURVES_DOWN and may_shift and share < 1:
            share = min(3 * share or max(self._last_share / 6, _LEAST_SHARE), 1.0)
            sides = self.sides.copy()
            if settle(share, 1) is not Outcome.CURVES_DOWN:
                # The least share leaves the model all but singular, and its step far too long.
                share = self._last_share = 2 * share
                self.sides = sides
                ending = settle(share, guesses)
        return self._step(sub) if ending is Outcome.SETTLED else None

    def _settle(self, P: Csr, shift: Vector | float, sub: Subproblem, guesses: int) -> Outcome:
        region, n, monitor = self._region, self._region.n, self._monitor
        values, A = region.values(sub.x), region.problem.A
        lower, upper = values + sub.lower, values + sub.upper
        q = sub.gradient - product(sub.B.P, sub.x) - shift * sub.x
        problem = Problem(P, q, A, lower[n:], upper[n:], lower[:n], upper[:n])
        if (newton := self._newton) is None or not same_pattern(P, newton.problem.P):
            newton = self._newton = ModelNewton(problem, region.At)
            self._entries = len(P.values) + 2 * len(A.values) + len(values)
        newton.load(problem, sub.B.term, sub.x, sub.y)
        newton.face.side[:], monitor.factorizations = self.sides, 0
        ending = newton.settle(monitor, _LEAST_WORK + _WORK * self._entries, guesses, sub.B.convex)
        self._parent.factorizations += monitor.factorizations
        self.sides = newton.face.side
        return ending

    def _step(self, sub: Subproblem) -> Step | None:
        newton, n, sides = self._newton, self._region.n, self.sides
        assert newton is not None
        held = sides != 0
        multipliers = newton.face.watched * held
        d = np.where(
            held[:n], np.where(sides[:n] > 0, sub.upper[:n], sub.lower[:n]), newton.x - sub.x
        )
        force = -(sub.gradient + newton.at.Aty + multipliers[:n])
        # Convex on the face, a Hessian may still lead uphill on the way there.
        uphill = not sub.B.convex and force @ d < 0 < sub.gradient @ d
        return None if uphill else Step(d, multipliers, force)
