"""What it costs to state a large problem as modelling tools do, with and without the presolve.

python -m benchmarks.presolve [pattern] [--time-limit 30]

Each cell is the processor time of a solve, with the presolve and then without it. A * marks one
that was not solved. Every restatement has the same solutions as its problem.
"""

import argparse
import math
import re
import time
from dataclasses import replace
from unittest import mock

import numpy as np
import scipy.sparse as sp

import padmm
from benchmarks import applications, problems
from benchmarks.problems import QP

INF = np.inf


def with_rows(qp: QP, rows: sp.spmatrix, lower: np.ndarray, upper: np.ndarray) -> QP:
    A = sp.vstack([qp.A, rows], format="csr")
    return replace(qp, A=A, l=np.r_[qp.l, lower], u=np.r_[qp.u, upper])


def with_columns(qp: QP, columns: sp.spmatrix, lb: np.ndarray, ub: np.ndarray) -> QP:
    """They have no cost."""
    zeros = np.zeros(len(lb))
    P = sp.block_diag([qp.P, sp.csr_matrix((len(lb), len(lb)))], format="csr")
    qp = replace(qp, P=P, q=np.r_[qp.q, zeros], A=sp.hstack([qp.A, columns], format="csr"))
    return replace(
        qp, lb=np.r_[qp.lb, lb], ub=np.r_[qp.ub, ub], x0=np.r_[qp.x0, zeros.clip(lb, ub)]
    )


def bounds_as_rows(qp: QP) -> QP:
    """As OSQP takes them."""
    bounded, free = (qp.lb > -INF) | (qp.ub < INF), np.full(len(qp.q), INF)
    rows = sp.eye(len(qp.q), format="csr")[bounded]
    return replace(with_rows(qp, rows, qp.lb[bounded], qp.ub[bounded]), lb=-free, ub=free)


def one_limit_a_row(qp: QP) -> QP:
    """Each equation or range is two inequalities of the form a'x <= b."""
    both = (qp.l > -INF) & (qp.u < INF)
    upper_only = replace(qp, l=np.where(both, -INF, qp.l))
    return with_rows(upper_only, -qp.A[both], np.full(both.sum(), -INF), -qp.l[both])


def slack_columns(qp: QP) -> QP:
    """Ax - s = 0, with the limits on s."""
    zeros = np.zeros(len(qp.l))
    return replace(with_columns(qp, -sp.eye(len(zeros)), qp.l, qp.u), l=zeros, u=zeros)


def named_expressions(qp: QP) -> QP:
    """Ax - s = 0 with s free, and rows that limit s."""
    (m, n), zeros = qp.A.shape, np.zeros(len(qp.l))
    named = replace(with_columns(qp, -sp.eye(m), zeros - INF, zeros + INF), l=zeros, u=zeros)
    return with_rows(named, sp.eye(m, n + m, n), qp.l, qp.u)


def fixed_variables(qp: QP) -> QP:
    """Half as many variables again, held at 1, which take part in P and A at random."""
    (m, n), rng = qp.A.shape, np.random.default_rng(0)
    ones = np.ones(n // 2)

    def scattered(rows: int) -> sp.csr_matrix:
        where = np.arange(rows), rng.integers(len(ones), size=rows)
        return sp.csr_matrix((rng.uniform(0.5, 1, rows), where), shape=(rows, len(ones)))

    B, C = scattered(m), scattered(n) * (abs(qp.P.data).mean() if qp.P.nnz else 1.0)
    wider = with_columns(qp, B, ones, ones)
    P, q = sp.bmat([[qp.P, C], [C.T, None]], format="csr"), np.r_[qp.q - C @ ones, 0 * ones]
    return replace(wider, P=P, q=q, l=qp.l + B @ ones, u=qp.u + B @ ones)


RESTATEMENTS = (fixed_variables, bounds_as_rows, one_limit_a_row, slack_columns, named_expressions)
PROBLEMS = {
    "ncvxqp(30_000, 0.25, 0.5)": lambda: problems.ncvxqp(30_000, 0.25, 0.5),
    "random_sparse(20_000, convex=True)": lambda: problems.random_sparse(20_000, convex=True),
    "obstacle(160)": lambda: applications.obstacle(160),
    "dispatch(140)": lambda: applications.dispatch(140),
    "lasso(6000)": lambda: applications.lasso(6000),
}


def timed(qp: QP, time_limit: float) -> str:
    began = time.process_time()
    result = padmm.solve_qp(**qp.arguments(), time_limit=time_limit)
    solved = result.success and problems.kkt_error(qp, result.x, result.y) <= 1e-6
    return f"{time.process_time() - began:.2f}{'' if solved else '*'}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pattern", nargs="?", default="")
    parser.add_argument("--time-limit", type=float, default=30.0)
    arguments = parser.parse_args()
    padmm.warmup()
    names = ["as it is", *(restate.__name__.replace("_", " ") for restate in RESTATEMENTS)]
    print(f"| problem | {' | '.join(names)} |\n|---{'|--:' * len(names)}|")
    for name, make in PROBLEMS.items():
        if re.search(arguments.pattern, name):
            qp, cells = make(), []
            for stated in (qp, *(restate(qp) for restate in RESTATEMENTS)):
                reduced = timed(stated, arguments.time_limit)
                with mock.patch("padmm._primal.workspace._MANY_ENTRIES", math.inf):
                    cells.append(f"{reduced} / {timed(stated, arguments.time_limit)}")
            print(f"| `{name}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
