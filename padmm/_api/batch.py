"""Many problems of one shape, given as stacked arrays."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from padmm._api.qp import QP
from padmm._data.batch import Batch, failure
from padmm._data.labels import align_stacked, labelled
from padmm._data.options import Options, parse_options
from padmm._data.result import Result, Status
from padmm._data.stack import Stack, validated_stack
from padmm._kernels.compiler.stopwatch import seconds_since
from padmm._primal.dense.stack import solve_stack
from padmm._run.monitor import Monitor
from padmm._run.tasks import share_out
from padmm._strategy.routes import solve_problem


def _origin(stack: Stack, members: Any) -> np.ndarray:
    """The point of each member's box that is nearest to zero, as far as the box is sound."""
    lb, ub = (np.broadcast_to(v, (stack.size, v.shape[-1]))[members] for v in (stack.lb, stack.ub))
    return np.nan_to_num(np.fmin(np.fmax(0.0, lb), ub), posinf=0.0, neginf=0.0)


def _solve_member(stack: Stack, i: int, options: Options, started: float) -> Result:
    return solve_problem(QP(**stack.member(i))._request(options, started))


def complete(
    batch: Batch,
    stack: Stack,
    solve: Callable[[int, Options, float], Result],
    options: Options,
    started: float,
) -> Batch:
    """The members that are not `exact` get solve(i, options, now), one by one.

    Those that a limit leaves no time for get its status, and no figures.
    """

    def solve_alone(i: int, serial: Options) -> None:
        now, left = time.perf_counter(), options.time_limit - seconds_since(started)
        try:
            result = solve(i, serial._replace(time_limit=left), now)
        except Exception as error:
            result = failure(_origin(stack, i), stack.shape[1], error)
        batch._adopt(i, result)

    for i in np.flatnonzero(batch.exact).tolist() if options.watched else ():
        batch._adopt(i, Monitor(options, time.perf_counter()).present(batch[i]))
    if members := [i for i in np.flatnonzero(~batch.exact).tolist() if i not in batch._alone]:
        batch._blank(members, _origin(stack, members))
        share_out(solve_alone, members, options, started)
        late = seconds_since(started) >= options.time_limit
        ending = Status.TIME_LIMIT if late else Status.STOPPED
        batch.status[[i for i in members if i not in batch._alone]] = ending.value
    vars(batch)["seconds"] = seconds_since(started)
    return batch


def solve_batch(
    P: Any,
    q: ArrayLike | None,
    A: Any = None,
    b: ArrayLike | None = None,
    *,
    row_lb: ArrayLike | None = None,
    row_ub: ArrayLike | None = None,
    lb: ArrayLike | None = None,
    ub: ArrayLike | None = None,
    offset: ArrayLike = 0.0,
    x0: ArrayLike | None = None,
    y0: ArrayLike | None = None,
    **options: Any,
) -> Batch:
    """Solve k problems of one shape, each as `solve_qp` would.

    A small nonconvex member may end at another local minimum than it would alone.

    An argument with a leading axis of k has a value for each member: P is then (k, n, n), q is
    (k, n), and so on. One without that axis is shared.

    A member whose own data are bad gets the status `numerical_error`, a `fun` of NaN and the error
    in its message. The others are not affected.

    Args:
        **options: Those of `solve_qp`. The members are spread over `threads`, which changes no
            answer. `time_limit` holds for the whole call, and `max_iter` for each member.

    Raises:
        ValueError, TypeError: For bad shapes, shared data or options.
    """
    started = time.perf_counter()
    given = {"P": P, "A": A, "q": q, "b": b, "row_lb": row_lb, "row_ub": row_ub, "lb": lb, "ub": ub}
    given |= {"offset": offset, "x0": x0, "y0": y0}
    stack = validated_stack(**align_stacked(**given) if labelled(*given.values()) else given)
    parsed = parse_options(options, stack.shape[0])
    batch = solve_stack(stack, parsed, started, searches=True)
    return complete(batch, stack, partial(_solve_member, stack), parsed, started)
