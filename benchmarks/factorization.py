"""padmm's LDL' beside qdldl and SciPy's SuperLU, on the KKT matrices of a barrier step.

python -m benchmarks.factorization [folder of .mat files] [--only REGEX] [--each]
"""

import argparse
import math
import re
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from benchmarks import problems
from padmm._kernels.arrays import Csr
from padmm._linalg import factorization as ldl

PHASES = ("first factorization", "refactorization", "solve")
# The peers are left out where they would take many seconds.
MOST_PEER_WORK = 1.5e8
MOST_SUPERLU_ROW = 5000


def kkt_matrix(qp: problems.QP) -> tuple[sp.csr_array, np.ndarray]:
    """[P + shift, A'; A, -I], quasi-definite, and the signs of its pivots."""
    m, n = qp.A.shape
    H = qp.P + sp.diags(1 + np.asarray(abs(qp.P).sum(axis=1)).ravel())
    K = sp.bmat([[H, qp.A.T], [qp.A, -sp.eye(m)]]) if m else H
    return sp.csr_array(K), np.r_[np.ones(n), -np.ones(m)]


def seconds(action: Callable[[], object]) -> float:
    """The least CPU time of a few runs."""
    best, total = math.inf, 0.0
    for _ in range(20):
        start = time.thread_time()
        action()
        elapsed = time.thread_time() - start
        best, total = min(best, elapsed), total + elapsed
        if total > 0.03:
            break
    return best


def time_padmm(K: sp.csr_array, signs: np.ndarray) -> tuple[ldl.Analysis, list[float]]:
    pattern = Csr(K.indptr.astype(np.uint64), K.indices.astype(np.uint32), K.data)
    analysis, rhs = ldl.analyse(pattern), K @ signs
    factor = ldl.new_factor(analysis)

    def factorize() -> None:
        ldl.begin_factorization(factor, K.data, signs, 0.0)
        ldl.continue_factorization(factor, math.inf)

    setup, again = seconds(lambda: ldl.new_factor(ldl.analyse(pattern))), seconds(factorize)
    x = rhs.copy()
    ldl.solve_in_place(factor, x)
    if not np.abs(K @ x - rhs).max() <= 1e-6 * np.abs(rhs).max():
        raise SystemExit("padmm's solution is wrong")
    return analysis, [setup + again, again, seconds(lambda: ldl.solve_in_place(factor, rhs.copy()))]


def time_qdldl(K: sp.csr_array, signs: np.ndarray) -> list[float]:
    upper = sp.triu(K, format="csc")
    solver = qdldl.Solver(upper, upper=True)
    first = seconds(lambda: qdldl.Solver(upper, upper=True))
    again = seconds(lambda: solver.update(upper, upper=True))
    return [first, again, seconds(lambda: solver.solve(signs))]


def time_superlu(K: sp.csr_array, signs: np.ndarray) -> list[float]:
    """SciPy cannot reuse SuperLU's analysis, so every factorization is a first one."""
    columns, factors = K.tocsc(), {}

    def factorize() -> None:
        factors["lu"] = splu(columns, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})

    first = seconds(factorize)
    return [first, first, seconds(lambda: factors["lu"].solve(signs))]


def generated() -> Iterator[problems.QP]:
    for n in (20, 100, 1000, 3000):
        yield problems.ncvxqp(n)
        yield problems.random_sparse(n)
    yield problems.oscillating()


def print_summary(ratios: dict[str, list[np.ndarray]]) -> None:
    print(
        "| peer's time / padmm's | target | geometric mean | least | greatest | padmm faster on |"
    )
    print("|---|---|---|---|---|---|")
    for peer, rows in ratios.items():
        for phase, r in zip(PHASES, np.reshape(rows, (-1, 3)).T, strict=True):
            if len(r):
                figures = f"{np.exp(np.log(r).mean()):.2f} | {r.min():.2f} | {r.max():.1f}"
                print(f"| {peer}, {phase} | above 1 | {figures} | {(r > 1).sum()} of {len(r)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="default: generated problems")
    parser.add_argument("--only", default="", help="a regular expression for the files' names")
    parser.add_argument("--each", action="store_true", help="print a row for each problem")
    given = parser.parse_args()
    qps = generated()
    if given.folder:
        paths = [p for p in sorted(given.folder.glob("*.mat")) if re.search(given.only, p.stem)]
        if not paths:
            parser.error(f"no .mat file in {given.folder} matches: check the folder and --only")
        qps = map(problems.load, paths)
    if given.each:
        print("| ms: first / again / solve | size | entries of L | padmm | qdldl | SuperLU |")
        print("|---|---|---|---|---|---|")
    ratios: dict[str, list[np.ndarray]] = {"qdldl": [], "SuperLU": []}
    for qp in qps:
        K, signs = kkt_matrix(qp)
        analysis, own = time_padmm(K, signs)
        times = {"padmm": own, "qdldl": [], "SuperLU": []}
        if analysis.work <= MOST_PEER_WORK:
            times["qdldl"] = time_qdldl(K, signs)
            if np.diff(K.indptr).max() <= MOST_SUPERLU_ROW:
                times["SuperLU"] = time_superlu(K, signs)
        for peer, rows in ratios.items():
            if times[peer]:
                rows.append(np.divide(times[peer], own))
        if given.each:
            cells = (" / ".join(f"{1e3 * t:.3g}" for t in row) for row in times.values())
            print(f"| {qp.name} | {len(signs)} | {analysis.nonzeros} | {' | '.join(cells)} |")
    print()
    print_summary(ratios)


if __name__ == "__main__":
    main()
