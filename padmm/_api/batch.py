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
from padmm._data.stack import DEFAULTS, Stack, as_array, is_stacked, member_shape
from padmm._kernels.compiler.stopwatch import seconds_since
from padmm._primal.dense.stack import solve_stack
from padmm._run.monitor import Monitor
from padmm._run.tasks import share_out
from padmm._strategy.routes import solve_problem


def _count_members(own: dict[str, Any]) -> int:
    if not own:
        raise ValueError(
            "No argument has a leading axis for the members: stack one, such as q with shape "
            "(k, n), or call solve_qp."
        )
    (first, size), *others = ((name, len(value)) for name, value in own.items())
    for name, other in others:
        if other != size:
            raise ValueError(f"{first} has {size} members but {name} has {other}: pass as many.")
    return size


def _count_variables(given: dict[str, Any]) -> int:
    for name in ("P", "A", "q", "lb", "ub", "x0"):
        if shape := getattr(given[name], "shape", ()):
            if shape[-1] == 0:
                raise ValueError(f"{name} is empty: pass problems with at least one variable.")
            return int(shape[-1])
    raise ValueError("P, A, q and the bounds are all scalars or None: pass one as an array.")


def validated_stack(**arguments: Any) -> Stack:
    """Shared values are checked as one `QP`'s, and a member's own when it is solved."""
    given = {name: as_array(name, value) for name, value in arguments.items()}
    own = {name: value for name, value in given.items() if is_stacked(name, value)}
    size, n = _count_members(own), _count_variables(given)
    rest: dict[str, Any] = given | {k: None if k == "P" else DEFAULTS.get(k, 0.0) for k in own}
    if "A" in own:
        rest["A"] = np.zeros((own["A"].shape[1], n))
    if not np.ndim(rest["q"]):  # it may be all that shows the variables
        rest["q"] = np.full(n, 0.0 if rest["q"] is None else rest["q"])
    shared = QP(**rest)
    for name, value in own.items():
        if value.shape[1:] != (shape := member_shape(name, n, shared.m)):
            mend = f"pass {(size, *shape)}, or {shape} to share it"
            raise ValueError(f"{name} has shape {value.shape}: {mend}.")
    if "b" in own:
        own["row_lb"] = own["row_ub"] = own["b"]
    names = Stack._fields[1:]
    return Stack(size, *(own[k] if k in own else as_array(k, getattr(shared, k)) for k in names))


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
