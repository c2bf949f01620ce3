"""How the public classes are pickled: under their public names, with a version, as plain data."""

from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from padmm._kernels.arrays import Csr, Problem

Class = TypeVar("Class", bound=type)


def public(cls: Class) -> Class:
    """A pickle names a class by its module, and only `padmm` itself is sure to stay."""
    cls.__module__ = "padmm"
    return cls


def check_version(owner: object, found: int, newest: int) -> None:
    if found > newest:
        kind = type(owner).__name__
        raise ValueError(f"This {kind} was pickled by a newer padmm: upgrade padmm to load it.")


class Record:
    """Pickles as {"version": ..., "data": ...}. A state with no version is a bare `__dict__`."""

    _VERSION = 1

    def _plain(self) -> dict[str, Any]:
        return dict(vars(self))

    def _restore(self, data: dict[str, Any]) -> None:
        vars(self).update(data)

    def _migrated(self, attributes: dict[str, Any]) -> dict[str, Any]:
        return attributes

    def __getstate__(self) -> dict[str, Any]:
        return {"version": self._VERSION, "data": self._plain()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.keys() != {"version", "data"}:
            state = {"version": 0, "data": self._migrated(state)}
        check_version(self, state["version"], self._VERSION)
        self._restore(state["data"])


def plain_problem(problem: Problem) -> dict[str, Any]:
    """A matrix becomes (values, columns, starts). An operator stays as it is."""
    return {
        name: (part.values, part.columns, part.starts) if isinstance(part, Csr) else part
        for name, part in problem._asdict().items()
    }


def as_arguments(data: dict[str, Any]) -> dict[str, Any]:
    """The same data with `plain_problem`'s matrices in SciPy's form, ready to be validated."""
    arguments = dict(data)
    for name in ("P", "A"):
        if isinstance(data[name], tuple):
            values, columns, starts = data[name]
            parts = (values, columns.astype(np.int64), starts.astype(np.int64))
            arguments[name] = sp.csr_array(parts, shape=(len(starts) - 1, len(data["q"])))
    return arguments
