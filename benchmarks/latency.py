"""Time update + solve along streams of related problems, beside DAQP, OSQP, PIQP and QPALM.

python -m benchmarks.latency [LIPMWALK.npz]
"""

import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import padmm
from benchmarks import sequences
from benchmarks.peers import _stacked
from benchmarks.problems import QP, kkt_error

# Takes q and the limits of the rows, each followed by those of the bounded variables.
Step = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
PEER_TOL = 1e-7  # what the peers need for an error of about 1e-6


def padmm_step(qp: QP) -> Step:
    solver, m = padmm.Solver(**qp.arguments()), len(qp.l)
    one_sided = np.isinf(qp.l).all()

    def step(q, l, u):
        solver.update(q=q, row_lb=None if one_sided else l[:m], row_ub=u[:m])
        out = solver.solve()
        return out.x, out.y

    return step


def osqp_step(qp: QP) -> Step:
    import osqp

    solver, settings = osqp.OSQP(), {"eps_abs": PEER_TOL, "eps_rel": PEER_TOL, "max_iter": 10**5}
    solver.setup(sp.triu(qp.P, format="csc"), qp.q, *_stacked(qp), verbose=False, **settings)
    one_sided = np.isinf(qp.l).all()

    def step(q, l, u):
        solver.update(q=q, u=u) if one_sided else solver.update(q=q, l=l, u=u)
        out = solver.solve(raise_error=False)
        return out.x, out.y

    return step


def piqp_step(qp: QP) -> Step:
    """For dense problems with upper limits on the rows only."""
    import piqp

    solver = piqp.DenseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = PEER_TOL
    solver.setup(qp.P.toarray("F"), qp.q, G=qp.A.toarray("F"), h_u=qp.u)

    def step(q, l, u):
        solver.update(c=q, h_u=u)
        solver.solve()
        return np.array(solver.result.x), np.array(solver.result.z_u)

    return step


def daqp_step(qp: QP) -> Step:
    """For the same problems."""
    import daqp

    model, low = daqp.Model(), np.full(len(qp.u), -1e30)
    model.setup(qp.P.toarray(), qp.q, qp.A.toarray(), qp.u, low, np.zeros(len(low), np.intc))

    def step(q, l, u):
        model.update(f=q, bupper=u)
        x, _, _, info = model.solve()
        return np.asarray(x), np.asarray(info["lam"])

    return step


def qpalm_step(qp: QP) -> Step:
    import qpalm

    A, l, u = _stacked(qp)
    data, settings = qpalm.Data(len(qp.q), len(l)), qpalm.Settings()
    data.Q, data.q, data.A, data.bmin, data.bmax = sp.triu(qp.P, format="csc"), qp.q, A, l, u
    settings.eps_abs = settings.eps_rel = 1e-6
    settings.nonconvex, settings.verbose, settings.time_limit = 1, 0, 1.0
    solver, last = qpalm.Solver(data, settings), [qp.x0, np.zeros(len(l))]

    def step(q, l, u):
        solver.update_q(q)
        solver.warm_start(*last)
        solver.solve()
        last[:] = np.array(solver.solution.x), np.array(solver.solution.y)
        return last

    return step


def measure(make: Callable[[QP], Step], stream: list[QP], laps: int) -> tuple[float, float, float]:
    """Median and 99th-percentile microseconds, and the worst error. Two steps go untimed."""
    step, times, worst = make(stream[0]), [], 0.0
    inputs = [(qp.q, *_stacked(qp)[1:]) for qp in stream]
    for _ in range(laps):
        answers = []
        for vectors in inputs:
            start = time.perf_counter()
            x, y = step(*vectors)
            times.append(1e6 * (time.perf_counter() - start))
            answers.append((x.copy(), y[: len(stream[0].l)].copy()))
        worst = max(worst, *(kkt_error(qp, *xy) for qp, xy in zip(stream, answers, strict=True)))
    return float(np.median(times[2:])), float(np.quantile(times[2:], 0.99)), worst


def main() -> None:
    runs = [
        ("control, 60 variables", sequences.control(4, 2, 10), 5, [osqp_step], "below OSQP"),
        ("control, 2,000", sequences.control(14, 6, 100), 1, [osqp_step], "below OSQP"),
        ("portfolio, 2,020", sequences.portfolio(2000, 20), 1, [osqp_step], "below OSQP"),
        ("nonconvex, 300", sequences.nonconvex(300), 1, [qpalm_step], "below QPALM"),
    ]
    if len(sys.argv) > 1:
        target = "1.25 times DAQP"
        walk = sequences.walking(Path(sys.argv[1]))
        runs.insert(0, ("walking, 16", walk, 20, [daqp_step, piqp_step, osqp_step], target))
    print("| stream | target for the median | solver | median µs | p99 µs | worst error |")
    print("|---|---|---|---|---|---|")
    for name, stream, laps, peers, target in runs:
        for make in [padmm_step, *peers]:
            median, tail, error = measure(make, stream, laps)
            solver = make.__name__.removesuffix("_step")
            print(f"| {name} | {target} | {solver} | {median:.0f} | {tail:.0f} | {error:.0e} |")


if __name__ == "__main__":
    main()
