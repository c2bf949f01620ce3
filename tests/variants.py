"""The same problem in other units and another order."""

import numpy as np
import scipy.sparse as sp

from benchmarks.problems import QP


def rescaled(qp, seed, spread):
    """Rows, columns and the objective are scaled by up to 10**±spread, and permuted."""
    rng, (m, n) = np.random.default_rng(seed), qp.A.shape
    columns, rows, cost = (10 ** rng.uniform(-spread, spread, size) for size in (n, m, 1))
    C, R = sp.diags(columns), sp.diags(rows)
    j, i = rng.permutation(n), rng.permutation(m)
    P, A = (cost[0] * C @ qp.P @ C).tocsr()[j][:, j], (R @ qp.A @ C).tocsr()[i][:, j]
    lb, ub, x0 = ((values / columns)[j] for values in (qp.lb, qp.ub, qp.x0))
    q, l, u = (cost * columns * qp.q)[j], (rows * qp.l)[i], (rows * qp.u)[i]
    return QP(qp.name, ((P + P.T) / 2).tocsr(), q, cost[0] * qp.r, A, l, u, lb, ub, x0)
