"""The cost of derivatives beside that of the solve, in processor time.

python -m benchmarks.sensitivity
"""

import time
from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse as sp

import padmm
from benchmarks.problems import ncvxqp


def least_time(call: Callable[[], object], seconds: float = 0.5) -> float:
    """The quickest of as many calls as fit in about this time."""
    times: list[float] = []
    while sum(times) < seconds:
        started = time.process_time()
        call()
        times.append(time.process_time() - started)
    return min(times)


def problems() -> Iterator[tuple[str, padmm.QP]]:
    rng = np.random.default_rng(0)
    for n in (30, 100, 500):
        B, A = rng.standard_normal((n, n)), rng.standard_normal((n // 2, n))
        P, q = B @ B.T / n + 0.1 * np.eye(n), rng.standard_normal(n)
        yield f"dense, {n}", padmm.QP(P, q, A, row_ub=1, lb=-1, ub=1)
    n = 10_000
    chain = sp.diags_array([-1.0, 2.01, -1.0], offsets=[-1, 0, 1], shape=(100, 100))
    A = sp.kron(sp.eye_array(n // 10), np.ones((1, 10)))
    yield f"grid, {n}", padmm.QP(sp.kronsum(chain, chain), rng.standard_normal(n), A, 5, lb=0)
    yield f"nonconvex, {n}", padmm.QP(**ncvxqp(n).arguments())


def report(name: str, qp: padmm.QP) -> None:
    result, gradient = qp.solve(), np.random.default_rng(0).standard_normal(qp.n)
    s = padmm.sensitivity(qp, result)
    calls = (
        qp.solve,
        lambda: padmm.sensitivity(qp, result).backward(gradient),
        lambda: s.backward(gradient),
    )
    print(f"{name:18}", *(f"{1e3 * least_time(call):10.3f}" for call in calls), s)


if __name__ == "__main__":
    print(f"{'ms':18} {'solve':>10} {'first pass':>10} {'next pass':>10}")
    for problem in problems():
        report(*problem)
