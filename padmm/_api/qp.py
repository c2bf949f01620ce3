"""A validated quadratic program."""

import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from padmm._api.direct import plain_hessian, plain_step
from padmm._data.labels import Labels, Names, align, align_with_names, labelled
from padmm._data.matrices import BY_ROWS, constraint_matrix, quadratic_term, to_scipy
from padmm._data.options import Options, check_blocks, parse_options
from padmm._data.result import Result, Status
from padmm._data.scalars import switch
from padmm._data.stored import Record, as_arguments, plain_problem, public
from padmm._data.vectors import (
    check_row_arguments,
    finite_number,
    finite_vector,
    limits,
    row_limits,
    vector,
)
from padmm._kernels.arrays import Csr, Problem, Vector, empty_csr
from padmm._kernels.dense.solve import REFUSED
from padmm._run.endings import interrupted
from padmm._run.monitor import Monitor
from padmm._strategy.dense import by_primal_active_set, next_start, put_back
from padmm._strategy.request import Request
from padmm._strategy.routes import LATER_ROUTES, ROUTES, solve_problem


def _names(argument: str, names: Sequence[str] | None, size: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    if len(names) != size:
        raise ValueError(f"{argument} has length {len(names)}: pass {size} names.")
    return tuple(map(str, names))


def _read_only(array: Vector) -> Vector:
    view = array.view()
    view.flags.writeable = False
    return view


@public
class QP(Record):
    """minimise x'Px/2 + q'x + offset  subject to  row_lb <= Ax <= row_ub,  lb <= x <= ub.

    It takes the data of `solve_qp`, validates and copies them, and offers them read-only under the
    same names: P and A as SciPy CSR arrays (an operator stays one), absent limits as ±inf.

    With `maximize=True` the objective is maximised. `Result.fun` then has the objective's own
    sign, and the multipliers are those of minimising its negative.

    Labelled input is put in the order of P's labels, or else A's, and the labels become the names.
    """

    _labels: tuple[Names | None, Names | None] = (None, None)  # of the variables, and the rows
    _came_dense = (False, False)  # P and A, whose derivatives take the same form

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
        maximize: bool = False,
        name: str = "",
        variable_names: Sequence[str] | None = None,
        row_names: Sequence[str] | None = None,
    ) -> None:
        if labelled(P, q, A, b, row_lb, row_ub, lb, ub, x0, y0):
            labels, (P, A, q, b, row_lb, row_ub, lb, ub, x0, y0) = align_with_names(
                variable_names, row_names,
                P=P, A=A, q=q, b=b, row_lb=row_lb, row_ub=row_ub, lb=lb, ub=ub, x0=x0, y0=y0,
            )  # fmt: skip
            self._labels = (labels.variables, labels.rows)
            variable_names = labels.variables if variable_names is None else variable_names
            row_names = labels.rows if row_names is None else row_names
        self._came_dense = (P is not None and not _is_sparse(P), not _is_sparse(A))
        P, n = (None, None) if P is None else quadratic_term(P)
        q = 0.0 if q is None else q
        if n is None and not np.isscalar(q):
            n = len(vector("q", q, None))
        if A is None:
            A, m = empty_csr(0), 0
            check_row_arguments(None, b, row_lb, row_ub)
        else:
            A, m, n = constraint_matrix(A, n)
            check_row_arguments(m, b, row_lb, row_ub)
        if n is None:
            n = max(np.size(given) for given in (lb, ub, x0))  # type: ignore[arg-type]
        if n == 0:
            raise ValueError("q is empty: pass a problem with at least one variable.")
        self._problem = Problem(
            empty_csr(n) if P is None else P,
            finite_vector("q", q, n),
            A,
            *row_limits(b, row_lb, row_ub, m),
            *limits("", lb, ub, n, "variable"),
        )
        self._x0, self._y0 = starting_point(self._problem, x0, y0)
        self._offset = finite_number("offset", offset)
        self._maximize = switch("maximize", maximize)
        self.name = str(name)
        self.variable_names = _names("variable_names", variable_names, n)
        self.row_names = _names("row_names", row_names, m)

    def _exposed(self, M: Any) -> Any:
        return to_scipy(M, self.n) if isinstance(M, Csr) else M

    n = property(lambda self: len(self._problem.q), doc="The number of variables.")
    m = property(lambda self: len(self._problem.row_lb), doc="The number of rows of A.")
    P = property(lambda self: self._exposed(self._problem.P))
    A = property(lambda self: self._exposed(self._problem.A))
    q = property(lambda self: _read_only(self._problem.q))
    row_lb = property(lambda self: _read_only(self._problem.row_lb))
    row_ub = property(lambda self: _read_only(self._problem.row_ub))
    lb = property(lambda self: _read_only(self._problem.lb))
    ub = property(lambda self: _read_only(self._problem.ub))
    x0 = property(lambda self: None if self._x0 is None else _read_only(self._x0))
    y0 = property(lambda self: None if self._y0 is None else _read_only(self._y0))
    offset = property(lambda self: self._offset)
    maximize = property(lambda self: self._maximize)

    @property
    def b(self) -> Vector | None:
        """The right-hand side if every row is an equation, else None."""
        return self.row_lb if np.array_equal(self.row_lb, self.row_ub) else None

    def _plain(self) -> dict[str, Any]:
        return self._migrated(vars(self))

    def _migrated(self, attributes: dict[str, Any]) -> dict[str, Any]:
        """The constructor's arguments, and the names with whatever else the caller has attached."""
        rest = dict(attributes)
        arguments = plain_problem(rest.pop("_problem"))
        arguments |= {name: rest.pop(f"_{name}") for name in ("x0", "y0", "offset", "maximize")}
        return {"arguments": arguments, "attributes": rest}

    def _restore(self, data: dict[str, Any]) -> None:
        QP.__init__(self, **as_arguments(data["arguments"]))
        vars(self).update(data["attributes"])

    def __repr__(self) -> str:
        return f"<QP {self.name + ': ' if self.name else ''}{self.n} variables, {self.m} rows>"

    def solve(
        self, *, x0: ArrayLike | None = None, y0: ArrayLike | None = None, **options: Any
    ) -> Result:
        """Solve with the options of `solve_qp`. x0 and y0 replace the problem's own."""
        started = time.perf_counter()
        x0, y0 = self._aligned(x0=x0, y0=y0) if labelled(x0, y0) else (x0, y0)
        x0, y0 = starting_point(self._problem, x0, y0)
        return solve_problem(self._request(parse_options(options), started, x0, y0))

    def _aligned(self, **arguments: Any) -> list[Any]:
        """Their values, with any labelled entries in this problem's order."""
        if not labelled(*arguments.values()):
            return list(arguments.values())
        variables, rows = self._labels
        known = Labels(variables or self.variable_names, rows or self.row_names)
        return align(known, **arguments)[1]

    def _minimised(self) -> Problem:
        if not self._maximize:
            return self._problem
        P = self._problem.P
        P = P._replace(values=-P.values) if isinstance(P, Csr) else -P
        return self._problem._replace(P=P, q=-self._problem.q)

    def _request(
        self, options: Options, started: float, x0: Vector | None = None, y0: Vector | None = None
    ) -> Request:
        if options.blocks is not None:
            check_blocks(options.blocks, self.n)
        monitor = Monitor(options, started, self._offset, -1.0 if self._maximize else 1.0)
        x0, y0 = self._x0 if x0 is None else x0, self._y0 if y0 is None else y0
        return Request(self._minimised(), x0, y0, monitor)


def _is_sparse(M: Any) -> bool:
    return type(M) in BY_ROWS or sp.issparse(M)


def starting_point(problem: Problem, x0: Any, y0: Any) -> tuple[Vector | None, Vector | None]:
    return (
        None if x0 is None else finite_vector("x0", x0, len(problem.q)),
        None if y0 is None else finite_vector("y0", y0, len(problem.row_lb), "row of A"),
    )


def solve_qp(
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
) -> Result:
    """Minimise x'Px/2 + q'x + offset subject to row_lb <= Ax <= row_ub and lb <= x <= ub.

    If P is indefinite, the answer is a local solution.

    Args:
        P: The full symmetric (n, n) matrix: dense, sparse, a LinearOperator, or None for zero.
        q: The linear term, (n,).
        A: The (m, n) constraint matrix: dense, sparse, a LinearOperator, or None for no rows.
        b: Short for row_lb = row_ub = b.
        row_lb, row_ub, lb, ub: Limits. One that is omitted, infinite or at least 1e20 in size is
            absent. Scalars broadcast.
        offset: A constant added to the objective.
        x0: Where to start; it is moved into the bounds.
        y0: Multipliers to start from. Passing them marks the solve as warm.
        **options: tol, max_iter, time_limit, method, polish, steps, blocks, explore, starts, seed,
            threads, callback, verbose, history, report_every and cancel.
            See docs/guide/reference.md.

    Raises:
        ValueError, TypeError: For bad input, naming the argument and the mend.
    """
    started = time.perf_counter()
    parsed, step, tried, interrupt, work = parse_options(options), None, False, None, 0.0
    direct = parsed.begins_on_a_face and isinstance(offset, float) and abs(offset) < math.inf
    if direct and b is None:
        step = plain_step(P, A, (q, lb, row_lb, ub, row_ub), x0, y0)
    elif direct and row_lb is None and row_ub is None:
        step = plain_step(P, A, (q, lb, b, ub, b), x0, y0)
    if step is not None:
        try:
            if (result := step.solve(parsed, started, float(offset))) is not None:
                return result
            tried, (x0, y0, work) = step.signal != REFUSED, next_start(step, x0, y0)
        except KeyboardInterrupt as caught:
            interrupt = caught
        finally:
            put_back(step)
            del step

    rest: dict[str, Any] = {"q": q, "A": A, "b": b, "row_lb": row_lb, "row_ub": row_ub}
    rest |= {"lb": lb, "ub": ub, "offset": offset, "x0": x0, "y0": y0}
    if hessian := parsed.begins_on_a_face and plain_hessian(P, A):
        # A large dense P is neither copied nor compressed, unless another route is needed.
        request = QP(sp.csr_array(hessian.P.shape), **rest)._request(parsed, started)
        request.hessian = hessian
        if (result := by_primal_active_set(request)) is not None:
            return result
        problem = QP(P, **rest)._problem
        return solve_problem(Request(problem, request.x, request.y, request.monitor), LATER_ROUTES)
    request = QP(P, **rest)._request(parsed, started)
    if interrupt is not None:
        raise interrupted(interrupt, request.ended(Status.STOPPED))
    request.monitor.work = work
    return solve_problem(request, LATER_ROUTES if tried else ROUTES)
