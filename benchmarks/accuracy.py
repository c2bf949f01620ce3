"""How far x is from a planted solution, when the same problem is stated in other units.

    python -m benchmarks.accuracy [--solvers padmm,daqp,piqp,clarabel]

Every problem is strictly convex and well conditioned in its natural units, where the error is
taken. Each peer gets a tolerance of 1e-6, as padmm has by default. DAQP is dense and has no time
limit, and so is left out at the two larger sizes.
"""

import argparse

import numpy as np
import scipy.sparse as sp

import padmm
from benchmarks import peers
from benchmarks.problems import QP

GOOD = 1e-8
DISGUISES = "plain,degenerate,repeated rows,shifted,variables,rows,tiny,stiff".split(",")  # noqa: SIM905
SIZES, SEEDS = (8, 60, 600, 6000), range(5)
LARGEST_DENSE = 60


def planted(n: int, disguise: str, seed: int) -> tuple[QP, np.ndarray, np.ndarray, np.ndarray]:
    """The problem, its solution, each variable's unit, and which variables rest on a bound."""
    rng, m = np.random.default_rng(seed), n // 2

    def banded(rows: int) -> sp.csr_matrix:
        i = np.repeat(np.arange(rows), 4)
        j = (i * (n // rows) + rng.integers(min(n, 12), size=len(i))) % n
        return sp.csr_matrix((rng.standard_normal(len(i)), (i, j)), shape=(rows, n))

    B, A, x = banded(n), banded(m), rng.uniform(-1, 1, n)
    P = B.T @ B + 0.1 * sp.eye(n)
    if disguise == "stiff":  # a few variables are a million times as dear to move
        P = P + sp.diags(1e6 * (rng.random(n) < 0.1))
    if disguise == "repeated rows":
        A = sp.vstack([A, A[: m // 2], A[:1] + A[1:2]], format="csr")
    on_row, on_bound = rng.random(A.shape[0]) < 0.3, rng.random(n) < 0.25
    y, z = on_row * rng.uniform(0.1, 1, len(on_row)), on_bound * -rng.uniform(0.1, 1, n)
    if disguise == "degenerate":
        y, z = y * (rng.random(len(y)) < 0.5), z * (rng.random(n) < 0.5)
    slack, room = ~on_row * rng.uniform(0.01, 1, len(y)), ~on_bound * rng.uniform(0.01, 1, n)
    if disguise == "shifted":
        x = x + 1e4
    q, u, lb = -(P @ x + A.T @ y + z), A @ x + slack, x - room
    unit = 10 ** rng.uniform(-4, 4, n) if disguise == "variables" else np.ones(n)
    row = 10 ** rng.uniform(-4, 4, len(u)) if disguise == "rows" else np.ones(len(u))
    cost, back = 1e-8 if disguise == "tiny" else 1.0, sp.diags(1 / unit)
    P, A = sp.csr_matrix(cost * back @ P @ back), sp.csr_matrix(sp.diags(row) @ A @ back)
    P, lb = (P + P.T) / 2, lb * unit
    qp = QP(disguise, P, cost * q / unit, 0.0, A, u - np.inf, row * u, lb, lb + np.inf, lb.clip(0))
    return qp, x * unit, unit, z < 0


def answer(solver: str, qp: QP) -> np.ndarray:
    """NaN where padmm does not say `solved`."""
    if not solver.startswith("padmm"):
        return getattr(peers, solver)(qp, 1e-6, 20.0)[0]
    result = padmm.solve_qp(
        **qp.arguments(), polish=False if solver == "padmm_unpolished" else None
    )
    return result.x if result.success else np.nan * result.x


def errors(solver: str, disguise: str, sizes=SIZES, seeds=SEEDS) -> np.ndarray:
    found = []
    for n in sizes:
        for seed in seeds if solver != "daqp" or n <= LARGEST_DENSE else ():
            qp, x, unit, _ = planted(n, disguise, seed)
            found.append(np.abs((answer(solver, qp) - x) / unit).max())
    return np.nan_to_num(found, nan=np.inf)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--solvers", default="padmm,padmm_unpolished,daqp,piqp,clarabel")
    solvers = parser.parse_args().solvers.split(",")
    table = {solver: [errors(solver, disguise) for disguise in DISGUISES] for solver in solvers}
    print("| largest error |", " | ".join(solvers), "|")
    for k, disguise in enumerate(DISGUISES):
        print(f"| {disguise} |", " | ".join(f"{table[s][k].max():.0e}" for s in solvers), "|")
    counts = (f"{(np.array(table[s]) <= GOOD).sum()} of {np.size(table[s])}" for s in solvers)
    print(f"| within {GOOD:g} |", " | ".join(counts), "|")


if __name__ == "__main__":
    main()
