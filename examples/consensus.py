"""Agents on a ring fit one robust, nonconvex regression. Each sees only its own data."""

import numpy as np
import scipy.sparse as sp

import padmm


def observations(agents: int, size: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Each agent's features and targets. A tenth of the targets are wild."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((agents, 10 * size, size))
    noise = np.where(rng.random(X.shape[:2]) < 0.1, 20.0, 0.1) * rng.standard_normal(X.shape[:2])
    return X, X @ rng.standard_normal(size) + noise


def agree(X: np.ndarray, targets: np.ndarray) -> padmm.Result:
    """The paper's multi-block ADMM. An agent's step needs only its neighbours' copies of x."""
    agents, samples, size = X.shape

    def loss(x):  # Cauchy's
        errors = np.einsum("kij,kj->ki", X, x.reshape(agents, size)) - targets
        return np.log1p(errors**2).sum() / samples

    def agent_gradient(x, k):
        errors = X[k] @ x[k * size : (k + 1) * size] - targets[k]
        return X[k].T @ (2 * errors / (1 + errors**2)) / samples

    ring = np.eye(agents) - np.roll(np.eye(agents), 1, axis=1)
    L = 2 * max(np.linalg.norm(own, 2) ** 2 for own in X) / samples
    steps = padmm.Steps(penalty=L, prox=L / 4, dual_step=L / 2, smoothing=0.5, primal_step=0.3 / L)
    return padmm.minimize(
        loss,
        np.zeros(agents * size),
        jac=None,
        block_jac=agent_gradient,
        blocks=[size] * agents,
        steps=steps,
        A=sp.kron(ring, sp.eye_array(size)),
        b=0,
    )


if __name__ == "__main__":
    result = agree(*observations(20, 10))
    spread = np.ptp(result.x.reshape(20, 10), axis=0).max()
    print(f"{result.status}: after {result.nit} rounds the agents differ by {spread:.1e}")
    raise SystemExit(not result.success)
