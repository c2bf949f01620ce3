"""What `solve_batch` returns."""

import math
import operator
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from padmm._data.result import MESSAGES, Answer, Result, Status, exact_result
from padmm._data.stored import Record, public
from padmm._kernels.arrays import Vector

_FIGURES = ("fun", "primal_residual", "dual_residual", "gap")
_STACKED = (*Answer._fields, *_FIGURES, "nit", "factorizations", "exact")


@public
@dataclass(frozen=True, eq=False, repr=False)
class Batch(Record):
    """The results of k problems. `batch[i]` is a `Result`, and the arrays here stack its fields.

    `status` holds strings, which equal the members of `Status`. `seconds` is for the whole call.
    """

    x: Vector
    y: Vector
    bound_multipliers: Vector
    active_bounds: NDArray[np.int8]
    active_rows: NDArray[np.int8]
    row_values: Vector
    fun: Vector
    primal_residual: Vector
    dual_residual: Vector
    gap: Vector
    nit: NDArray[np.int64]
    factorizations: NDArray[np.int64]
    exact: NDArray[np.bool_]
    _doubt: Vector
    _convex: NDArray[np.bool_]
    status: NDArray[np.str_]
    seconds: float
    _alone: dict[int, Result] = field(default_factory=dict)  # members that were solved one by one

    @property
    def success(self) -> NDArray[np.bool_]:
        """Which members are `solved`."""
        return self.status == Status.SOLVED.value

    def __len__(self) -> int:
        return len(self.fun)

    def __iter__(self) -> Iterator[Result]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, index: int) -> Result:
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"There is no member {index} in a batch of {len(self)}.")
        if (i := int(index) % len(self)) in self._alone:
            return self._alone[i]
        answer = Answer._make([getattr(self, name)[i] for name in Answer._fields])
        figures = tuple([getattr(self, name).item(i) for name in (*_FIGURES, "_doubt")])
        result = exact_result(
            answer, figures, self.nit.item(i), self.factorizations.item(i), self.seconds / len(self)
        )
        if not self._convex[i]:
            vars(result)["second_order"] = "inertia"
        if not self.exact[i]:  # the call ended before this member's turn
            status = Status(self.status[i])
            vars(result).update(
                status=status, message=MESSAGES[status], second_order="unchecked", exact=False
            )
        return result

    def _blank(self, members: list[int], x: Vector) -> None:
        for name in _STACKED:
            getattr(self, name)[members] = math.inf if name in _FIGURES else 0
        self.x[members], self.fun[members], self._doubt[members] = x, math.nan, 0.0

    def _adopt(self, i: int, result: Result) -> None:
        self._alone[i], self.status[i] = result, result.status.value
        for name in _STACKED:
            if (value := getattr(result, name)) is not None:
                getattr(self, name)[i] = value

    def __repr__(self) -> str:
        counts = "".join(f", {k} {status}" for status, k in Counter(self.status.tolist()).items())
        return f"<Batch of {len(self)}{counts}, in {self.seconds:.3g} s>"


def failure(x: Vector, m: int, error: BaseException) -> Result:
    """The result of a member or an item whose solve has raised."""
    message = f"The solve did not finish: {type(error).__name__}: {error}"
    unknown = (math.inf, math.inf, math.inf)
    status = Status.NUMERICAL_ERROR
    return Result(x, np.zeros(m), 0 * x, math.nan, status, message, 0, 0, *unknown, 0.0)
