"""How low the minima are on large sparse box QPs, beside simulated annealing in the same time.

    python -m benchmarks.cuts data/cut

A problem is an .npz file with P in CSR form (`P_data`, `P_indices`, `P_indptr`), `q`, the offset
`r`, and the lowest known value `best` over [0, 1]. P has no diagonal, so that lies at a vertex.
A gap is the distance to it, in percent. padmm's time is the processor's, the least of three runs.
Annealing is timed without its set-up, and its gap is the mean of three runs.
"""

import argparse
import time
from pathlib import Path

import dimod
import numpy as np
import scipy.sparse as sp
from dwave.samplers import SimulatedAnnealingSampler

import padmm
from benchmarks import problems
from benchmarks.problems import QP

STARTS = (1, 100)


def load(path: Path) -> QP:
    with np.load(path) as data:
        q, offset, best = data["q"].astype(float), float(data["r"]), float(data["best"])
        parts = data["P_data"], data["P_indices"], data["P_indptr"]
    P, A = sp.csr_matrix(parts, shape=(len(q), len(q)), dtype=float), sp.csr_matrix((0, len(q)))
    zeros = np.zeros(len(q))
    return QP(path.stem, P, q, offset, A, q[:0], q[:0], zeros, zeros + 1, zeros, best)


def solved(qp: QP, starts: int, seed: int) -> tuple[float, float]:
    """The seconds, and f if the answer passes the independent check."""
    clock = [time.process_time()]
    for _ in range(3):
        result = padmm.solve_qp(**qp.arguments(), starts=starts, seed=seed)
        clock.append(time.process_time())
    passes = result.success and problems.kkt_error(qp, result.x, result.y) <= 1e-6
    return np.diff(clock).min(), qp.objective(result.x) if passes else np.inf


def annealed(qp: QP, seconds: float) -> float:
    upper = sp.triu(qp.P, 1, format="coo")
    model = dimod.BQM.from_numpy_vectors(qp.q, (upper.row, upper.col, upper.data), qp.r, "BINARY")
    sweeps = 200
    for reads in (1, 1, 3):  # the first two find the number of sweeps
        ends = SimulatedAnnealingSampler().sample(
            model.spin, num_sweeps=sweeps, num_reads=reads, seed=1
        )
        sweeps = max(5, round(sweeps * seconds / (1e-9 * ends.info["timing"]["sampling_ns"])))
    return float(ends.record.energy.mean())


def measure(qp: QP, starts: int, seed: int) -> tuple[float, float, float]:
    seconds, value = solved(qp, starts, seed)
    ours, theirs = (
        100 * (f - qp.optimum) / abs(qp.optimum) for f in (value, annealed(qp, seconds))
    )
    return seconds, ours, theirs


def show(name: str, row: np.ndarray) -> None:
    cells = (
        f" | starts={starts}: {seconds:.4f} s, gap {ours:.2f}, annealing {theirs:.2f}"
        for starts, (seconds, ours, theirs) in zip(STARTS, row, strict=True)
    )
    print(f"{name:13}" + "".join(cells), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    args, rows = parser.parse_args(), []
    if not (paths := sorted(args.folder.glob("*.npz"))):
        parser.error("the folder has no .npz files")
    padmm.warmup()
    for qp in map(load, paths):
        rows.append(np.array([measure(qp, starts, args.seed) for starts in STARTS]))
        show(qp.name, rows[-1])
    show("mean", np.mean(rows, axis=0))
