"""What the experiments share."""

from pathlib import Path

import numpy as np

import padmm
from benchmarks import problems
from padmm._data.options import Options
from padmm._primal.fixed_steps import PaperIteration

FIGURES = Path(__file__).parents[2] / "docs" / "figures"


def paper_iteration(qp, steps, **options):
    """The loop behind `steps=`. Unlike a callback, it shows z too."""
    problem = padmm.QP(qp.P, qp.q, qp.A, qp.l, lb=qp.lb, ub=qp.ub)._problem
    return PaperIteration(problem, qp.x0, None, steps, Options(**options))


def advance(iteration, count):
    while count:
        count -= iteration.advance(1e8, count)[1]


def panels(rows, columns, **options):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4.2 * columns, 2.9 * rows), layout="constrained")
    axes = np.ravel(figure.subplots(rows, columns, **options))
    for panel in axes:
        panel.grid(alpha=0.25)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def save(figure, path):
    """A PNG with a small palette, which is a third of the size."""
    from PIL import Image

    figure.savefig(path, dpi=90)
    with Image.open(path) as image:
        small = image.convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
    small.save(path, optimize=True)


def uniform_symmetric(rng, n):
    upper = np.triu(rng.random((n, n)))
    return upper + np.triu(upper, 1).T


def uniform_problem(rng, P, q, m, ub):
    """A is uniform. b = Ax for a small x of the box: feasible, and the size of the paper's b."""
    n = len(q)
    A, zeros = rng.random((m, n)), np.zeros(n)
    b = A @ rng.uniform(0, 2 / n, n)
    return problems.QP("", P, q, 0.0, A, b, b, zeros, zeros + ub, zeros)


def residual(qp, x, y):
    """The paper's measure: the optimality gap plus the feasibility gap."""
    gradient = qp.P @ x + qp.q + y @ qp.A
    return np.linalg.norm(x - (x - gradient).clip(qp.lb, qp.ub)) + np.linalg.norm(qp.A @ x - qp.l)


def comparison_steps(qp, penalty=10.0):
    """The paper's choice. Its c is 1.5/L_K, which is outside its theorem."""
    smoothness = np.linalg.norm(qp.P, 2) + penalty * np.linalg.norm(qp.A, 2) ** 2
    return padmm.Steps(penalty, 2 * smoothness, penalty / 4, 0.5, 1 / (2 * smoothness))


def proximal_admm(qp, goal, budget, **options):
    """Rows of gradient evaluations and the residual, at intervals of about 1%."""
    iteration, count, rows = paper_iteration(qp, comparison_steps(qp), **options), 0, []
    while count < budget and not (rows and rows[-1][1] <= goal):
        advance(iteration, stretch := 1 + count // 100)
        rows.append((count := count + stretch, residual(qp, iteration.x, iteration.y)))
    return np.array(rows)


def first_below(rows, level):
    reached = rows[rows[:, 1] <= level, 0]
    return reached[0] if len(reached) else np.inf


def summary(counts):
    """The median, and how many runs never arrived."""
    median, failed = np.median(counts), np.isinf(counts).sum()
    text = f"{median:,.0f}" if median < np.inf else "not reached"
    return f"{text} ({failed} of {len(counts)} fail)" if failed else text
