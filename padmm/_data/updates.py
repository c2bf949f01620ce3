"""The vectors of a problem in one buffer, which changes all at once or not at all."""

from typing import Any

import numpy as np

from padmm._data.vectors import check_limits, finite_vector, row_limits, vector
from padmm._kernels.arrays import Problem
from padmm._kernels.problem.updates import CHANGED, REFUSED, commit

NAMES = ("q", "lb", "row_lb", "ub", "row_ub")
_PLAIN = (type(None), np.ndarray)


class Vectors:
    """`current` names the parts of `buffer`, which are in the order of NAMES."""

    def __init__(self, problem: Problem) -> None:
        parts = [getattr(problem, name) for name in NAMES]
        ends = np.cumsum([len(part) for part in parts])[:-1]
        self._n, self.buffer = len(problem.q), np.concatenate(parts)
        self._draft = self.buffer.copy()
        self._drafts = np.split(self._draft, ends)
        self._views = [part.data for part in self._drafts]
        self.current = dict(zip(NAMES, np.split(self.buffer, ends), strict=True))

    def drafts_plainly(self, q: Any, lb: Any, row_lb: Any, ub: Any, row_ub: Any) -> bool:
        """Draft these vectors for `commit`, if each is None or a plain array of its size.

        A loop over the five would take longer than all the copying.
        """
        if not (type(q) in _PLAIN and type(lb) in _PLAIN and type(ub) in _PLAIN):
            return False
        if not (type(row_lb) in _PLAIN and type(row_ub) in _PLAIN):
            return False
        try:
            if q is not None:
                self._views[0][:] = q
            if lb is not None:
                self._views[1][:] = lb
            if row_lb is not None:
                self._views[2][:] = row_lb
            if ub is not None:
                self._views[3][:] = ub
            if row_ub is not None:
                self._views[4][:] = row_ub
        except ValueError:  # a memoryview takes no other shape, and no other type of number
            self._draft[...] = self.buffer
            return False
        return True

    def update(self, q: Any, lb: Any, row_lb: Any, ub: Any, row_ub: Any, b: Any) -> bool:
        """Whether anything changed. None keeps a vector as it is."""
        if b is not None:
            row_lb, row_ub = row_limits(b, row_lb, row_ub, len(self._drafts[2]))
        given = zip(NAMES, (q, lb, row_lb, ub, row_ub), self._drafts, strict=True)
        checked = [
            (part, vector(name, value, len(part), "row of A" if "row" in name else "variable"))
            for name, value, part in given
            if value is not None
        ]
        for part, value in checked:
            part[...] = value
        return bool(checked) and self.commit()

    def commit(self) -> bool:
        """Whether the draft changes anything. If it is refused, it is dropped."""
        if (outcome := commit(self._draft, self.buffer, self._n)) == REFUSED:
            try:
                self._explain()
            finally:
                self._draft[...] = self.buffer
        return outcome == CHANGED

    def _explain(self) -> None:
        q, lb, row_lb, ub, row_ub = self._drafts
        finite_vector("q", q, self._n)
        check_limits("lb", lb, "ub", ub)
        check_limits("row_lb", row_lb, "row_ub", row_ub)
