"""Convex problems from real data: padmm beside the best peer, and beside its own barrier step.

    python -m benchmarks.real DATA [pattern]

DATA has the folders `real`, of .npz files, and `image`, of grey .png files. An .npz file holds
q, r, l, u, lb and ub, and P and A in CSR form as P_data, P_indices, P_indptr and so on. A peer gets
five times padmm's time, so a ratio with < is an upper limit.
"""

import argparse
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from benchmarks import compare  # isort: skip  # sets the BLAS thread count, before numpy loads

import numpy as np
import scipy.sparse as sp
from matplotlib.image import imread

import padmm
from benchmarks import objectives
from benchmarks.applications import _difference, _qp
from benchmarks.problems import QP

LIMIT = 60.0


def load(path: Path) -> QP:
    arrays = dict(np.load(path))
    q, l, u, lb, ub = (arrays[key].astype(float) for key in ("q", "l", "u", "lb", "ub"))

    def matrix(name: str, rows: int) -> sp.csr_matrix:
        parts = tuple(arrays[f"{name}_{part}"] for part in ("data", "indices", "indptr"))
        return sp.csr_matrix(parts, shape=(rows, len(q)), dtype=float)

    P, A = matrix("P", len(q)), matrix("A", len(l))
    return QP(path.stem, P, q, float(arrays["r"]), A, l, u, lb, ub, (0 * q).clip(lb, ub))


def total_variation(path: Path) -> QP:
    """The dual of denoising an image by anisotropic total variation. P is singular."""
    image = imread(path).astype(float)
    rows, columns = image.shape
    down = sp.kron(_difference(rows), sp.eye(columns))
    D = sp.vstack([down, sp.kron(sp.eye(rows), _difference(columns))], format="csr")
    return _qp(path.stem, D @ D.T, -D @ image.ravel(), lb=-0.1, ub=0.1)


def commodities(side: int = 36) -> QP:
    """Generated: the quadratic model of many flows that share a grid's links."""
    problem = objectives.congestion(side)
    x = np.full(len(problem.limits.q), float(side**2))
    H = sp.csr_matrix(problem.hess(x))
    return replace(problem.limits, P=H, q=problem.fun(x)[1] - H @ x)


def seconds(qp: QP, solver: str, limit: float, **options: str) -> float:
    outcome = compare.solve_in_child(qp, solver, limit, 1, **options)
    return outcome.seconds if outcome.solved and outcome.status in ("solved", "") else np.inf


def measure(qp: QP) -> tuple[float, float]:
    """padmm's time over the best peer's, and over that of method="barrier" if that is less."""
    ours = seconds(qp, "padmm", LIMIT)
    barrier = seconds(qp, "padmm", min(LIMIT, 2 * ours + 1), method="barrier")
    best, name = min(LIMIT, 5 * ours), "none"
    for peer in ["piqp", "clarabel"] if qp.P.nnz else ["highs", "piqp"]:
        best, name = min((best, name), (seconds(qp, peer, best), peer))
    regret = min(ours, LIMIT) / min(barrier, ours, LIMIT)
    ratio = f"{'< ' if name == 'none' else ''}{ours / best:.2f}"
    print(f"| {qp.name} | {len(qp.q):,} | {ours:.2g} s | {name} | {ratio} | {regret:.1f} |")
    return ours / best, regret


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("pattern", nargs="?", default="")
    arguments = parser.parse_args()
    makers: dict[str, Callable[[], QP]] = {"congestion": commodities}
    for files, read in (("real/*.npz", load), ("image/*.png", total_variation)):
        makers |= {path.stem: partial(read, path) for path in sorted(arguments.data.glob(files))}
    padmm.warmup()
    print("| problem | variables | padmm | best peer | ratio | over the barrier step |")
    print("|---|--:|--:|---|--:|--:|")
    chosen = filter(re.compile(arguments.pattern).search, makers)
    ratios, regrets = np.array([measure(makers[name]()) for name in chosen]).T
    mean = np.exp(np.log(ratios).mean())
    print(
        f"\ngeometric mean {mean:.2f}, worst {ratios.max():.1f}; worst regret {regrets.max():.1f}"
    )


if __name__ == "__main__":
    main()
