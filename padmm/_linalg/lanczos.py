"""The ends of a symmetric matrix's spectrum, from its products alone."""

from collections.abc import Callable, Iterator

import numpy as np

from padmm._data.operators import Product
from padmm._kernels.arrays import Vector
from padmm._linalg.products import inner_product

_EXHAUSTED = 1e-8  # of a product's length, what is new in it once the Krylov space is complete


class Lanczos:
    """Each turn of a loop over it takes one product, and yields the tridiagonal matrix's new row.

    With `room` for that many vectors, the basis is kept orthogonal and within the range of
    `project`. With none it takes a few vectors of memory, and `lowest_vector` repeats the products.
    A `rough` basis is only stored, in single precision. Extreme Ritz pairs need no more.
    """

    def __init__(
        self,
        times: Product,
        start: Callable[[], Vector],
        room: int = 0,
        project: Product = lambda v: v,
        rough: bool = False,
    ) -> None:
        self._rough = rough
        self._times, self._start, self._room, self._project = times, start, room, project
        self._diagonal: list[float] = []
        self._before: list[float] = []

    def __len__(self) -> int:
        return len(self._diagonal)

    def __iter__(self) -> Iterator[tuple[float, float]]:
        """The entries on and before the diagonal."""
        for _, quotient, norm in self._recurrence():
            self._diagonal.append(quotient)
            self._before.append(norm)
            yield quotient, norm

    def curves_down(self, shift: float) -> bool:
        """Whether a Ritz value so far is below -shift, by the signs of the pivots."""
        pivot = np.inf
        for quotient, norm in zip(self._diagonal, self._before, strict=True):
            if (pivot := quotient + shift - norm**2 / pivot) <= 0:
                return True
        return False

    def _recurrence(self) -> Iterator[tuple[Vector, float, float]]:
        v, previous = self._start(), np.zeros(1)
        self._basis, size = (
            np.empty((self._room, len(v)), np.float32 if self._rough else float),
            _length(v),
        )
        for count in range(self._room or 2**62):
            if self._room:
                v = self._project(v) if self._rough else self._cleaned(v, self._basis[:count], size)
            if not (norm := _length(v)) > _EXHAUSTED * size:
                return
            v = v / norm
            self._basis[count : count + 1] = v
            image = self._times(v)
            quotient, size = inner_product(image, v), _length(image)
            yield v, quotient, norm
            image = image - quotient * v
            image -= norm * previous
            v, previous = image, v
            del image

    def _cleaned(self, v: Vector, basis: Vector, size: float) -> Vector:
        v = self._project(v - (basis @ v) @ basis)
        if _length(v) < 0.01 * size:  # cancellation has magnified the rounding
            v = self._project(v - (basis @ v) @ basis)
        return v

    def _tridiagonal(self) -> Vector:
        return np.diag(self._diagonal) + np.diag(self._before[1:], -1)

    def extremes(self) -> tuple[float, float]:
        """The lowest and highest Ritz values, which lie within the spectrum."""
        values = np.linalg.eigvalsh(np.nan_to_num(self._tridiagonal())) if len(self) else [0.0]
        return float(values[0]), float(values[-1])

    def lowest_vector(self) -> Vector:
        shares = np.linalg.eigh(self._tridiagonal())[1][:, 0]
        if self._room:
            found = shares.astype(self._basis.dtype) @ self._basis[: len(self)]
            return self._project(found.astype(float)) if self._rough else found
        terms = (share * v for share, (v, _, _) in zip(shares, self._recurrence(), strict=False))
        return sum(terms, next(terms))


def _length(v: Vector) -> float:
    return inner_product(v, v) ** 0.5
