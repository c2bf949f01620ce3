"""Runs compiled loops in bounded chunks, and watches the limits and the caller's hooks between.

The clock decides only where a chunk ends. A primal step's iterates must not depend on that.
"""

import contextlib
import math
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from padmm._data.options import Options
from padmm._data.point import Point
from padmm._data.result import MESSAGES, Iterate, Result, Status, rounding_message
from padmm._kernels.arrays import RUNNING, Vector
from padmm._kernels.compiler.stopwatch import seconds_since
from padmm._run.endings import LimitReached
from padmm._run.table import print_header, print_row, print_summary

# A unit of work is one nonzero or vector entry visited: roughly 1 to 10 ns.
_LONGEST_CHUNK = 1e7
_LONGEST_SHARED_CHUNK = 4e7  # a team of threads starts anew for each
_SLOWEST_RATE = 5e7  # units a second; sizes the last chunks before a deadline
_OFTEN = 5

_HISTORY = np.dtype(
    [("nit", int), ("seconds", float), ("fun", float)]
    + [("primal_residual", float), ("dual_residual", float), ("gap", float), ("method", "U8")]
)


class Stepper(Protocol):
    """A primal step inside the outer loop, which can be paused and resumed."""

    name: str

    def advance(self, work: float, iterations: int) -> tuple[int, int, float]:
        """Go on until about `work` is spent or `iterations` are done, and always do something.

        Returns RUNNING, SOLVED, STALLED or DIVERGED, the iterations done and the work spent.
        """

    def observe(self) -> Point:
        """The current iterate in the caller's units, measured, with no effect on the solve."""


class Monitor:
    """The counters, limits and reports of one solve. Reported objectives are sign * f + offset."""

    def __init__(
        self, options: Options, started: float, offset: float = 0.0, sign: float = 1.0
    ) -> None:
        self.options = options
        self.started = started
        self.deadline = started + options.time_limit
        self.offset, self.sign = offset, sign
        self.nit = 0
        self.work = 0.0
        self.factorizations = 0
        self.advice = ""  # for the message of a solve that factorizes often, or has to
        self.reporting = options.watched
        self._next_report = options.report_every or 1
        self._last_report = -1
        self._rows: list[tuple] = []

    def quiet_child(self, **changes: Any) -> "Monitor":
        """A monitor with the same deadline, its own counters and no reports."""
        quiet = self.options._replace(callback=None, verbose=False, history=False, **changes)
        child = Monitor(quiet, self.started, self.offset, self.sign)
        child.deadline = self.deadline
        return child

    def reserve(self, seconds: float) -> None:
        """End that much before the time limit. Of several reserves the largest counts."""
        limit = self.options.time_limit
        self.deadline = min(self.deadline, self.started + limit - min(seconds, 0.7 * limit))

    @contextlib.contextmanager
    def unreported(self) -> Iterator[None]:
        """For work on an auxiliary problem, whose iterates mean nothing to the caller."""
        reporting, self.reporting = self.reporting, False
        try:
            yield
        finally:
            self.reporting = reporting

    def seconds_left(self) -> float:
        return self.deadline - self.started - seconds_since(self.started)

    def check_clock(self) -> float:
        """Raise LimitReached if the solve is cancelled or out of time; else the seconds left."""
        cancel = self.options.cancel
        if cancel is not None and cancel.is_set():
            raise LimitReached(Status.STOPPED)
        if (left := self.seconds_left()) <= 0:
            raise LimitReached(Status.TIME_LIMIT)
        return left

    def chunk(self) -> float:
        """The work that may pass before the next look at the clock. Raises like `check_clock`."""
        longest = _LONGEST_CHUNK if self.options.threads == 1 else _LONGEST_SHARED_CHUNK
        return min(longest, self.check_clock() * _SLOWEST_RATE)

    def iterations_left(self) -> int:
        """Raises LimitReached if there are none."""
        if (left := self.options.max_iter - self.nit) <= 0:
            raise LimitReached(Status.ITERATION_LIMIT)
        return left

    def run(self, stepper: Stepper, work: float = math.inf) -> int:
        """Advance until the stepper signals, or `work` is spent (RUNNING). Raises LimitReached."""
        while work > 0:
            allowance, iterations = min(work, self.chunk()), self.iterations_left()
            if self.reporting:
                iterations = min(iterations, max(self._next_report - self.nit, 1))
            signal, done, spent = stepper.advance(allowance, iterations)
            self.nit += done
            self.work += spent
            work -= spent
            if self.report_due():
                self.report(stepper.observe(), stepper.name)
            if signal != RUNNING:
                return signal
        return RUNNING

    def report_due(self) -> bool:
        return self.reporting and self.nit >= self._next_report

    def report(self, point: Point, method: str) -> None:
        """Show a point to the history, the table and the callback, which may raise LimitReached."""
        self._next_report = self.nit + (self.options.report_every or 1 + self.nit // 10)
        row = self._record(point, method)
        if (callback := self.options.callback) is not None:
            try:
                stop = callback(Iterate(point.x.copy(), point.y.copy(), *row))
            except StopIteration:
                stop = True
            if isinstance(stop, (bool, np.bool_)) and stop:
                raise LimitReached(Status.STOPPED)

    def _record(self, point: Point, method: str) -> tuple:
        seconds, fun = seconds_since(self.started), self.sign * point.objective + self.offset
        row = (self.nit, seconds, fun, point.primal, point.dual, point.gap, method)
        if self.options.verbose:
            if self._last_report < 0:
                print_header(len(point.x), len(point.y), self.options.tol)
            print_row(*row)
        if self.options.history:
            if self._last_report == self.nit:
                self._rows.pop()
            self._rows.append(row)
        self._last_report = self.nit
        return row

    def present(self, found: Result) -> Result:
        """Report an exact solution that was found without this monitor, and add its history."""
        self.nit, self.factorizations = found.nit, found.factorizations
        self.sign, self.offset = 1.0, 0.0
        arrays: Any = found.x, found.y, found.bound_multipliers, found.row_values
        active = np.concatenate([found.active_bounds, found.active_rows])  # type: ignore[arg-type]
        figures = found.primal_residual, found.dual_residual, found.gap, found.fun
        point = Point._make((*arrays, active, *figures, True, 0.0, None))
        return self.result(
            point, found.status, message=found.message, second_order=found.second_order
        )

    def result(
        self,
        point: Point,
        status: Status,
        *,
        message: str | None = None,
        njev: int | None = None,
        certificate: Vector | None = None,
        second_order: str = "unchecked",
    ) -> Result:
        """End the solve at `point`, whose arrays are copied. It is the history's last row."""
        if status is Status.SOLVED and self.report_due():  # it was found in one compiled call
            try:
                self.report(point, "face")
            except LimitReached:
                status, message = Status.STOPPED, None
        if self.reporting:
            self._record(point, "result")
        history = np.array(self._rows, _HISTORY).view(np.recarray) if self.options.history else None
        if status is Status.SOLVED and message is None and point.doubt:
            message = rounding_message(point.doubt)
        message = message or MESSAGES[status]
        if self.advice and (self.factorizations > _OFTEN or status is Status.TIME_LIMIT):
            message = f"{message} {self.advice}"
        result = object.__new__(Result)  # a frozen class's own __init__ takes microseconds
        result.__dict__.update(
            {
                "x": point.x.copy(),
                "y": point.y.copy(),
                "bound_multipliers": point.bound_multipliers.copy(),
                "fun": self.sign * point.objective + self.offset,
                "status": status,
                "message": message,
                "nit": self.nit,
                "njev": self.nit if njev is None else njev,
                "primal_residual": point.primal,
                "dual_residual": point.dual,
                "gap": point.gap,
                "seconds": seconds_since(self.started),
                "history": history,
                "certificate": certificate,
                "second_order": second_order,
                "factorizations": self.factorizations,
                "exact": point.exact and status is Status.SOLVED,
                "active_bounds": point.active[: len(point.x)].copy(),
                "active_rows": point.active[len(point.x) :].copy(),
                "row_values": point.row_values.copy(),
            }
        )
        if self.options.verbose:
            print_summary(result)
        return result
