"""The unsettled part of a large problem, copied out so that its sweeps run in the cache.

In place, a visit to one of a few scattered variables waits for some twenty cache lines.
"""

import numpy as np
from numpy.typing import NDArray

from padmm._data.matrices import to_scipy
from padmm._kernels.arrays import Csr, Flags, Model, Problem
from padmm._kernels.sparse import transpose
from padmm._kernels.sweep.state import PREPARE, SURVEY, Sweep
from padmm._linalg.products import product

_LOCAL = 0.02  # of the variables; after a smaller part, only its neighbours are surveyed
_OF_VARIABLES = ("x", "gradient", "variables", "diagonal", "row_sum")


class Source:
    """Cuts parts out of a model's matrices, in time that goes with the part and not the whole."""

    def __init__(self, model: Model) -> None:
        n, m = len(model.column_scale), len(model.row_scale)
        self.P, self.At = to_scipy(model.scaled.P, n), to_scipy(model.At, m)
        self.A = to_scipy(model.scaled.A, n)
        self._place, self._row_place = np.zeros(n, np.uint32), np.empty(m, np.uint32)

    def curvature_among(self, variables: NDArray[np.intp]) -> Csr:
        rows = self.P[variables]
        self._place[variables] = np.arange(1, len(variables) + 1)
        columns = self._place.take(rows.indices)
        self._place[variables] = 0
        kept = np.flatnonzero(columns != 0)
        starts = kept.searchsorted(rows.indptr).astype(np.uint64)
        return Csr(starts, columns[kept] - np.uint32(1), rows.data[kept])

    def rows_around(
        self, variables: NDArray[np.intp], live: Flags
    ) -> tuple[Csr, Csr, NDArray[np.intp]]:
        """A' and A on the variables, and their rows: those that they touch, and the live ones."""
        columns, touched = self.At[variables], live.copy()
        touched[columns.indices] = True
        rows = np.flatnonzero(touched)
        self._row_place[rows] = np.arange(len(rows))
        At = Csr(columns.indptr.astype(np.uint64), self._row_place[columns.indices], columns.data)
        return At, transpose(At, len(rows)), rows


class Zoom:
    """`model` and `sweep` hold the awake variables and all their rows. The rest stays fixed.

    A row that also has variables outside is pinned: it keeps its penalty and its multiplier.
    """

    def __init__(self, model: Model, whole: Sweep, source: Source) -> None:
        n, scaled = len(whole.x), model.scaled
        self._whole, marks = whole, whole.marks.view(bool)
        self._variables = variables = np.flatnonzero(marks[:n])
        self._source, self._first_x = source, whole.x[variables]
        own_P = source.curvature_among(variables)
        own_At, A, rows = source.rows_around(variables, marks[n:])
        self._rows, records = rows, whole.rows.take(rows)
        y, w, penalty = whole.y[rows], whole.w[rows], whole.penalty[rows]
        records["pinned"] = np.diff(A.starts) < scaled.A.starts[rows + 1] - scaled.A.starts[rows]
        # w = y + Γ(Ax - s) gives Ax, and so the share of the variables outside.
        outside = (w - y) / penalty + records["slack"] - product(A, self._first_x)
        outside *= records["pinned"]
        records["slack"] -= outside
        limits = scaled.row_lb[rows] - outside, scaled.row_ub[rows] - outside
        box = scaled.lb[variables], scaled.ub[variables]
        part = Problem(own_P, np.empty(0), A, *limits, *box)
        scales = model.column_scale[variables], model.row_scale[rows]
        self.model = Model(part, part, own_At, *scales, model.cost_scale)

        self.sweep = Sweep(
            **{name: getattr(whole, name).take(variables) for name in _OF_VARIABLES},
            y=y,
            w=w,
            penalty=penalty,
            rows=records,
            awake=np.empty(len(variables), np.uint32),
            live=np.empty(len(rows), np.uint32),
            marks=np.concatenate([whole.marks[variables], whole.marks[n:][rows]]),
            state=whole.state.copy(),
        )
        state = self.sweep.state[0]
        state["phase"], state["zoom_below"], state["next_review"] = PREPARE, 0, 0

    @property
    def settled(self) -> bool:
        """Whether the last survey leaves nothing to do here, or found an overflow."""
        state = self.sweep.state[0]
        return not state["calm"] * state["trigger"] < max(state["primal"], state["dual"]) < np.inf

    def may_pass(self, tol: float) -> bool:
        """Whether the KKT check might pass. It sees y, and a survey also the stiffer w."""
        own, model, state = self.sweep, self.model, self.sweep.state[0]
        if state["primal"] > tol:
            return False
        slope, box = own.gradient + product(model.At, own.y), model.scaled
        pull = np.maximum(slope * (own.x > box.lb), -slope * (own.x < box.ub))
        terms = product(model.At._replace(values=abs(model.At.values)), abs(own.y))
        terms = np.maximum(terms, np.maximum(abs(own.gradient), own.row_sum * abs(own.x)))
        return bool((pull <= tol * (state["unit"] * model.column_scale + terms)).all())

    def show_iterate(self) -> None:
        self._whole.x[self._variables], self._whole.y[self._rows] = self.sweep.x, self.sweep.y

    def close(self) -> None:
        """Hand everything back. The survey that comes next computes the slacks and w afresh."""
        whole, own = self._whole, self.sweep
        self.show_iterate()
        whole.variables.put(self._variables, own.variables)
        whole.penalty[self._rows] = own.penalty
        # For the reviews of progress, which see the whole problem, all this was one epoch.
        whole.state["sweeps"] += own.state["length"]
        whole.state["leap"], whole.state["phase"] = own.state["leap"], SURVEY
        change = own.x - self._first_x
        del own, self.sweep, self.model  # or the product would add to the peak of memory
        moved = self._source.P[self._variables[change != 0]]
        moved.data *= change[change != 0].repeat(np.diff(moved.indptr))
        np.add.at(whole.gradient, moved.indices, moved.data)
        if len(self._variables) < _LOCAL * len(whole.x):
            whole.state["local"], marks = True, whole.marks
            marks[moved.indices] = marks[self._source.A[self._rows].indices] = 1
            marks[len(whole.x) + self._rows] = 1
