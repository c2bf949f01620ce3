"""Many independent problems, on threads or on any executor."""

import contextlib
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, Future
from functools import partial
from typing import Any

import numpy as np

from padmm._api.qp import QP
from padmm._data.batch import failure
from padmm._data.options import parse_options
from padmm._data.result import Result
from padmm._data.scalars import integer, switch
from padmm._run.cores import cores
from padmm._run.tasks import Pool

_TINY = 40  # variables and rows, up to which threads would mostly wait for the GIL


def _failure(item: Any, error: BaseException) -> Result:
    if not isinstance(item, QP):
        return failure(np.zeros(0), 0, error)
    return failure(np.zeros(item.n).clip(item.lb, item.ub), item.m, error)


def _solve_one(item: Any, options: dict[str, Any]) -> Result:
    try:
        if not isinstance(item, QP):
            raise TypeError(f"the item is a {type(item).__name__}: pass a padmm.QP.")
        return item.solve(**options)
    except Exception as error:
        return _failure(item, error)


def _submit(executor: Executor, item: Any, options: dict[str, Any]) -> Future:
    try:
        return executor.submit(_solve_one, item, options)
    except Exception as error:  # a broken pool, or an item that cannot be sent
        failed: Future = Future()
        failed.set_exception(error)
        return failed


def _collect(executor: Executor, items: list, options: dict[str, Any]) -> Iterator[Result]:
    futures: list[Future] = []
    try:
        futures.extend(_submit(executor, item, options) for item in items)
        for item, future in zip(items, futures, strict=True):
            try:
                result = future.result()
            except Exception as error:
                result = _failure(item, error)
            yield result
    finally:
        for future in futures:
            future.cancel()


def _on_threads(workers: int, items: list, options: dict[str, Any]) -> Iterator[Result]:
    if all(type(item) is QP and item.n + item.m <= _TINY for item in items):
        workers = 1
    with Pool(workers, options.get("cancel")) as pool:
        yield from pool.map(partial(_solve_one, options=options | {"cancel": pool.cancel}), items)


def solve_many(
    qps: Iterable[QP],
    *,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    **options: Any,
) -> list[Result]:
    """Solve each problem with the same options, and return the results in the same order.

    An item that raises, or whose worker dies, gives a result with the status `numerical_error`, a
    `fun` of NaN and the exception in its message. The others are not affected.

    Args:
        qps: The problems, as `padmm.QP` objects.
        workers: How many threads to use. The default is one for each core.
        executor: A `concurrent.futures.Executor` to run on instead. It is left open.
        progress: Show a progress bar. Needs tqdm.
        **options: Those of `solve_qp`. Limits hold for each problem on its own.
    """
    parse_options(options)
    if workers is not None and executor is not None:
        raise ValueError("An executor has its own workers: pass either workers or executor.")
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"executor is {executor!r}: pass a concurrent.futures.Executor.")
    count = cores() if workers is None else integer("workers", workers, 1)
    items = list(qps)
    stream: Any = (
        _on_threads(count, items, options)
        if executor is None
        else _collect(executor, items, options)
    )
    with contextlib.closing(stream):
        if not switch("progress", progress):
            return list(stream)
        try:
            from tqdm.auto import tqdm
        except ImportError:
            raise ImportError("progress=True needs tqdm: pip install 'padmm[progress]'.") from None
        return list(tqdm(stream, total=len(items), unit="QP"))
