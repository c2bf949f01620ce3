"""Factor V = WH with W, H >= 0 and rows of H that sum to one. W and H are the two blocks."""

import numpy as np
import scipy.sparse as sp

import padmm


def mixtures(rows: int, columns: int, rank: int, seed: int = 0) -> np.ndarray:
    """A matrix with an exact factorization."""
    rng = np.random.default_rng(seed)
    W = rng.random((rows, rank)) * (rng.random((rows, rank)) < 0.6)
    return W @ rng.dirichlet(np.full(columns, 0.3), rank)


def factorize(V: np.ndarray, rank: int, **options) -> tuple[np.ndarray, np.ndarray, padmm.Result]:
    rows, columns = V.shape
    blocks = [rows * rank, rank * columns]

    def factors(x):
        return x[: blocks[0]].reshape(rows, rank), x[blocks[0] :].reshape(rank, columns)

    def loss(x):
        W, H = factors(x)
        return ((W @ H - V) ** 2).sum() / 2

    def block_gradient(x, k):
        W, H = factors(x)
        return ((W @ H - V) @ H.T if k == 0 else W.T @ (W @ H - V)).ravel()

    sums = sp.kron(sp.eye_array(rank), np.ones((1, columns)))
    A = sp.hstack([sp.csr_array((rank, blocks[0])), sums])
    x0 = np.random.default_rng(1).random(sum(blocks)) * np.repeat([1, 2 / columns], blocks)
    result = padmm.minimize(
        loss, x0, jac=None, blocks=blocks, block_jac=block_gradient, A=A, b=1, lb=0, **options
    )
    return *factors(result.x), result


def block_steps(V: np.ndarray) -> padmm.Steps:
    """For the paper's multi-block ADMM. |W|² bounds the curvature in H, and W's rows sum as V's."""
    lipschitz = (V.sum(axis=1) ** 2).sum()
    penalty = 0.1 * lipschitz / V.shape[1]
    return padmm.Steps(penalty, 0.1 * lipschitz, penalty, 0.5, 0.8 / lipschitz)


if __name__ == "__main__":
    large, small = mixtures(200, 100, 5), mixtures(12, 10, 3, seed=1)
    for V, rank, steps in ((large, 5, None), (small, 3, block_steps(small))):
        W, H, result = factorize(V, rank, steps=steps)
        print(f"{result.status}: {result.nit} iterations, error {abs(W @ H - V).max():.1e}")
