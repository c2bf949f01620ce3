"""Small and dense QPs in a warm process, beside DAQP, PIQP and scikit-learn's libsvm.

    python -m benchmarks.dense [FOLDER]

With a folder of .mat files, also those of its problems that PIQP solves within a millisecond.
The solvers take turns, and each problem counts with its least time.
"""

import os

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import daqp
import numpy as np
import piqp
from sklearn.svm import SVC

import padmm
from benchmarks import applications, peers, problems


def drawn(n: int, count: int) -> list[tuple[np.ndarray, ...]]:
    qps = (applications.dense_rows(n, seed) for seed in range(count))
    return [(qp.P.toarray(), qp.q, qp.A.toarray(), qp.u) for qp in qps]


def by_padmm(P, q, A, u):
    return padmm.solve_qp(P, q, A, row_ub=u).x


def by_daqp(P, q, A, u):
    return daqp.solve(P, q, A, u, np.full(len(u), -1e30), np.zeros(len(u), np.intc))[0]


def by_piqp(P, q, A, u):
    solver = piqp.DenseSolver()
    solver.setup(P.T, q, G=np.asfortranarray(A), h_u=u)
    solver.solve()
    return np.array(solver.result.x)


def show(title: str, ours: float, peer: str, theirs: float) -> None:
    ratio = ours / theirs
    print(
        f"| {title} | {ours * 1e6:,.0f} | {peer} | {theirs * 1e6:,.0f} | {ratio:.2f} |", flush=True
    )


def race(
    title: str, cases: list, laps: int, ours: Callable, agree=1e-5, **theirs: Callable
) -> None:
    """The median time, beside that of the best peer. The first peer checks the answers."""
    solvers = [ours, *theirs.values()]
    times, answers = np.full((len(solvers), len(cases)), np.inf), [[] for _ in solvers]
    for _ in range(laps):
        for k, solve in enumerate(solvers):
            for i, case in enumerate(cases):
                start = time.perf_counter()
                answer = solve(*case)
                times[k, i] = min(times[k, i], time.perf_counter() - start)
                answers[k].append(answer)
    if not (difference := np.abs(np.subtract(answers[0], answers[1])).max()) <= agree:
        raise SystemExit(f"{title}: the answers differ by {difference:.0e}.")
    mine, *others = np.median(times, axis=1)
    show(title, mine, list(theirs)[np.argmin(others)], min(others))


def new_matrices(n: int) -> None:
    """P and A drift at every step, as in whole-body control or SQP."""
    (P, q, A, u), rng = drawn(n, 1)[0], np.random.default_rng(0)
    drift = np.cumsum(1e-3 * rng.standard_normal((200, *A.shape)), axis=0)
    solver, model, low = padmm.Solver(P, q, A, row_ub=u), daqp.Model(), np.full(len(u), -1e30)
    model.setup(P, q, A, u, low, np.zeros(len(u), np.intc))

    def ours(P, A):
        solver.update(P=P, A=A)
        return solver.solve().x

    def theirs(P, A):
        model.update(H=P, A=A, f=q, bupper=u, blower=low)
        return np.array(model.solve()[0])

    cases = [(P + 1e-4 * k * np.eye(n), A + change) for k, change in enumerate(drift)]
    race(f"new P and A at each step, n = {n}", cases, 3, ours, DAQP=theirs)


def batch(n: int, threads: int) -> None:
    def ours(P, q, A, u):
        return padmm.solve_batch(P, q, A, row_ub=u, threads=threads).x

    def loop(*stacked):
        return np.array([by_daqp(*case) for case in zip(*stacked, strict=True)])

    stacked = tuple(map(np.array, zip(*drawn(n, 2000), strict=True)))
    race(f"a batch of 2,000, n = {n}, threads = {threads}", [stacked], 5, ours, DAQP=loop)


def nonconvex_batch(n: int, count: int = 200) -> None:
    rng = np.random.default_rng(0)
    B, A = rng.standard_normal((count, n, n)), rng.standard_normal((count, n // 2, n))
    data, limits = (B + B.swapaxes(1, 2), rng.standard_normal((count, n)), A), {"lb": -1, "ub": 1}
    started = time.process_time()
    ours = padmm.solve_batch(*data, row_ub=1, **limits).fun
    between = time.process_time()
    alone = [padmm.solve_qp(*one, row_ub=1, **limits).fun for one in zip(*data, strict=True)]
    show(f"nonconvex batch, n = {n}", between - started, "solve_qp", time.process_time() - between)
    print(f"| lower, higher minima | {sum(ours + 1e-6 < alone)}, {sum(ours - 1e-6 > alone)} |")


def kernel_svm(n: int) -> None:
    qp = applications.kernel_svm(n)
    P, labels = qp.P.toarray(), qp.A.toarray()[0]
    kernel = labels[:, None] * P * labels

    def theirs():
        fit, x = SVC(C=10, kernel="precomputed", tol=1e-6).fit(kernel, labels), np.zeros(n)
        x[fit.support_] = abs(fit.dual_coef_[0])
        return x

    def ours():
        return padmm.solve_qp(P, qp.q, labels[None], 0.0, lb=0.0, ub=10.0).x

    # libsvm keeps the kernel in single precision.
    race(f"kernel SVM, n = {n:,}", [()], 3, ours, agree=1e-2, libsvm=theirs)


def quickest(folder: Path) -> None:
    """Sparse input, as the files have it. PIQP's time leaves out the conversion to its layout."""
    times = []
    for qp in map(problems.load, sorted(folder.glob("*.mat"))):
        if len(qp.q) + len(qp.l) > 1500 or peers.piqp(qp, 1e-6, 1.0)[2] > 1e-2:
            continue
        solve, laps = partial(padmm.solve_qp, **qp.arguments(), x0=qp.x0), []
        for _ in range(10):
            start = time.perf_counter()
            result = solve()
            laps.append((time.perf_counter() - start, peers.piqp(qp, 1e-6, 1.0)[2]))
        if problems.kkt_error(qp, result.x, result.y) > 1e-6:
            raise SystemExit(f"{qp.name} is not solved.")
        if (least := np.min(laps, axis=0))[1] < 1e-3:
            times.append(least)
    ours, theirs = np.exp(np.log(times).mean(axis=0))
    show(f"{len(times)} problems of {folder.name}, geometric mean", ours, "PIQP", theirs)


def main() -> None:
    padmm.warmup()
    print("| work | padmm, µs | best peer | its µs | ratio |\n|---|--:|---|--:|--:|")
    for n in (5, 20, 50, 100, 200):
        laps = 2 + 200 // n
        race(f"cold, n = {n}", drawn(n, 10), laps, by_padmm, DAQP=by_daqp, PIQP=by_piqp)
    new_matrices(40)
    for n, threads in ((5, 1), (20, 1), (20, 2)):
        batch(n, threads)
    nonconvex_batch(10)
    if len(sys.argv) > 1:
        quickest(Path(sys.argv[1]))
    kernel_svm(3000)


if __name__ == "__main__":
    main()
