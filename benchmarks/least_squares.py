"""solve_ls beside SciPy's nnls and lsq_linear: processor time, and the error in a planted x.

python -m benchmarks.least_squares [dense] [many] [sparse] [columns of the sparse C]
"""

import sys
import time

import numpy as np
import scipy.sparse as sp
from scipy.optimize import lsq_linear, nnls

import padmm
from benchmarks.sensitivity import least_time

# Rows, columns, the condition number (None for independent entries), and the noise in d.
DENSE = [
    (40, 20, None, 1.0),
    (200, 100, None, 1.0),
    (1000, 500, None, 1.0),
    (20_000, 100, None, 1.0),
    (100, 2000, None, 1.0),
    (400, 200, 1e3, 0.0),
    (400, 200, 1e7, 0.0),
]
# Bands, spectra, the width of their peaks (None for independent entries), and pixels.
MANY = [
    (100, 8, None, 20_000),
    (224, 8, 0.3, 20_000),
    (300, 150, None, 300),
    (224, 150, 0.01, 300),
    (224, 150, 0.05, 300),
    (6, 8, None, 2000),
]


def dense_fit(rows: int, n: int, condition: float | None, noise: float, seed: int = 0) -> tuple:
    """C, d, and the nonnegative x that d was made from."""
    rng = np.random.default_rng(seed)
    C, x = rng.standard_normal((rows, n)), rng.standard_normal(n).clip(0)
    if condition is not None:
        U, _, Vt = np.linalg.svd(C, full_matrices=False)
        C = U * np.geomspace(1, 1 / condition, len(Vt)) @ Vt
    return C, C @ x + noise * rng.standard_normal(rows), x


def compare_dense(rows: int, n: int, condition: float | None, noise: float) -> None:
    C, d, planted = dense_fit(rows, n, condition, noise)
    solvers = {
        "padmm": lambda: padmm.solve_ls(C, d, lb=0).x,
        "nnls": lambda: nnls(C, d, maxiter=100 * n)[0],
        "lsq_linear": lambda: lsq_linear(C, d, (0, np.inf), "bvls", tol=1e-14).x,
    }
    print(f"{rows} x {n}, condition {condition}:", end="")
    for name, solve in solvers.items():
        answers: list[np.ndarray] = []
        seconds = least_time(lambda: answers.append(solve()), 0.3)  # noqa: B023
        error = "" if noise else f" (error {abs(answers[0] - planted).max():.0e})"
        print(f"  {name} {1e3 * seconds:.3g} ms{error}", end="", flush=True)
    print()


def mixtures(rows: int, n: int, width: float | None, count: int, noise: float = 0.01) -> tuple:
    """Spectra C, pixels D that mix a fifth of them, or half of a few, and their abundances."""
    rng, bands = np.random.default_rng(0), np.linspace(0, 1, rows)[:, None, None]
    C = rng.random((rows, n))
    if width is not None:
        C = np.exp(-(((bands - rng.random((n, 3))) / width) ** 2)).sum(axis=2) + 1e-3 * C
    x = rng.random((count, n)) * (rng.random((count, n)) < max(0.2, 4 / n))
    return C, C @ x.T + noise * rng.standard_normal((rows, count)), x


def compare_many(rows: int, n: int, width: float | None, count: int) -> None:
    C, D, _ = mixtures(rows, n, width, count)
    solvers = {
        "padmm": lambda: padmm.solve_ls(C, D, lb=0).x,
        "a loop of nnls": lambda: np.array([nnls(C, d)[0] for d in D.T]),
    }
    print(f"{count} fits of {rows} x {n}, condition {np.linalg.cond(C):.0e}:", end="")
    answers: list[np.ndarray] = []
    for name, solve in solvers.items():
        seconds = least_time(lambda: answers.append(solve()), 1.0)  # noqa: B023
        print(f"  {name} {1e6 * seconds / count:.3g} µs each", end="", flush=True)
    print(f"; Cx differs by {abs((answers[0] - answers[-1]) @ C.T).max():.0e}")


def compare_sparse(n: int) -> None:
    rng, rows = np.random.default_rng(0), 2 * n
    where = (np.arange(rows).repeat(5), rng.integers(n, size=5 * rows))
    C = sp.csr_array((rng.standard_normal(5 * rows), where), shape=(rows, n))
    d = C @ rng.standard_normal(n).clip(0) + rng.standard_normal(rows)
    solvers = {
        "padmm": lambda: padmm.solve_ls(C, d, lb=0).fun,
        # At its defaults it takes over twice as long.
        "lsq_linear, lsmr_tol=auto": lambda: lsq_linear(C, d, (0, np.inf), lsmr_tol="auto").cost,
    }
    for name, solve in solvers.items():
        started = time.process_time()
        fun = solve()
        seconds = time.process_time() - started
        print(f"sparse {rows} x {n}: {name} {seconds:.3g} s, fun {fun:.12g}", flush=True)


if __name__ == "__main__":
    parts = sys.argv[1:] or ["dense", "many", "sparse"]
    padmm.warmup()
    for case in DENSE if "dense" in parts else []:
        compare_dense(*case)
    for case in MANY if "many" in parts else []:
        compare_many(*case)
    if "sparse" in parts:
        compare_sparse(int(parts[-1]) if parts[-1].isdigit() else 100_000)
