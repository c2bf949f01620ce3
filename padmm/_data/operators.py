"""P and A known only through their products."""

from collections.abc import Callable
from typing import Any

import numpy as np

from padmm._data.matrices import to_scipy
from padmm._data.options import Options
from padmm._kernels.arrays import Csr, Problem, Vector, empty_csr

Product = Callable[[Vector], Vector]

MOST_ENTRIES = 4e6  # of a matrix that is made from an operator, or made dense
_PROBES = 12


class Operator:
    """A caller's LinearOperator. It gets a copy of each vector, and each answer is checked."""

    def __init__(self, name: str, source: Any) -> None:
        self.name, self.source = name, source
        self.shape = int(source.shape[0]), int(source.shape[1])

    def times(self, x: Vector) -> Vector:
        return self._checked("matvec", self.source.matvec(x.copy()), self.shape[0])

    def transposed_times(self, y: Vector) -> Vector:
        return self._checked("rmatvec", self.source.rmatvec(y.copy()), self.shape[1])

    def _checked(self, method: str, answer: Any, size: int) -> Vector:
        array = np.asarray(answer)
        if array.dtype.kind not in "biuf":
            kind = "complex numbers" if array.dtype.kind == "c" else f"dtype {array.dtype}"
            raise TypeError(f"{self.name}.{method} returned {kind}: return real numbers.")
        if array.size != size:
            raise ValueError(
                f"{self.name}.{method} returned shape {array.shape}: return {size} entries."
            )
        return array.astype(np.float64).ravel()  # a copy: the operator may reuse its buffer


class Matrix:
    """A Csr behind the interface of an Operator, for the few products outside the loop."""

    def __init__(self, M: Csr, width: int) -> None:
        view = to_scipy(M, width)
        self.shape = view.shape
        self.times, self.transposed_times = view.dot, view.T.dot


def as_map(M: Any, width: int) -> Operator | Matrix:
    return Matrix(M, width) if isinstance(M, Csr) else M


def watched(times: Product, check: Callable[[], object]) -> Product:
    """The same product after a look at the clock, since an operator may take any time."""

    def checked_times(vector: Vector) -> Vector:
        check()
        return times(vector)

    return checked_times


def with_entries(A: Operator, check: Callable[[], object] = lambda: None) -> Csr | None:
    """By one product for each row; None if there are too many to be worth finding out."""
    columns, values, starts = [], [], np.zeros(A.shape[0] + 1, np.uint64)
    for i in range(A.shape[0]):
        row = watched(A.transposed_times, check)(1.0 * (np.arange(A.shape[0]) == i))
        columns.append(np.flatnonzero(_finite(f"{A.name}.rmatvec", row)).astype(np.uint32))
        values.append(row[columns[-1]])
        starts[i + 1] = int(starts[i]) + len(columns[-1])
        if starts[i + 1] > MOST_ENTRIES:
            return None
    return Csr(starts, np.concatenate(columns), np.concatenate(values)) if columns else empty_csr(0)


def has_operator(problem: Problem) -> bool:
    return not (isinstance(problem.P, Csr) and isinstance(problem.A, Csr))


def _finite(label: str, answer: Vector) -> Vector:
    if (bad := np.flatnonzero(~np.isfinite(answer))).size:
        raise ValueError(
            f"{label} returned {answer[bad[0]]} at index {bad[0]} for a finite vector: "
            "every entry must be a finite number."
        )
    return answer


def check_operator(M: Operator, symmetric: bool) -> None:
    """Probe for linearity, and for v'(Mu) = (M'v)'u."""
    rng, name = np.random.default_rng(0), M.name
    u, v = rng.standard_normal(M.shape[1]), rng.standard_normal(M.shape[0])
    Mu = _finite(f"{name}.matvec", M.times(u))
    if symmetric:
        Mtv = _finite(f"{name}.matvec", M.times(v))
    else:
        missing = f"{name} has no rmatvec: pass LinearOperator(shape, matvec, rmatvec), where "
        missing += f"rmatvec(y) is {name}.T @ y."
        if not hasattr(M.source, "rmatvec"):
            raise TypeError(missing)
        try:
            Mtv = _finite(f"{name}.rmatvec", M.transposed_times(v))
        except NotImplementedError as error:
            raise TypeError(missing) from error
    slack = 1e-3 if getattr(M.source, "dtype", None) == np.float32 else 1e-6
    if np.linalg.norm(M.times(-2 * u) + 2 * Mu) > slack * np.linalg.norm(Mu):
        raise ValueError(
            f"{name}.matvec is not linear: move any constant term into q or the limits."
        )
    # For random u and v, |Mu| is the typical size of v'Mu.
    left, right = v @ Mu, Mtv @ u
    if abs(left - right) > slack * (np.linalg.norm(Mu) + np.linalg.norm(Mtv)):
        found = f"for random u and v, v'({name}u) is {left:.9g} but"
        raise ValueError(
            f"{name} is not symmetric: {found} u'({name}v) is {right:.9g}. For the same "
            f"objective, pass ({name} + {name}.T) / 2."
            if symmetric
            else f"{name}.rmatvec is not the transpose of {name}.matvec: {found} "
            f"u'rmatvec(v) is {right:.9g}. Make rmatvec(y) return {name}.T @ y."
        )


def checked_operators(problem: Problem, options: Options) -> Problem:
    """The problem with each of the caller's operators probed and wrapped."""
    if options.method in ("sweep", "barrier") or options.blocks is not None:
        asked = "blocks" if options.blocks is not None else f"method={options.method!r}"
        raise ValueError(
            f"{asked} needs the entries of P and A, but a LinearOperator has none: "
            f"leave out {asked}, or pass matrices."
        )
    wrapped: dict[str, Any] = {}
    for name, M in (("P", problem.P), ("A", problem.A)):
        if not isinstance(M, Csr):
            wrapped[name] = Operator(name, M)
            check_operator(wrapped[name], symmetric=name == "P")
    return problem._replace(**wrapped)


def squared_norms(times: Product, weights: Vector) -> Vector:
    """An estimate of Σ_j M_ij² weights_j for each row i, from products with random vectors.

    Random signs make it nearly exact for a diagonal; random sizes keep entries from cancelling.
    """
    rng, root = np.random.default_rng(1), np.sqrt(weights / _PROBES)

    def sample() -> Vector:
        probe = rng.random(len(root)) - 0.5
        return times((np.copysign(0.95, probe) + 0.2 * probe) * root) ** 2

    return sum((sample() for _ in range(_PROBES - 1)), sample())


def typical(sizes: Vector) -> float:
    """The geometric mean of those that are not zero, or else 1."""
    return float(np.exp(np.log(sizes[sizes > 0]).mean())) if (sizes > 0).any() else 1.0
