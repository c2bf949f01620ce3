"""The smoothed method against QP-AIPP, the quadratic penalty method of Kong, Melo and Monteiro.

python -m benchmarks.paper.penalty
"""

import numpy as np

from benchmarks.paper import common
from benchmarks.paper.common import first_below, proximal_admm, residual, summary

SIGMA, TOLERANCE, PENALTY = 0.1, 1e-3, 1e4  # the paper's settings for AIPP
LEVELS = (1e-2, 1e-3, 1e-4)


def instance(seed, n=20, m=5):
    rng = np.random.default_rng(seed)
    return common.uniform_problem(rng, common.uniform_symmetric(rng, n), rng.random(n), m, 1.0)


def accelerated_gradient(H, g, lipschitz, centre, lb, ub):
    """ACG for ψ = ψs + ψn: a convex ψs(x) = x'Hx/2 + g'x, and ψn = |x - centre|²/4 on the box.

    Each step takes one gradient, and yields (x, u, η) with u in the η-subdifferential of ψ at x.
    `slope` and `level` are those of the average of the tangents to ψs.
    """
    x = y = centre
    total, slope, level = 0.0, 0.0, 0.0
    while True:
        tau = 1 + total / 2
        weight = (tau + (tau * tau + 4 * lipschitz * tau * total) ** 0.5) / (2 * lipschitz)
        total += weight
        share = weight / total
        tangent_point = x + share * (y - x)
        curve = H @ tangent_point
        slope = slope + share * (curve + g - slope)
        level += share * (-0.5 * (tangent_point @ curve) - level)
        y = np.minimum(np.maximum(centre - slope / (0.5 + 1 / total), lb), ub)
        x = x + share * (y - x)
        u, dx, dy = (centre - y) / total, x - centre, y - centre
        above = x @ (0.5 * (H @ x) + g) + dx @ dx / 4
        yield x, u, above - (level + slope @ y + dy @ dy / 4) - u @ (x - y)


def aipp(qp, penalty, tolerance, z):
    """Inexact proximal points for f + penalty |Ax - b|²/2. Yields after each gradient."""
    lower = np.linalg.norm(qp.P, 2)
    step, upper = 1 / (2 * lower), lower + penalty * np.linalg.norm(qp.A) ** 2
    H = step * (qp.P + penalty * qp.A.T @ qp.A) + np.eye(len(z)) / 2
    g = step * (qp.q - penalty * qp.l @ qp.A)
    while True:
        last_phase = False
        for x, u, eta in accelerated_gradient(H, g - z / 2, step * upper + 0.5, z, qp.lb, qp.ub):
            yield x
            move = z - x + u
            if u @ u + 2 * eta <= SIGMA * (move @ move):
                last_phase = last_phase or np.linalg.norm(move) <= step * tolerance / 5
                if not last_phase:
                    break
                if eta <= step * tolerance:
                    return
        z = x


def penalty_residual(qp, penalty, x):
    """The better of x and of AIPP's refinement of it, whose gradient is not charged."""

    def multiplier(x):
        return penalty * (qp.A @ x - qp.l)

    curvature = 3 * np.linalg.norm(qp.P) + penalty * np.linalg.norm(qp.A) ** 2
    refined = (x - (qp.P @ x + qp.q + multiplier(x) @ qp.A) / curvature).clip(qp.lb, qp.ub)
    return min(residual(qp, point, multiplier(point)) for point in (x, refined))


def qp_aipp(qp, goal, budget):
    """Rows of gradient evaluations and the residual.

    Whenever AIPP ends, the penalty doubles, as in QP-AIPP. In its favour, the next run starts from
    the last point, and has half the tolerance.
    """
    penalty, tolerance, x, count, due, rows = PENALTY, TOLERANCE, qp.x0, 0, 1, []
    while True:
        for x in aipp(qp, penalty, tolerance, x):  # noqa: B020
            if (count := count + 1) >= due:
                rows.append((count, penalty_residual(qp, penalty, x)))
                due = count + 1 + count // 100
                if count >= budget or rows[-1][1] <= goal:
                    return np.array(rows)
        penalty, tolerance = 2 * penalty, tolerance / 2


def main(seeds=20, budget=100_000, folder=common.FIGURES):
    runs = {"smoothed proximal ADMM": [], "QP-AIPP": []}
    for qp in map(instance, range(seeds)):
        for traces, method in zip(runs.values(), (proximal_admm, qp_aipp), strict=True):
            traces.append(method(qp, min(LEVELS), budget))
    print("| residual | " + " | ".join(runs) + " |\n|---|---|---|")
    for level in LEVELS:
        cells = (summary([first_below(rows, level) for rows in traces]) for traces in runs.values())
        print(f"| {level:.0e} | " + " | ".join(cells) + " |")
    figure, axes = common.panels(1, 2, sharey=True)
    for seed, panel in enumerate(axes):
        for name, traces in runs.items():
            panel.loglog(*traces[seed].T, linewidth=1, label=name)
        panel.set(title=f"seed {seed}", xlabel="gradient evaluations")
    axes[0].set_ylabel("residual")
    axes[0].legend()
    common.save(figure, folder / "penalty.png")


if __name__ == "__main__":
    main()
