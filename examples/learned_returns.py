"""Learn expected returns from an investor's portfolios, through the QP that chose them.

It needs the `jax` extra.
"""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

import padmm


def market(days: int, assets: int, signals: int, seed: int = 0) -> tuple[np.ndarray, ...]:
    """The risk matrix, each day's signals, and the true map from signals to expected returns."""
    rng = np.random.default_rng(seed)
    loadings = rng.standard_normal((assets, 3))
    risk = 0.3 * loadings @ loadings.T + np.diag(rng.uniform(2, 4, assets))
    return risk, rng.standard_normal((days, signals)), 0.2 * rng.standard_normal((signals, assets))


def portfolios(risk, signals, model):
    """Each day's long-only, fully invested mean-variance portfolio."""
    return padmm.jax.solve_qp(risk, -signals @ model, jnp.ones(len(risk)), 1.0, lb=0.0, ub=0.6)


def learn(risk: np.ndarray, signals: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    shape = (signals.shape[1], len(risk))

    @jax.jit
    @jax.value_and_grad
    def loss(model):
        return ((portfolios(risk, signals, model.reshape(shape)) - chosen) ** 2).sum()

    def in_double(model):
        return tuple(np.asarray(part, float) for part in loss(model))

    return minimize(in_double, np.zeros(shape).ravel(), jac=True, method="L-BFGS-B").x.reshape(
        shape
    )


if __name__ == "__main__":
    risk, signals, truth = market(200, 20, 4)
    chosen = portfolios(risk, signals, truth)
    error = learn(risk, signals, chosen) - truth
    error -= error.mean(axis=1, keepdims=True)  # a return that all assets share moves no weight
    print(f"{np.mean(chosen == 0):.0%} of the weights are zero")
    print(f"the returns are recovered to {abs(error).max():.1e}, at sizes up to {truth.max():.1f}")
    raise SystemExit(int(abs(error).max() > 1e-2))
