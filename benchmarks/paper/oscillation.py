"""Oscillation without smoothing, and convergence with it, at the paper's size.

python -m benchmarks.paper.oscillation [folder]

It takes several minutes. Runs are kept in the folder, if one is given, and read from it again.
"""

import sys
from pathlib import Path

import numpy as np

import padmm
from benchmarks import problems
from benchmarks.paper.common import FIGURES, advance, panels, paper_iteration, save

PENALTY, PROX = 1000, 5000
# α, β and the most iterations
RUNS = [
    (50, 0.001, 6_000_000),
    (50, 1, 2_000_000),
    (50, 0.02, 2_000_000),
    (50, 0.01, 2_000_000),
    (1000, 1, 2_000_000),
    (1, 1, 2_000_000),
]
LABELS = ["f(x)", "‖Ax − b‖", "‖x⁺ − z‖", "‖x⁺ − x‖ / c"]


def trace(qp, penalty, prox, dual_step, smoothing, iterations, every=2000):
    """Rows of the iteration, the four LABELS and the KKT error. It ends early if solved."""
    L, norm = np.linalg.norm(qp.P.toarray(), 2), np.linalg.norm(qp.A.toarray(), 2)
    step = 0.99 / (L + prox + penalty * norm**2)
    iteration = paper_iteration(qp, padmm.Steps(penalty, prox, dual_step, smoothing, step))
    rows = []
    for count in range(every, iterations + 1, every):
        advance(iteration, every - 1)
        before, z = iteration.x.copy(), iteration.z.copy()
        advance(iteration, 1)
        x = iteration.x
        lengths = map(np.linalg.norm, (qp.A @ x - qp.l, x - z, (x - before) / step))
        rows.append((count, qp.objective(x), *lengths, problems.kkt_error(qp, x, iteration.y)))
        if rows[-1][-1] <= 1e-9:
            break
    return np.array(rows)


def draw(traces, folder):
    plain = sorted((key for key in traces if key[1] == 1), reverse=True)
    figure, axes = panels(1, len(plain), sharey=True)
    for panel, key in zip(axes, plain, strict=True):
        panel.semilogy(traces[key][:, 0] / 1e6, traces[key][:, 2], linewidth=0.7)
        panel.set(title=f"α = {key[0]}, β = 1", xlabel="iterations (millions)")
    axes[0].set_ylabel(LABELS[1])
    save(figure, folder / "oscillation.png")

    figure, axes = panels(2, 2, sharex=True)
    common = min(traces, key=lambda key: key[1])[0]
    for key in sorted((key for key in traces if key[0] == common), reverse=True):
        for column, panel in enumerate(axes, 1):
            rows = traces[key]
            panel.plot(rows[:, 0] / 1e6, rows[:, column], linewidth=0.7, label=f"β = {key[1]}")
            panel.set(title=LABELS[column - 1], yscale="linear" if column == 1 else "log")
    axes[0].legend()
    for panel in axes[2:]:
        panel.set_xlabel("iterations (millions)")
    save(figure, folder / "smoothing.png")


def table(traces):
    """Figures are the last of a run that converged, else medians over its last tenth."""
    print("| α | β | iterations | " + " | ".join(LABELS) + " | KKT error below 1e-6 from |")
    print("|---" * 8 + "|")
    for (alpha, beta), rows in sorted(traces.items(), key=lambda item: item[0][::-1], reverse=True):
        tail = 1 if rows[-1, 5] <= 1e-6 else 1 + len(rows) // 10
        f, *lengths = np.median(rows[-tail:, 1:5], axis=0)
        settled = np.flatnonzero(np.r_[1.0, rows[:, 5]] > 1e-6)[-1]
        since = f"{rows[settled, 0]:,.0f}" if settled < len(rows) else "never"
        cells = [alpha, beta, f"{rows[-1, 0]:,.0f}", f"{f:.4e}", *(f"{v:.1e}" for v in lengths)]
        print("| " + " | ".join(map(str, [*cells, since])) + " |")


def main(kept=None):
    qp, traces = problems.oscillating(0), {}
    for alpha, beta, iterations in RUNS:
        path = kept and Path(kept) / f"oscillation-{alpha}-{beta}-{iterations}.npy"
        if path and path.exists():
            traces[alpha, beta] = np.load(path)
            continue
        traces[alpha, beta] = trace(qp, PENALTY, PROX, alpha, beta, iterations)
        if path:
            np.save(path, traces[alpha, beta])
    table(traces)
    draw(traces, FIGURES)


if __name__ == "__main__":
    main(*sys.argv[1:])
