"""A scaled problem, with whatever the primal steps have built for it so far."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from padmm._checks.kkt_check import KKTCheck
from padmm._data.memory import fits, require
from padmm._data.point import Point
from padmm._kernels.arrays import Model, Problem, Vector
from padmm._kernels.problem.scaling import scale, scale_vectors
from padmm._kernels.problem.units import Units, spread
from padmm._linalg.convexity import Convexity, examine
from padmm._primal.pricing import Pricing
from padmm._primal.protocol import Start
from padmm._run.monitor import Monitor

_CLOSING = 6e-9  # seconds to measure the last point, for each unit of work in a pass
_ODD_UNITS = 3.0  # the spread of the logarithms of the variables' lengths
_MANY_ENTRIES = 100_000  # with fewer, a solve is too short to pay for a presolve
_LARGE = 1e6  # work of one pass


def is_large(problem: Problem) -> bool:
    return len(problem.q) + len(problem.P.values) + len(problem.A.values) >= _MANY_ENTRIES


class Workspace:
    """It borrows the problem's arrays, and outlives a descent so that the next can reuse it.

    Attributes:
        kept: What a primal step leaves for its next run on these matrices, by the step's class.
    """

    def __init__(self, problem: Problem, tol: float, threads: int = 1, reused: bool = True) -> None:
        n, m = len(problem.q), len(problem.row_lb)
        self._bytes = size = (
            230 * n + 140 * m + 8 * len(problem.P.values) + 20 * len(problem.A.values)
        )
        require(size, "The solver's workspace", "free some memory, or split the problem")
        self.threads, self._reused = threads, reused
        self.kkt = KKTCheck(problem, tol)
        self._adopt(problem)
        self.pricing = Pricing(self.pass_work)

    def _adopt(self, problem: Problem) -> None:
        self.problem = problem
        self._model: Model | None = None
        self._convexity: Convexity | None = None
        self.kept: dict[type, Any] = {}
        n, m = len(problem.q), len(problem.row_lb)
        # The work of one sweep in which every variable moves.
        self.pass_work = 9.0 * n + 5 * m + len(problem.P.values) + 3 * len(problem.A.values)

    @property
    def model(self) -> Model:
        if self._model is None:
            self._model = scale(self.problem)
            if spread(1 / self._model.column_scale, (units := self.units).length) > _ODD_UNITS:
                self._model = None  # free it first
                self._model = scale(self.problem, units.length[: len(self.problem.q)] * units.one)
        return self._model

    @property
    def convexity(self) -> Convexity:
        if self._convexity is None:
            self._convexity = examine(self.model.scaled.P)
        return self._convexity

    @contextmanager
    def assuming(self, convexity: Convexity) -> Iterator[None]:
        """For one solve, since an update may turn an equation into a range."""
        whole, self._convexity = self._convexity, convexity
        try:
            yield
        finally:
            self._convexity = whole

    @property
    def units(self) -> Units:
        return self.kkt.units

    def set_up(self, monitor: Monitor) -> Convexity:
        """Build the model and the convexity now, with the limits checked in between."""
        for part in ("units", "model"):
            monitor.check_clock()
            getattr(self, part)
        monitor.check_clock()
        self._convexity = self._convexity or examine(self.model.scaled.P, monitor.check_clock)
        return self._convexity

    def has_room_for_more(self) -> bool:
        """For a step that the solve can do without, and that needs about three workspaces."""
        return fits(3 * self._bytes)

    def vectors_changed(self) -> None:
        """Catch up after q or the limits of the problem were overwritten in place."""
        if self._model is not None:
            scale_vectors(self._model)
        self.kkt.vectors_changed()

    def matrices_changed(self, problem: Problem, same_pattern: bool) -> None:
        """Move to a problem of the same shape. The ordering is kept if the patterns are."""
        self._adopt(problem)
        if not same_pattern:
            self.pricing = Pricing(self.pass_work)
        self.kkt.matrices_changed(problem)

    def reserve_closing_time(self, monitor: Monitor, steps_back: int = 0) -> None:
        """To measure the last point, and so many more times as the way back has steps."""
        monitor.reserve((1 + steps_back) * _CLOSING * self.pass_work)

    def make_room(self) -> None:
        """Free a large sweep's state, which would otherwise add to the peak of what comes next."""
        if not self._reused and self.pass_work > _LARGE:
            self.kept.clear()

    def start_at(self, x: Vector | None, y: Vector | None) -> Start:
        """A start in the caller's units, scaled. It is warm if y is given."""
        model = self.model
        x = np.zeros(len(model.column_scale)) if x is None else x / model.column_scale
        if y is None:
            return Start(x, np.zeros(len(model.row_scale)))
        return Start(x, y * model.cost_scale / model.row_scale, warm=True)

    def measure(self, x: Vector | None, y: Vector | None) -> Point:
        return self.kkt.measure_start(x, y)

    def forget_best(self) -> None:
        self.kkt.best = None
