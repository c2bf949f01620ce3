"""The problems of the suite, by name and size."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from benchmarks import applications, problems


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

# Those of benchmarks.growth, just large enough to be solved by the same steps.
HARD = {
    "ncvxqp1": lambda: problems.ncvxqp(20_000),
    "ncvxqp8": lambda: problems.ncvxqp(20_000, 0.75, 0.5),
    "cvxqp1": lambda: problems.ncvxqp(10_000, 0.5, 1),
    "random_sparse": lambda: problems.random_sparse(15_000),
    "phase_field": lambda: applications.phase_field(160),
    "obstacle": lambda: applications.obstacle(180),
    "obstacle_3d": lambda: applications.obstacle_3d(32),
    "heating_3d": lambda: applications.heating_3d(22),
    "linear_svm": lambda: applications.linear_svm(10_000),
    "transport": lambda: applications.transport(600),
    "isotonic": lambda: applications.isotonic(30_000),
}


def fit(rows: int, n: int, per_row: int = 0, operator: bool = False, budget: bool = False) -> dict:
    """The arguments of a nonnegative fit, which is dense unless `per_row` is given."""
    rng = np.random.default_rng(0)
    C = applications._scatter(rows, n, per_row, rng) if per_row else rng.standard_normal((rows, n))
    x = rng.standard_normal(n).clip(0)
    data = {"C": aslinearoperator(C) if operator else C, "d": C @ x + rng.standard_normal(rows)}
    return data | {"lb": 0} | ({"A": np.ones((1, n)), "b": x.sum()} if budget else {})


FITS = {
    "dense fit": lambda: fit(1000, 400),
    "dense fit with a row": lambda: fit(600, 200, budget=True),
    "sparse fit": lambda: fit(20_000, 10_000, 5),
    "sparse fit with a row": lambda: fit(6000, 3000, 5, budget=True),
    "operator fit": lambda: fit(20_000, 10_000, 5, operator=True),
}
