"""How low the minima are, on two public sets whose best values are known and on generated problems.

    python -m benchmarks.minima cliques data/clique --starts 100
    python -m benchmarks.minima assignments data/assignment
    python -m benchmarks.minima others

A graph is an .npz file with its adjacency matrix `edges` and the size `best` of its largest known
clique. An assignment has the flows `F`, the distances `D` and the lowest known cost `best`. Times
are those of the processor.
"""

import argparse
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linear_sum_assignment, quadratic_assignment
from scipy.sparse.linalg import aslinearoperator

import padmm
from benchmarks import problems
from benchmarks.problems import QP


def solve(qp: QP, args: argparse.Namespace) -> tuple[np.ndarray | None, float]:
    """x, if it passes the independent check, and the seconds."""
    given = qp.arguments() | ({"P": aslinearoperator(qp.P)} if args.operator else {})
    began = time.process_time()
    result = padmm.solve_qp(**given, starts=args.starts, seed=args.seed, time_limit=args.limit)
    seconds = time.process_time() - began
    solved = result.success and problems.kkt_error(qp, result.x, result.y) <= 1e-6
    return result.x if solved else None, seconds


def cliques(args: argparse.Namespace) -> None:
    rows = []
    for path in sorted(args.folder.glob("*.npz")):
        with np.load(path) as data:
            qp, best = problems.clique(data["edges"]), int(data["best"])
        x, seconds = solve(qp, args)
        size = 0 if x is None else round(0.5 / (qp.objective(x / x.sum()) + 1))
        print(f"{path.stem:16}{size:4} of {best:3}{seconds:8.2f} s", flush=True)
        rows.append((size / best, seconds))
    print("mean share {:.3f}, mean time {:.2f} s".format(*np.mean(rows, axis=0)))


def assignments(args: argparse.Namespace) -> None:
    """The cost of the permutation nearest to x, beside SciPy's Frank-Wolfe method."""
    rows = []
    for path in sorted(args.folder.glob("*.npz")):
        with np.load(path) as data:
            F, D, best = data["F"], data["D"], float(data["best"])
        x, seconds = solve(problems.assignment(F, D), args)
        ours, theirs = np.inf, quadratic_assignment(F, D).fun / best
        if x is not None:
            place = linear_sum_assignment(x.reshape(F.shape), maximize=True)[1]
            ours = (F * D[np.ix_(place, place)]).sum() / best
        print(f"{path.stem:16}{ours:8.4f}  SciPy {theirs:.4f}{seconds:8.2f} s", flush=True)
        rows.append((ours, theirs, seconds))
    ours, theirs, seconds = np.transpose(rows)
    print(
        f"solved {np.isfinite(ours).sum()} of {len(rows)} in {seconds.sum():.1f} s; median "
        f"{np.median(ours):.3f} against {np.median(theirs):.3f}; no worse on {sum(ours <= theirs)}"
    )


def generated() -> Iterator[QP]:
    rng = np.random.default_rng(0)

    def qp(name: str, P, q, A, l, u, lb: float, ub: float) -> QP:
        A = sp.csr_matrix(A)
        q, lb, ub, x0 = (np.full(A.shape[1], v, float) for v in (q, lb, ub, 0))
        l, u = (np.full(A.shape[0], v, float) for v in (l, u))
        return QP(name, sp.csr_matrix(P), q, 0.0, A, l, u, lb, ub, x0)

    def graph(n: int, degree: int) -> sp.csr_matrix:
        ends = rng.integers(n, size=(2, n * degree // 2))
        upper = sp.triu(sp.csr_matrix((np.ones(ends.size), (ends.ravel(), ends[::-1].ravel()))), 1)
        upper.resize(n, n)
        return (upper + upper.T).sign()

    B = rng.standard_normal((300, 300))
    yield qp("simplex", B + B.T, 0, np.ones(300), 1, 1, 0, np.inf)
    yield qp("knapsacks", B + B.T, 0, rng.random((20, 300)), -np.inf, 40, 0, 1)
    yield qp("bisection", -graph(2000, 8), 0, np.ones(2000), 0, 0, -1, 1)
    one_colour = sp.kron(sp.eye(300), np.ones((1, 3)))
    yield qp("colouring", sp.kron(graph(300, 8), sp.eye(3)), 0, one_colour, 1, 1, 0, 1)
    X = rng.standard_normal((800, 10))
    label = np.sign(X[:, 0] * X[:, 1] + 0.5 * rng.standard_normal(800))
    kernel = np.outer(label, label) * np.tanh(0.05 * X @ X.T - 0.5)
    yield qp("sigmoid-svm", kernel, -1, label, 0, 0, 0, 10)
    yield qp("cut", graph(2000, 10), 0, np.empty((0, 2000)), 0, 0, -1, 1)
    curved = graph(2000, 10) + sp.diags(rng.uniform(0, 8, 2000))  # many end inside the box
    yield qp("soft-cut", curved, 0, np.empty((0, 2000)), 0, 0, -1, 1)
    yield problems.ncvxqp(1000, 0.25, 0.75)
    yield problems.random_sparse(2000)


def others(args: argparse.Namespace) -> None:
    for qp in generated():
        x, seconds = solve(qp, args)
        value = "unsolved" if x is None else f"{qp.objective(x):.7g}"
        print(f"{qp.name:16}{value:>14}{seconds:8.2f} s", flush=True)


if __name__ == "__main__":
    sets = {run.__name__: run for run in (cliques, assignments, others)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("set", choices=sets)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--starts", type=int, default=1)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--limit", type=float, default=30.0, help="seconds for one solve")
    parser.add_argument("--operator", action="store_true", help="pass P as a LinearOperator")
    args = parser.parse_args()
    if args.set != "others" and not (args.folder and any(args.folder.glob("*.npz"))):
        parser.error(f"{args.set} needs a folder of .npz files")
    padmm.warmup()
    sets[args.set](args)
