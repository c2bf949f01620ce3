"""Match the vertices of two noisy copies of a graph, with P as an operator.

With k vertices P has k⁴ entries, but a product with it is just two of k by k matrices.
"""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linear_sum_assignment
from scipy.sparse.linalg import LinearOperator

import padmm


def noisy_copies(k: int, noise: float, seed: int = 0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Two weighted graphs, and where each vertex of the first is in the second."""
    rng = np.random.default_rng(seed)
    weights, errors = np.triu(rng.random((k, k)) < 0.3, 1), np.triu(rng.normal(0, noise, (k, k)), 1)
    first, place = 1.0 * (weights + weights.T), rng.permutation(k)
    second = np.empty((k, k))
    second[np.ix_(place, place)] = first + errors + errors.T
    return first, second, place


def match(G: np.ndarray, H: np.ndarray, **options: int) -> tuple[np.ndarray, padmm.Result]:
    """Maximise the overlap trace(G X H X') over doubly stochastic X, and round to a permutation."""
    k, ones = len(G), np.ones((1, len(G)))
    P = LinearOperator((k * k, k * k), lambda x: -2 * G @ x.reshape(k, k) @ H, dtype=float)
    sums = sp.vstack([sp.kron(sp.eye(k), ones), sp.kron(ones, sp.eye(k))])
    result = padmm.solve_qp(P, 0, sums, 1, lb=0, **options)
    return linear_sum_assignment(result.x.reshape(k, k), maximize=True)[1], result


if __name__ == "__main__":
    G, H, planted = noisy_copies(100, noise=0.1)
    found, result = match(G, H)
    print(f"{result.status}: {(found == planted).sum()} of {len(planted)} vertices are matched")
    raise SystemExit(not np.array_equal(found, planted))
