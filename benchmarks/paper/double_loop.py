"""Gradient evaluations of the linearized proximal ADMM, against ADMM with inner solves.

python -m benchmarks.paper.double_loop

The gradient of one of the two blocks counts as half an evaluation.
"""

import numpy as np
from numba import njit
from scipy.linalg import block_diag

import padmm
from benchmarks.paper import common
from benchmarks.paper.common import first_below, proximal_admm, residual, summary

PENALTY = 10.0
# (m, eps): the paper's counts for the double loop and for its own method
PAPER = {
    (2, 1e-4): (20_695, 852),
    (8, 1e-4): (86_359, 1_024),
    (2, 1e-5): (136_495, 7_845),
    (8, 1e-5): (162_870, 11_743),
}


def instance(seed, m, n=20):
    rng = np.random.default_rng(seed)
    P = 2 * block_diag(*(common.uniform_symmetric(rng, n // 2) for _ in range(2)))
    return common.uniform_problem(rng, P, np.zeros(n), m, 10.0)


@njit
def minimise_block(H, g, x, ub, step, tolerance, accelerated, budget):
    """Projected gradient steps on x'Hx/2 + g'x over [0, ub], in place. Returns how many."""
    ahead, slope, move, streak = x.copy(), np.empty(len(x)), np.empty(len(x)), 0
    for count in range(1, budget + 1):
        length = uphill = 0.0
        for i in range(len(x)):
            slope[i] = g[i]
            for j in range(len(x)):
                slope[i] += H[i, j] * ahead[j]
        for i in range(len(x)):
            new = min(max(ahead[i] - step * slope[i], 0.0), ub)
            move[i], x[i] = new - x[i], new
            length, uphill = length + (new - ahead[i]) ** 2, uphill + (ahead[i] - new) * move[i]
        if length <= (step * tolerance) ** 2:
            return count
        streak = streak + 1 if accelerated and uphill <= 0 else 0
        for i in range(len(x)):
            ahead[i] = x[i] + streak / (streak + 3) * move[i]
    return budget


def double_loop(qp, eps, budget, accelerated):
    """Classical ADMM. Each block is solved to eps/10, from its last value.

    Returns the gradient evaluations, or inf if the budget runs out, and x and y.
    """
    x, y, half, count = qp.x0.copy(), np.zeros(len(qp.l)), len(qp.q) // 2, 0.0
    H = qp.P + PENALTY * qp.A.T @ qp.A
    blocks = [(own, H[own, own].copy()) for own in (slice(half), slice(half, None))]
    steps = [1 / np.linalg.norm(block, 2) for _, block in blocks]
    while count < budget:
        for (own, block), step in zip(blocks, steps, strict=True):
            g = (H @ x + (y - PENALTY * qp.l) @ qp.A)[own] - block @ x[own]
            count += (
                minimise_block(block, g, x[own], qp.ub[0], step, eps / 10, accelerated, budget) / 2
            )
        y += PENALTY * (qp.A @ x - qp.l)
        if residual(qp, x, y) <= eps:
            return count, x, y
    return np.inf, x, y


def defaults(qp, eps):
    """All iterations of a default solve; tol is lowered only if the paper's measure needs it."""
    for tol in (None, 1e-7, 1e-8, 1e-9):
        result = padmm.solve_qp(qp.P, qp.q, qp.A, qp.l, lb=qp.lb, ub=qp.ub, tol=tol)
        if residual(qp, result.x, result.y) <= eps:
            return result.njev
    return np.inf


def counts(qp, eps, budget):
    blocks = (len(qp.q) // 2,) * 2
    return (
        double_loop(qp, eps, budget, accelerated=False)[0],
        double_loop(qp, eps, budget, accelerated=True)[0],
        first_below(proximal_admm(qp, eps, budget, blocks=blocks), eps),
        defaults(qp, eps),
    )


def main(seeds=20, budget=1_000_000):
    print(
        "| m | eps | double loop, paper | double loop | double loop, accelerated "
        "| proximal ADMM, paper | proximal ADMM | padmm's defaults |\n" + "|---" * 8 + "|"
    )
    for (m, eps), (theirs, own) in PAPER.items():
        table = np.array([counts(instance(seed, m), eps, budget) for seed in range(seeds)])
        plain, accelerated, proximal, default = map(summary, table.T)
        cells = m, f"{eps:.0e}", f"{theirs:,}", plain, accelerated, f"{own:,}", proximal, default
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


if __name__ == "__main__":
    main()
