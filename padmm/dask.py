"""An objective whose data lie on the workers of a Dask cluster. It needs the `dask` extra."""

import io
import pickle
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from padmm._kernels.arrays import Vector

try:
    import cloudpickle
    from dask import is_dask_collection
    from distributed import Client, Future
except ImportError as error:
    raise ImportError('padmm.dask needs Dask: pip install "padmm[dask]".') from error

__all__ = ["total"]


def total(
    part_fun: Callable[[Vector, Any], tuple[float, Vector]], parts: Iterable[Any], client: Client
) -> Callable[[Vector], tuple[float, Vector]]:
    """The function x -> (f, gradient), summed over the parts, for `minimize(..., jac=True)`.

    The parts stay on the workers while the function lives. A call sends only x, and adds the
    answers in the order of `parts`, so its bits do not depend on the cluster.

    Args:
        part_fun: part_fun(x, part) returns that part's (f, gradient). It travels with x, so
            keep large data out of it.
        parts: Futures, lazy Dask objects, or plain data, which is sent now. A part may hold the
            first two at any depth, as a pair of futures does, and part_fun gets their values.
        client: A synchronous `distributed.Client`.
    """
    if not callable(part_fun):
        raise TypeError(f"part_fun is {part_fun!r}: pass a function of x and a part.")
    if not isinstance(client, Client) or client.asynchronous:
        raise TypeError(f"client is {client!r}: pass a synchronous distributed.Client.")
    if is_dask_collection(parts):
        raise TypeError("parts is one Dask collection: pass a list, such as its .to_delayed().")
    if not (placed := [_placed(part, client) for part in parts]):
        raise ValueError("parts is empty: pass at least one.")

    def fun(x: Vector) -> tuple[float, Vector]:
        x = np.array(x, float)
        # With no other future among its arguments, a task is placed where its part lies.
        calls = client.map(_evaluate, placed, part_fun=part_fun, x=x, pure=False)
        value, gradient = 0.0, np.zeros(x.shape)
        for own_value, own_gradient in client.gather(calls):
            value += own_value
            gradient += own_gradient
        return value, gradient

    return fun


def _placed(part: Any, client: Client) -> Future:
    """As a task, which the scheduler repeats if its worker dies. Scattered data would be lost."""
    if _is_remote(part):
        return _future(part, client)
    (packer := _Packer(packed := io.BytesIO())).dump(part)
    pieces = [_future(piece, client) for piece in packer.pieces]
    return client.submit(_unpacked, packed.getvalue(), *pieces, pure=False)


def _is_remote(value: Any) -> bool:
    return isinstance(value, Future) or (not isinstance(value, type) and is_dask_collection(value))


def _future(value: Any, client: Client) -> Future:
    return value if isinstance(value, Future) else client.compute(value)


class _Packer(cloudpickle.Pickler):
    """It takes the futures and lazy objects out of a part, and leaves their numbers."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.pieces: list[Any] = []

    def persistent_id(self, value: Any) -> int | None:
        if type(value) is np.ndarray and value.dtype == object and value.size == 1:
            value = value.item()  # a row of `.to_delayed()`, if it has one block
        if not _is_remote(value):
            return None
        self.pieces.append(value)
        return len(self.pieces) - 1


def _unpacked(packed: bytes, *pieces: Any) -> Any:
    class Unpacker(pickle.Unpickler):
        def persistent_load(self, number: int) -> Any:
            return pieces[number]

    return Unpacker(io.BytesIO(packed)).load()


def _evaluate(part: Any, part_fun: Any, x: Vector) -> tuple[float, Vector]:
    answer = part_fun(x.copy(), part)
    if not isinstance(answer, (tuple, list)) or len(answer) != 2:
        raise TypeError(f"part_fun returned a {type(answer).__name__}: return (f, gradient).")
    value, gradient = map(np.asarray, answer)
    if value.size != 1 or gradient.shape != x.shape or np.iscomplexobj(value + gradient):
        raise ValueError(
            f"part_fun returned {value.dtype} of shape {value.shape} and {gradient.dtype} of shape "
            f"{gradient.shape}: return one real number and a real gradient of shape {x.shape}."
        )
    return float(value.item()), gradient.astype(float)
