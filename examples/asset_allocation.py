"""Allocate a budget under a factor model of risk and a concave cost, which favours few assets."""

import numpy as np
import scipy.sparse as sp

import padmm

RISK_AVERSION, FEE, SMOOTHING, MOST = 5.0, 0.01, 1e-3, 0.25


def market(assets: int, factors: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Expected returns, factor loadings F and own variances D. The covariance is FF' + D."""
    rng = np.random.default_rng(seed)
    loadings = 0.2 * rng.standard_normal((assets, factors)) / np.sqrt(factors)
    return rng.normal(0.06, 0.02, assets), loadings, rng.uniform(0.01, 0.05, assets)


def allocate(returns: np.ndarray, loadings: np.ndarray, variances: np.ndarray) -> padmm.Result:
    """x holds the weights w and then the exposures F'w, so the Hessian is diagonal."""
    n, k = loadings.shape
    risk = RISK_AVERSION * np.r_[variances, np.ones(k)]

    def cost(x):
        root = np.sqrt(x[:n] + SMOOTHING)
        value = risk @ x**2 / 2 - returns @ x[:n] + FEE * root.sum()
        return value, risk * x + np.r_[FEE / (2 * root) - returns, np.zeros(k)]

    def hessian(x):
        return sp.diags_array(risk - np.r_[FEE / 4 * (x[:n] + SMOOTHING) ** -1.5, np.zeros(k)])

    A = np.block([[loadings.T, -np.eye(k)], [np.ones(n), np.zeros(k)]])
    lb, ub = np.repeat([0, -np.inf], [n, k]), np.repeat([MOST, np.inf], [n, k])
    x0, b = np.r_[np.full(n, 1 / n), loadings.mean(axis=0)], np.r_[np.zeros(k), 1]
    return padmm.minimize(cost, x0, jac=True, hess=hessian, A=A, b=b, lb=lb, ub=ub, starts=8)


if __name__ == "__main__":
    result = allocate(*market(2000, 20))
    print(f"{result.status}: {(result.x[:2000] > 1e-6).sum()} of 2,000 assets are held")
    raise SystemExit(not result.success)
