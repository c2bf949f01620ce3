"""The unsettled part of a large problem, copied out so that its sweeps run in the cache.

In place, a visit to one of a few scattered variables waits for some twenty cache lines.
"""

import numpy as np

from padmm._data.matrices import from_scipy, to_scipy
from padmm._kernels.arrays import Model, Problem
from padmm._kernels.sweep.schedule import schedule
from padmm._kernels.sweep.state import PREPARE, SURVEY, Sweep
from padmm._linalg.products import row_lengths
from padmm._run.team import FlexibleTeam

_OF_VARIABLES = ("x", "gradient", "variables", "diagonal", "row_sum")
_OF_ROWS = ("y", "w", "penalty", "rows")


class Zoom:
    """`model` and `sweep` hold the awake variables and all their rows. The rest stays fixed.

    A row that also has variables outside is pinned: it keeps its penalty and its multiplier.
    """

    def __init__(self, model: Model, whole: Sweep) -> None:
        n, scaled, marks = len(whole.x), model.scaled, whole.marks.view(bool)
        self._whole, self._variables = whole, (variables := np.flatnonzero(marks[:n]))
        self._first_x, self._P = whole.x[variables], to_scipy(scaled.P, n)[variables]
        At, touched = to_scipy(model.At, len(whole.y))[variables], marks[n:].copy()
        touched[At.indices] = True
        self._rows = rows = np.flatnonzero(touched)
        A, P = (At := At[:, rows]).T.tocsr(), from_scipy(self._P[:, variables])
        limits = scaled.row_lb[rows], scaled.row_ub[rows]
        part = Problem(
            P, np.empty(0), from_scipy(A), *limits, scaled.lb[variables], scaled.ub[variables]
        )
        scales = model.column_scale[variables], model.row_scale[rows]
        self.model = Model(part, part, from_scipy(At), *scales, model.cost_scale)
        order, groups, threads = schedule(self.model, len(whole.tallies))
        self.team = FlexibleTeam(threads)
        self.sweep = own = Sweep(
            **{name: getattr(whole, name).take(variables) for name in _OF_VARIABLES},
            **{name: getattr(whole, name).take(rows) for name in _OF_ROWS},
            order=order,
            groups=groups,
            awake=np.empty_like(order),
            awake_groups=np.empty_like(groups),
            tallies=whole.tallies[:threads],
            live=np.empty(len(rows), np.uint32),
            marks=np.concatenate([whole.marks[variables], whole.marks[n:][rows]]),
            state=whole.state.copy(),
        )
        own.state["phase"], own.state["zoom_below"], own.state["next_review"] = PREPARE, 0, 0
        own.rows["pinned"] = pinned = np.diff(A.indptr) < row_lengths(scaled.A)[rows]
        # w = y + Γ(Ax - s) gives Ax, and so the share of the variables outside.
        outside = pinned * ((own.w - own.y) / own.penalty + own.rows["slack"] - A @ own.x)
        for values in (own.rows["slack"], *limits):
            values -= outside

    @property
    def settled(self) -> bool:
        """Whether the last survey leaves nothing to do here, or found an overflow."""
        state = self.sweep.state[0]
        return not state["calm"] * state["trigger"] < max(state["primal"], state["dual"]) < np.inf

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
        whole.gradient[:] += (own.x - self._first_x) @ self._P
