"""A measured point. It is a value: nothing changes one, or its arrays, once it is made."""

from typing import NamedTuple

from padmm._kernels.arrays import Vector
from padmm._kernels.problem.exactness import REMOTE, Active


class Resolution(NamedTuple):
    """A point's residuals against the problem's own scales, and those scales in its own units."""

    primal: float
    dual: float
    gap: float
    length: float
    force: float
    extent: float  # how far from the origin the data put x
    remoteness: float  # the size of x over that
    size: float  # the largest entry of x, in the caller's units

    @property
    def error(self) -> float:
        return max(self.primal, self.dual, self.gap)


class Point(NamedTuple):
    """In the caller's units. `primal`, `dual` and `gap` are the customary residuals."""

    x: Vector
    y: Vector
    bound_multipliers: Vector
    row_values: Vector
    active: Active
    primal: float
    dual: float
    gap: float
    objective: float
    exact: bool = False
    doubt: float = 0.0  # how far rounding may have moved x, if that is more than `tol` allows
    own: Resolution | None = None  # taken once the customary residuals pass

    @property
    def error(self) -> float:
        """What the primal steps steer by."""
        return max(self.primal, self.dual, self.gap)

    @property
    def whole_error(self) -> float:
        return self.error if self.own is None else max(self.error, self.own.error)

    @property
    def remote(self) -> bool:
        return self.own is not None and self.own.remoteness > REMOTE

    def in_full(self) -> "Point":
        """With each residual the larger of the customary one and the problem's own."""
        if (own := self.own) is None or self.exact:
            return self
        return self._replace(
            primal=max(self.primal, own.primal),
            dual=max(self.dual, own.dual),
            gap=max(self.gap, own.gap),
        )
