"""The problems of the suite, by name and size."""

import numpy as np
import scipy.sparse as sp

from benchmarks import problems


def convex_fit(n: int) -> problems.QP:
    """The nearest convex sequence to a wavy one: banded and ill-conditioned."""
    t, free = np.linspace(0, 1, n), np.full(n, np.inf)
    A = sp.diags([1.0, -2.0, 1.0], [0, 1, 2], shape=(n - 2, n), format="csr")
    P, q = sp.eye(n, format="csr"), -(np.sqrt(t) + 0.1 * np.sin(np.arange(n)))
    return problems.QP("convex-fit", P, q, 0.0, A, np.zeros(n - 2), free[2:], -free, free, 0 * t)


def heat_control(n: int) -> problems.QP:
    """Bounded sources that steer a square plate's temperature to a target: a mesh."""
    side = int((n / 2) ** 0.5)
    line, cells = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(side, side)), side**2
    A = sp.hstack([sp.kronsum(line, line), -sp.eye(cells) / cells], format="csr")
    P = sp.diags(np.repeat([1.0, 1e-4], cells), format="csr")
    q = np.r_[-np.sin(np.linspace(0, 6, cells)), np.zeros(cells)]
    ub, b = np.repeat([0.4, 20.0], cells), np.zeros(cells)
    return problems.QP("heat-control", P, q, 0.0, A, b, b, -ub, ub, 0 * q)


def without_rows(qp: problems.QP) -> problems.QP:
    qp.A, qp.l, qp.u = qp.A[:0], qp.l[:0], qp.u[:0]
    return qp


FAMILIES = {
    "ncvxqp": lambda n: problems.ncvxqp(n, 0.25, 0.5),
    "ncvxqp-square": lambda n: problems.ncvxqp(n, 0.75, 0.5),
    "box": lambda n: without_rows(problems.random_sparse(n)),
    "random-convex": lambda n: problems.random_sparse(n, convex=True),
    "convex-fit": convex_fit,
    "heat-control": heat_control,
}
