"""A Dask array as C. Its blocks of rows stay where they lie, and are combined in a fixed order."""

import copy
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from padmm._data.vectors import finite_vector
from padmm._fit.design import check_shape, triangle
from padmm._kernels.arrays import Vector

_SMALL = 2000**2  # entries of a triangle that may move
_FAN_IN = 4


def is_dask_array(value: Any) -> bool:
    return hasattr(value, "numblocks") and hasattr(value, "to_delayed")


def _check_array(name: str, array: Any) -> None:
    if np.isnan(array.shape).any():
        raise ValueError(
            f"{name} has unknown chunk sizes: call {name}.compute_chunk_sizes() first."
        )
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} has dtype {array.dtype}: pass real numbers.")


def _checked(answer: Vector) -> Vector:
    if not np.isfinite(answer).all():
        raise ValueError(
            "C or d has an entry that is masked, NaN, infinite or too large to square."
        )
    return answer


def _pair(C: Any, d: Any) -> tuple[Any, Vector]:
    """One block in double precision. A masked entry becomes NaN, and so is refused."""
    C, d = (part.astype(float, copy=False) for part in (C, d))
    return C if sp.issparse(C) else np.ma.filled(C, np.nan), np.ma.filled(d, np.nan)


def _own_triangle(C: Any, d: Vector) -> Vector:
    C, d = _pair(C, d)
    return triangle(np.column_stack([C.toarray() if sp.issparse(C) else C, d]), C.shape[1])


def _own_sums(C: Any, d: Vector, x: Vector, share: float) -> Vector:
    C, d = _pair(C, d)
    with np.errstate(all="ignore"):
        residual = C @ x - share * d
        return np.append(C.T @ residual, residual @ residual)


def _homes(C: Any) -> dict[Any, list[str]]:
    """The workers that hold each block, if C is persisted on a cluster."""
    distributed = sys.modules.get("distributed")
    if distributed is None or not (futures := distributed.futures_of(C)):
        return {}
    with (client := futures[0].client).as_current():
        distributed.wait(futures)
    return client.who_has(futures)


class Blocks:
    """The work goes to Dask's current scheduler, which is the cluster's once there is a client."""

    def __init__(self, C: Any, d: Any, several: bool = False) -> None:
        """With `several`, d is a matrix."""
        import dask.array

        _check_array("C", C)
        check_shape(C.shape)
        (rows, self.width), self._dask = C.shape, dask
        if not is_dask_array(d):
            d = d if several else finite_vector("d", d, rows, "row of C")
            d = dask.array.from_array(d, (C.chunks[0] if len(d) == rows else -1, -1)[: d.ndim])
        _check_array("d", d)
        if d.shape[: 1 if several else None] != (rows,):
            raise ValueError(f"d has shape {d.shape}: pass {rows} entries, one for each row of C.")
        C, d = C.rechunk({1: -1}), d.rechunk((C.chunks[0], -1)[: d.ndim])
        self.shortens, self._several = min(rows, self.width) * self.width <= _SMALL, several
        # The workers drop persisted blocks with the last array that names them.
        self._arrays = C, d = (C, d) if self.shortens else dask.persist(C, d)
        self._blocks = list(zip(C.to_delayed().ravel(), d.to_delayed().ravel(), strict=True))
        self._homes = _homes(C)

    def column(self, i: int) -> "Blocks":
        one = copy.copy(self)
        one._blocks = [(C, d[:, i]) for C, d in self._blocks]
        return one

    def shortened(self) -> tuple[Vector, Vector]:
        """A small C and d with the same |Cx - d| for every x, in one pass over the data."""
        n = self.width
        R = self._reduce(_own_triangle, lambda *parts: triangle(np.vstack(parts), n))
        if self._several:  # a fault of one column is that member's
            return _checked(R[:, :n]), R[:, n:]
        return R[:, :n], _checked(R)[:, n]

    def normal_product(self, x: Vector) -> Vector:
        """C'Cx"""
        return self._sums(x, 0.0)[:-1]

    def gradient_and_squares(self, x: Vector) -> tuple[Vector, float]:
        """C'(Cx - d) and |Cx - d|²"""
        sums = self._sums(x, 1.0)
        return sums[:-1], float(sums[-1])

    def _sums(self, x: Vector, share: float) -> Vector:
        return _checked(self._reduce(_own_sums, lambda *parts: sum(parts), x, share))

    def _reduce(self, own: Callable[..., Vector], merge: Callable[..., Any], *more: Any) -> Vector:
        delayed = self._dask.delayed
        level = []
        for C, d in self._blocks:  # or else Dask may well move a block of C to that of d
            home = self._homes.get(C.key)
            with self._dask.annotate(
                **{"workers": home, "allow_other_workers": True} if home else {}
            ):
                level.append(delayed(own)(C, d, *more))
        while len(level) > 1:
            level = [delayed(merge)(*level[k : k + _FAN_IN]) for k in range(0, len(level), _FAN_IN)]
        return level[0].compute()
