"""A problem that is set up once and solved again and again."""

import dataclasses
import time
from typing import Any

from numpy.typing import ArrayLike

from padmm._api.direct import sound_matrices
from padmm._api.qp import QP, starting_point
from padmm._data.labels import Labels, align, labelled
from padmm._data.matrices import constraint_matrix, quadratic_term, same_pattern
from padmm._data.operators import has_operator
from padmm._data.options import parse_options
from padmm._data.result import Answer, Result, Status
from padmm._data.stored import as_arguments, check_version, plain_problem, public
from padmm._data.updates import Vectors
from padmm._kernels.arrays import Problem, Vector
from padmm._kernels.compiler.stopwatch import seconds_since
from padmm._kernels.dense.solve import EXACT, REFUSED
from padmm._run.endings import interrupted
from padmm._run.monitor import Monitor
from padmm._run.tasks import Signal
from padmm._strategy.dense import kept_step, next_start
from padmm._strategy.request import Request
from padmm._strategy.stream import Stream

_PICKLE_VERSION = 1
_LIMITS = (Status.TIME_LIMIT, Status.ITERATION_LIMIT, Status.STOPPED)
_BUSY = (
    "This Solver is in use by another call: give each thread its own, or hold a lock around "
    "update and solve."
)


def _repeated(result: Result, answer: Answer, started: float) -> Result:
    arrays: dict[str, Any] = {name: array.copy() for name, array in answer._asdict().items()}
    seconds = seconds_since(started)
    return dataclasses.replace(result, **arrays, nit=0, njev=0, factorizations=0, seconds=seconds)


@public
class Solver:
    """A QP whose data change between solves. It takes the arguments of `solve_qp`.

    It serves one call at a time: an overlapping `update` or `solve` raises RuntimeError.
    """

    def __init__(
        self,
        P: Any,
        q: ArrayLike | None,
        A: Any = None,
        b: ArrayLike | None = None,
        *,
        row_lb: ArrayLike | None = None,
        row_ub: ArrayLike | None = None,
        lb: ArrayLike | None = None,
        ub: ArrayLike | None = None,
        offset: float = 0.0,
        x0: ArrayLike | None = None,
        y0: ArrayLike | None = None,
        **options: Any,
    ) -> None:
        qp = QP(P, q, A, b, row_lb=row_lb, row_ub=row_ub, lb=lb, ub=ub, offset=offset, x0=x0, y0=y0)
        self._vacancy = [True]  # a lock that never waits, at a fifth of the price of threading's
        self._signal = Signal(None)
        parsed = parse_options(options, qp.n)
        self._given = {name: getattr(parsed, name) for name in options}
        self._event, self._options = parsed.cancel, parsed._replace(cancel=self._signal)
        self._vectors = Vectors(qp._problem)
        self._problem = Problem(P=qp._problem.P, A=qp._problem.A, **self._vectors.current)
        self._offset, self._x, self._y = qp.offset, qp._x0, qp._y0
        self._labels = Labels(*qp._labels)
        self._standing: tuple[Result, Answer] | None = None  # an answer that still holds
        self._on_a_face = self._options.begins_on_a_face
        self._dense = kept_step(self._problem, self._vectors.buffer, None)
        self._behind = False  # whether the dense step holds newer matrices than _problem
        self._stream = Stream(self._problem, self._dense is not None)

    def update(
        self,
        *,
        q: ArrayLike | None = None,
        b: ArrayLike | None = None,
        row_lb: ArrayLike | None = None,
        row_ub: ArrayLike | None = None,
        lb: ArrayLike | None = None,
        ub: ArrayLike | None = None,
        P: Any = None,
        A: Any = None,
    ) -> None:
        """Replace some of the data, at the same sizes. If any is refused, nothing changes."""
        try:
            self._vacancy.pop()
        except IndexError:
            raise RuntimeError(_BUSY) from None
        try:
            if P is A is b is None and self._vectors.drafts_plainly(q, lb, row_lb, ub, row_ub):
                if self._vectors.commit():
                    self._standing = None
            else:
                self._update(q=q, b=b, row_lb=row_lb, row_ub=row_ub, lb=lb, ub=ub, P=P, A=A)
        finally:
            self._vacancy.append(True)

    def _update(self, P: Any, A: Any, **vectors: Any) -> None:
        labels, problem = self._labels, None
        if labelled(P, A, *vectors.values()):
            labels, (P, A, *aligned) = align(labels, P=P, A=A, **vectors)
            vectors = dict(zip(vectors, aligned, strict=True))
        new_matrices, dense = P is not None or A is not None, self._dense
        if new_matrices and not (dense is not None and sound_matrices(P, A, *dense.shape)):
            problem = self._with_matrices(P, A)
        if self._vectors.update(**vectors) or new_matrices:
            self._standing = None
        if problem is not None:
            self._dense = kept_step(problem, self._vectors.buffer, dense)
            self._move_to(problem)
        elif new_matrices and dense is not None:
            dense.load_arrays(P, A)
            self._behind = True
        self._labels = labels

    def _current(self) -> Problem:
        """Arrays that went straight to the dense step are compressed only when there is a need."""
        if self._behind:
            assert self._dense is not None
            self._behind = False
            self._move_to(self._dense.problem())
        return self._problem

    def _with_matrices(self, P: Any, A: Any) -> Problem:
        problem = self._current()
        n, m = len(problem.q), len(problem.row_lb)
        if P is not None:
            P, size = quadratic_term(P)
            if size != n:
                raise ValueError(
                    f"P has shape {(size, size)}: pass {(n, n)}, or make a new Solver."
                )
            problem = problem._replace(P=P)
        if A is not None:
            A, rows, _ = constraint_matrix(A, n)
            if rows != m:
                raise ValueError(f"A has shape {(rows, n)}: pass {(m, n)}, or make a new Solver.")
            problem = problem._replace(A=A)
        return problem

    def _move_to(self, problem: Problem) -> None:
        old, self._problem = self._problem, problem
        unchanged = not (has_operator(old) or has_operator(problem)) and all(
            map(same_pattern, (old.P, old.A), (problem.P, problem.A))
        )
        self._stream.matrices_changed(problem, unchanged, self._dense is not None)

    def solve(
        self, *, x0: ArrayLike | None = None, y0: ArrayLike | None = None, **overrides: Any
    ) -> Result:
        """Solve from the previous answer, or from x0 and y0. Options hold for this call only."""
        started = time.perf_counter()
        try:
            self._vacancy.pop()
        except IndexError:
            raise RuntimeError(_BUSY) from None
        try:
            options, signal, x, y = self._options, self._signal, self._x, self._y
            signal.raised, signal.event, usual = False, self._event, True
            if overrides:
                options = parse_options(self._given | overrides, len(self._problem.q))
                signal.event, options = options.cancel, options._replace(cancel=signal)
                usual = overrides.keys() <= {"time_limit", "cancel"}
            if x0 is not None or y0 is not None:
                if labelled(x0, y0):
                    _, (x0, y0) = align(self._labels, x0=x0, y0=y0)
                (x, y), usual = starting_point(self._problem, x0, y0), False
                x = self._x if x is None else x
            if usual and self._standing is not None and not options.watched:
                return _repeated(*self._standing, started)
            dense, self._standing, work = self._dense, None, 0.0
            if dense is not None and (self._on_a_face if usual else options.begins_on_a_face):
                if dense.signal != EXACT or x is not dense.answer.x:
                    dense.start(x, y)
                try:
                    result = dense.solve(options, started, self._offset)
                except KeyboardInterrupt as interrupt:
                    monitor = Monitor(options, started, self._offset)
                    request = Request(self._current(), x, y, monitor)
                    interrupted(interrupt, request.ended(Status.STOPPED))
                    raise
                if result is not None:
                    answer = dense.answer
                    self._x, self._y = answer.x, answer.y
                    self._standing = (result, answer) if usual and result.success else None
                    return result
                x, y, work = next_start(dense, x, y)
                if dense.signal == REFUSED:  # P is not convex
                    self._current()
                    self._dense, self._stream.nonconvex = None, True
            monitor = Monitor(options, started, self._offset)
            monitor.work = work
            return self._solve_in_general(x, y, monitor, usual)
        finally:
            self._vacancy.append(True)

    def _solve_in_general(
        self, x: Vector | None, y: Vector | None, monitor: Monitor, usual: bool
    ) -> Result:
        self._current()
        result = self._stream.solve(x, y, monitor)
        # The next solve starts from a solution, or goes on from a point that was nearing one.
        nearing = max(result.primal_residual, result.dual_residual) < 0.1
        if result.success or (nearing and result.status in _LIMITS):
            answer = Answer._make(getattr(result, name).copy() for name in Answer._fields)
            self._x, self._y = answer.x, answer.y
            self._standing = (result, answer) if result.success and usual else None
        return result

    def cancel(self) -> None:
        """Stop the solve that is running, from any thread. Later solves are not affected."""
        self._signal.raised = True

    def __getstate__(self) -> dict[str, Any]:
        try:
            self._vacancy.pop()
        except IndexError:
            raise RuntimeError(_BUSY) from None
        try:
            vectors = {name: part.copy() for name, part in self._vectors.current.items()}
            data = plain_problem(self._current()) | vectors
            data |= {"offset": self._offset, "x0": self._x, "y0": self._y}
            options = {name: value for name, value in self._given.items() if name != "cancel"}
            state = {"version": _PICKLE_VERSION, "data": data, "options": options}
            return state | {"labels": tuple(self._labels)}
        finally:
            self._vacancy.append(True)

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_version(self, state["version"], _PICKLE_VERSION)
        Solver.__init__(self, **as_arguments(state["data"]), **state["options"])
        self._labels = Labels(*state.get("labels", ()))
