"""The vectors of a problem in one buffer, which changes all at once or not at all."""

from typing import Any

import numpy as np

from padmm._data.vectors import FLOAT, check_limits, finite_vector, row_limits, vector
from padmm._kernels.arrays import Problem
from padmm._kernels.problem.updates import CHANGED, REFUSED, commit

NAMES = ("q", "lb", "row_lb", "ub", "row_ub")


class Vectors:
    """`current` names the parts of `buffer`, which are in the order of NAMES."""

    def __init__(self, problem: Problem) -> None:
        parts = [getattr(problem, name) for name in NAMES]
        ends = np.cumsum([len(part) for part in parts])[:-1]
        self._n, self.buffer = len(problem.q), np.concatenate(parts)
        self._draft = self.buffer.copy()
        self._drafts = np.split(self._draft, ends)
        self.current = dict(zip(NAMES, np.split(self.buffer, ends), strict=True))

    def update(self, q: Any, lb: Any, row_lb: Any, ub: Any, row_ub: Any, b: Any) -> bool:
        """Whether anything changed. None keeps a vector as it is."""
        if b is not None:
            row_lb, row_ub = row_limits(b, row_lb, row_ub, len(self._drafts[2]))
        try:
            for k, value in enumerate((q, lb, row_lb, ub, row_ub)):
                if value is not None:
                    part = self._drafts[k]
                    plain = type(value) is np.ndarray and value.dtype is FLOAT
                    if not plain or value.shape != part.shape:
                        counted = "row of A" if NAMES[k].startswith("row") else "variable"
                        value = vector(NAMES[k], value, len(part), counted)
                    part[...] = value
            if (outcome := commit(self._draft, self.buffer, self._n)) == REFUSED:
                self._explain()
        except BaseException:
            self._draft[:] = self.buffer
            raise
        return outcome == CHANGED

    def _explain(self) -> None:
        q, lb, row_lb, ub, row_ub = self._drafts
        finite_vector("q", q, self._n)
        check_limits("lb", lb, "ub", ub)
        check_limits("row_lb", row_lb, "row_ub", row_ub)
