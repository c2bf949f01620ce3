"""What a solve returns."""

import enum
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from padmm._data import display
from padmm._data.stored import Record, public
from padmm._kernels.arrays import Vector


@public
class Status(str, enum.Enum):
    """How a solve ended. It compares equal to its value, which is also its `str()`."""

    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    STOPPED = "stopped"
    NUMERICAL_ERROR = "numerical_error"

    def __str__(self) -> str:
        return self.value


MESSAGES = {
    Status.SOLVED: "The optimality conditions hold to the tolerance.",
    Status.INFEASIBLE: "No point meets the constraints. `certificate` weights the rows that "
    "contradict each other.",
    Status.UNBOUNDED: "The objective has no lower limit along x + t * certificate. A bound or a "
    "constraint is probably missing.",
    Status.ITERATION_LIMIT: "The iteration limit was reached. Raise max_iter, or continue from "
    "this result with x0 and y0.",
    Status.TIME_LIMIT: "The time limit was reached. Raise time_limit, or continue from this "
    "result with x0 and y0.",
    Status.STOPPED: "The solve was stopped on request.",
    Status.NUMERICAL_ERROR: "The iterates overflowed or became NaN. Rescale the problem, or bound "
    "its variables.",
}


def rounding_message(doubt: float) -> str:
    return (
        "Solved as far as double precision allows: rounding leaves x uncertain by about "
        f"{doubt:.0e}. The data may be far from the origin, so centre them; the minimum may be "
        "flat, so add a little curvature; or some limits may contradict each other very slightly."
    )


@public
@dataclass(frozen=True, eq=False, repr=False)
class Result(Record):
    """The answer of a solve. At a solution, ∇f(x) + A'y + bound_multipliers = 0.

    Attributes:
        x: A finite point inside the bounds, whatever the status: the best one seen, or with
            `steps` the last iterate.
        y: Multipliers of the rows. A positive one belongs to an upper limit.
        bound_multipliers: Multipliers of the bounds, with the same signs.
        fun: The objective at x.
        status: How the solve ended.
        message: The same in words, with what to try next.
        nit: Iterations of all primal steps together.
        njev: Evaluations of the gradient. For a QP, one for each iteration.
        primal_residual, dual_residual, gap: The relative errors in feasibility, stationarity and
            complementarity. `solved` implies that none exceeds `tol`.
        seconds: Wall-clock time of the call, less any compiling.
        history: With `history=True`, a record array with one row for each report.
        certificate: The proof of `infeasible` (row weights) or `unbounded` (a direction).
        second_order: What was checked beyond the first-order conditions.
        factorizations: Numerical factorizations that were computed.
        exact: Whether the limits that hold were identified, and x and y solve them to rounding.
        active_bounds, active_rows: -1 on the lower limit, 1 on the upper, 0 on neither.
        row_values: Ax. Like the last two, it is None in a result pickled by padmm 0.1.
    """

    x: Vector
    y: Vector
    bound_multipliers: Vector
    fun: float
    status: Status
    message: str
    nit: int
    njev: int
    primal_residual: float
    dual_residual: float
    gap: float
    seconds: float
    history: np.recarray | None = None
    certificate: Vector | None = None
    second_order: str = "unchecked"
    factorizations: int = 0
    exact: bool = False
    active_bounds: NDArray[np.int8] | None = None
    active_rows: NDArray[np.int8] | None = None
    row_values: Vector | None = None

    @property
    def success(self) -> bool:
        """Whether the status is `solved`."""
        return self.status is Status.SOLVED

    def plot(self, ax: Any = None) -> Any:
        """Draw the residuals and the objective from `history`, and return the matplotlib Axes."""
        return display.plot(self, ax)

    def _plain(self) -> dict[str, Any]:
        return vars(self) | {"status": str(self.status)}

    def _restore(self, data: dict[str, Any]) -> None:
        vars(self).update(data, status=Status(data["status"]))

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)


class Answer(NamedTuple):
    """The arrays of a `Result`."""

    x: Vector
    y: Vector
    bound_multipliers: Vector
    active_bounds: NDArray[np.int8]
    active_rows: NDArray[np.int8]
    row_values: Vector


_EXACT = dict.fromkeys(field.name for field in fields(Result)) | {
    "status": Status.SOLVED,
    "message": MESSAGES[Status.SOLVED],
    "second_order": "convex",
    "exact": True,
}
# A frozen class's own __init__ takes microseconds.
_new, _adopt = object.__new__, vars(Record)["__dict__"].__set__


def exact_result(
    answer: Answer, figures: tuple[float, ...], nit: int, factorizations: int, seconds: float
) -> Result:
    """A convex problem's exact solution, with copies of the arrays, in as little time as can be.

    `figures` are fun, the three residuals, and how far rounding could move x if that matters.
    """
    x, y, bound_multipliers, active_bounds, active_rows, row_values = answer
    data = _EXACT.copy()
    data["x"], data["y"], data["bound_multipliers"] = x.copy(), y.copy(), bound_multipliers.copy()
    data["active_bounds"], data["active_rows"] = active_bounds.copy(), active_rows.copy()
    data["fun"], data["primal_residual"], data["dual_residual"], data["gap"], doubt = figures
    if doubt:
        data["message"] = rounding_message(doubt)
    data["row_values"], data["factorizations"] = row_values.copy(), factorizations
    data["nit"] = data["njev"] = nit
    data["seconds"] = seconds
    _adopt(result := _new(Result), data)
    return result


@public
@dataclass(frozen=True, eq=False)
class Iterate(Record):
    """What a callback sees. The arrays are its own to keep."""

    x: Vector
    y: Vector
    nit: int
    seconds: float
    fun: float
    primal_residual: float
    dual_residual: float
    gap: float
    method: str
