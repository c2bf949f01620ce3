"""The best of two minima of a sparse problem, part by part.

Where they differ, the variables fall into parts that share no entry of P and no row. Each part can
be taken from either point, whatever the others do. So one kick of a large problem is many small
trials, and those that fail do not hide those that succeed.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from padmm._data.matrices import to_scipy
from padmm._kernels.arrays import Model
from padmm._linalg.products import product
from padmm._strategy.terrain import Candidate

_SAME = 0.02  # of the largest difference; less is a neighbour's echo, or not yet converged
_SMALLEST, _DENSEST = 200, 0.1  # variables, and P's share of nonzeros; otherwise there is one part


def crossover(model: Model, best: Candidate, other: Candidate) -> Candidate:
    """`best`, with each part in which `other` is lower. All is in scaled units."""
    problem, n, change = model.scaled, len(best.x), other.x - best.x
    if n < _SMALLEST or len(problem.P.values) > _DENSEST * n * n:
        return other
    if not len(moved := np.flatnonzero(abs(change) > _SAME * abs(change).max())):
        return best
    P, At = to_scipy(problem.P, n)[moved], to_scipy(model.At, len(best.y))[moved]
    links = sp.hstack([P[:, moved], At], format="csr")
    links.resize(links.shape[1], links.shape[1])
    count, part = connected_components(links, directed=False)
    of_variable, of_row = part[: len(moved)], part[len(moved) :]

    # The change of the Lagrangian f + y'(Ax - s) at the mean y forgives the rows' violation.
    y = 0.5 * (best.y + other.y)
    slope = P @ (best.x + 0.5 * change) + problem.q[moved] + At @ y
    before, after = (
        product(problem.A, x).clip(problem.row_lb, problem.row_ub) for x in (best.x, other.x)
    )
    rise = np.bincount(part, np.concatenate([slope * change[moved], y * (before - after)]), count)
    taken = (rise < 0) & (np.bincount(of_variable, minlength=count) > 0)

    x, chosen = best.x.copy(), moved[taken[of_variable]]
    x[chosen] = other.x[chosen]
    return Candidate(x, np.where(taken[of_row], other.y, best.y), best.level + rise[taken].sum())
