"""The unsettled part of a large problem, copied out so that its sweeps run in the cache.

In place, a visit to one of a few scattered variables waits for some twenty cache lines.
"""

import numpy as np
import scipy.sparse as sp

from padmm._data.matrices import from_scipy
from padmm._kernels.arrays import Model, Problem
from padmm._kernels.sparse import transpose
from padmm._kernels.sweep.state import PREPARE, SURVEY, Sweep


class Zoom:
    """`model` and `sweep` hold the awake variables and all their rows. The rest stays fixed.

    A row that also has variables outside is pinned: it keeps its penalty and its multiplier.
    """

    def __init__(self, model: Model, whole: Sweep, P: sp.csr_array, At: sp.csr_array) -> None:
        """P and At are the model's scaled matrices in SciPy's form."""
        n, scaled = len(whole.x), model.scaled
        self._whole, self._P = whole, P
        self._variables = variables = np.flatnonzero(whole.marks[:n])
        columns, touched = At[variables], whole.marks[n:].astype(bool)
        touched[columns.indices] = True
        self._rows = rows = np.flatnonzero(touched)
        columns = columns[:, rows]
        self._first_x, records = whole.x[variables], whole.rows[rows]
        y, w, penalty = whole.y[rows], whole.w[rows], whole.penalty[rows]

        own_At = from_scipy(columns)
        A = transpose(own_At, len(rows))
        records["pinned"] = np.diff(A.starts) < scaled.A.starts[rows + 1] - scaled.A.starts[rows]
        # w = y + Γ(Ax - s) gives Ax, and so the share of the variables outside.
        outside = (w - y) / penalty + records["slack"] - columns.T @ self._first_x
        outside *= records["pinned"]
        records["slack"] -= outside
        limits = scaled.row_lb[rows] - outside, scaled.row_ub[rows] - outside
        box = scaled.lb[variables], scaled.ub[variables]
        part = Problem(from_scipy(P[variables][:, variables]), np.empty(0), A, *limits, *box)
        scales = model.column_scale[variables], model.row_scale[rows]
        self.model = Model(part, part, own_At, *scales, model.cost_scale)

        order = np.searchsorted(variables, whole.awake[: len(variables)]).astype(np.uint32)
        self.sweep = Sweep(
            x=self._first_x.copy(),
            gradient=whole.gradient[variables],
            variables=whole.variables.take(variables),
            diagonal=whole.diagonal[variables],
            row_sum=whole.row_sum[variables],
            y=y,
            w=w,
            penalty=penalty,
            rows=records,
            order=order,
            groups=whole.awake_groups,
            awake=np.empty_like(order),
            awake_groups=np.empty_like(whole.groups),
            live=np.empty(len(rows), np.uint32),
            marks=np.concatenate([whole.marks[variables], whole.marks[n:][rows]]),
            tallies=whole.tallies,
            state=whole.state.copy(),
        )
        state = self.sweep.state[0]
        state["phase"], state["zoom_below"], state["next_review"] = PREPARE, 0, 0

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
        change = own.x - self._first_x
        del own, self.sweep, self.model  # or the product would add to the peak of memory
        whole.gradient[:] += self._P[self._variables].T @ change
