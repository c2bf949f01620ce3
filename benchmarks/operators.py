"""Problems given as LinearOperators, solved at default settings.

python -m benchmarks.operators
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import padmm
from benchmarks import problems


def symmetric(n, product):
    return LinearOperator((n, n), product, product, dtype=float)


def portfolio(n, factors=20, seed=0, concave_cost=0.0):
    """Long only and fully invested, under the covariance FF' + D. A cost makes it nonconvex."""
    rng = np.random.default_rng(seed)
    F = 0.03 * rng.standard_normal((n, factors)) + np.eye(1, factors) * 0.15
    own = rng.uniform(0.01, 0.09, n) - concave_cost * (rng.random(n) < 0.3)
    P, q = symmetric(n, lambda x: F @ (F.T @ x) + own * x), -rng.normal(0.005, 0.002, n)
    A, one = sp.csr_matrix(np.ones((1, n))), np.ones(1)
    return problems.QP("portfolio", P, q, 0.0, A, one, one, np.zeros(n), np.full(n, 20 / n), None)


def deconvolution(n, width=3.0, seed=0):
    """Nonnegative least squares for spikes under a circular Gaussian blur."""
    rng, distance = np.random.default_rng(seed), np.minimum(np.arange(n), n - np.arange(n))
    blur = np.fft.rfft(np.exp(-0.5 * (distance / width) ** 2)).real

    def filtered(x, gain):
        return np.fft.irfft(gain * np.fft.rfft(x), n)

    seen = filtered(rng.random(n) * (rng.random(n) < 0.03), blur) + 0.01 * rng.standard_normal(n)
    P, q, none = symmetric(n, lambda x: filtered(x, blur**2)), -filtered(seen, blur), np.zeros(0)
    limits = none, none, np.zeros(n), np.full(n, np.inf)
    return problems.QP("deconvolution", P, q, seen @ seen / 2, sp.csr_matrix((0, n)), *limits, None)


def hidden(qp):
    """The same problem with the entries of P and A out of sight."""
    return problems.QP(**vars(qp) | {"P": aslinearoperator(qp.P), "A": aslinearoperator(qp.A)})


def main():
    cases = {
        "factor-model portfolio": portfolio(10_000),
        "the same with a concave cost": portfolio(10_000, concave_cost=0.1),
        "nonnegative deconvolution": deconvolution(2**12),
        "random_sparse, convex": hidden(problems.random_sparse(2000, convex=True)),
        "random_sparse, nonconvex": hidden(problems.random_sparse(2000)),
        "ncvxqp(n, 0.25, 0.5)": hidden(problems.ncvxqp(2000, 0.25, 0.5)),
    }
    padmm.warmup()
    print("| problem | n | status | KKT error (target 1e-6) | iterations | seconds |")
    print("|---" * 6 + "|")
    for name, qp in cases.items():
        result = padmm.solve_qp(qp.P, qp.q, qp.A, row_lb=qp.l, row_ub=qp.u, lb=qp.lb, ub=qp.ub)
        error = problems.kkt_error(qp, result.x, result.y)
        figures = f"{error:.1e} | {result.nit:,} | {result.seconds:.2f}"
        print(f"| {name} | {len(qp.q):,} | {result.status} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
