"""What a factorization would cost, and whether the memory and the time limit allow it."""

import math

from padmm._data.memory import fits
from padmm._kernels.arrays import Model, Problem
from padmm._linalg.dissection import graph_of, least_price, nested_order
from padmm._linalg.factorization import analyse_in_order
from padmm._linalg.kkt import Plan, kkt_matrix, plan_kkt
from padmm._run.monitor import Monitor

_FASTEST_RATE = 1e9  # units of work a second
_FEWEST_ITERATIONS = 3  # less time than this takes is better spent sweeping
_LEAST_PRICE = 20  # passes; an iteration is assumed to cost that, which covers the ordering
HUGE = 5e6  # work of one pass, from which even an ordering takes seconds and doubles the memory
_NARROW = 32  # columns
_LITTLE_FILL = 10  # passes: beside the solves, so cheap a factorization leaves nothing to gain


def _is_banded(problem: Problem) -> bool:
    """Whether each row of P and A spans few columns, so that a factor is cheap at any size."""
    for M in (problem.P, problem.A):
        starts = M.starts.view("i8")
        filled = starts[1:] > starts[:-1]
        if (M.columns[starts[1:][filled] - 1] - M.columns[starts[:-1][filled]] > _NARROW).any():
            return False
    return True


class Pricing:
    """What is known of the whole KKT matrix's factorization. It depends on the patterns alone."""

    def __init__(self, pass_work: float) -> None:
        self.plan: Plan | None = None
        self._pass_work, self._refused = pass_work, 0.0
        self._dissection = 0.0  # the work from which one is worth a try

    @property
    def price(self) -> float:
        """Of one barrier iteration. With no plan, it is known to be more than this."""
        return self._refused if self.plan is None else self.plan.work

    def assumed_price(self, problem: Problem) -> float:
        """The same, or until there is a plan what it takes to make one worth asking for."""
        if self.plan is not None:
            return self.plan.work
        size = self._pass_work / HUGE
        waits = 1.0 if size < 1 or _is_banded(problem) else 1 + size
        return max(self._refused, waits * _LEAST_PRICE * self._pass_work)

    def ask(self, model: Model, monitor: Monitor, cap: float) -> None:
        """Find the plan, unless a factorization costs over `cap`. Raises LimitReached."""
        if self.plan is not None or cap <= self._refused:
            return
        if not fits(20 * self._pass_work):  # the pattern and the ordering's own workspace
            self._refused = math.inf
            return
        self.plan = plan_kkt(model, monitor, cap)
        if self.plan is None:
            self._refused = cap

    def dissect(self, model: Model, monitor: Monitor, work: float) -> None:
        """Try nested dissection if `work` pays for it, and keep the cheaper order."""
        scaled, known = model.scaled, self.plan
        if known is not None and known.analysis.work < _LITTLE_FILL * self._pass_work:
            return
        if work < max(self._dissection, least_price(scaled)) or not fits(50 * self._pass_work):
            return
        kkt = kkt_matrix(scaled.P, scaled.A, model.At)
        graph = graph_of(kkt.matrix, len(scaled.q))
        self._dissection = graph.price if graph.price > work else math.inf
        if graph.price > work or (order := nested_order(graph, monitor)) is None:
            return
        # With no price to beat, a far dearer order is likely to be worse than minimum degree's.
        cap = known.analysis.work if known else 5 * self._refused
        if analysis := analyse_in_order(kkt.matrix, order, monitor, cap):
            self.plan = Plan(model, kkt, analysis)
        elif known is None:
            self._dissection = 5 * work

    def is_affordable(self, monitor: Monitor) -> bool:
        if self.plan is None or not fits(self.plan.bytes):
            return False
        return _FEWEST_ITERATIONS * self.plan.work / _FASTEST_RATE < monitor.seconds_left()
