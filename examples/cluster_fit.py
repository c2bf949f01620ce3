"""Fit a mixture with a robust, nonconvex loss, on data that only the workers of a cluster hold.

It needs the `dask` extra.
"""

import numpy as np
from distributed import Client, LocalCluster

import padmm

SIZE = 40
TRUTH = np.where(np.arange(SIZE) % 4, 0.0, 4 / SIZE)


def load(number: int, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """One part of the data, made where it is needed. A fifth of the targets are wild."""
    rng = np.random.default_rng(number)
    X = rng.standard_normal((rows, SIZE))
    return X, X @ TRUTH + np.where(rng.random(rows) < 0.2, 30.0, 0.1) * rng.standard_normal(rows)


def cauchy_loss(x: np.ndarray, part: tuple[np.ndarray, np.ndarray]) -> tuple[float, np.ndarray]:
    X, targets = part
    errors = X @ x - targets
    return np.log1p(errors**2).mean(), (2 * errors / (1 + errors**2)) @ X / len(X)


def fit(fun, **options) -> padmm.Result:
    limits = {"A": np.ones(SIZE), "b": 1, "lb": 0}
    return padmm.minimize(fun, np.full(SIZE, 1 / SIZE), jac=True, **limits, **options)


def local_cluster() -> LocalCluster:
    """Two processes on this machine. For a real cluster, give `Client` its address instead."""
    return LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)


if __name__ == "__main__":
    with local_cluster() as cluster, Client(cluster) as client:
        parts = client.map(load, range(8), rows=20_000)
        result = fit(padmm.dask.total(cauchy_loss, parts, client))
    error = abs(result.x - TRUTH).max()
    print(f"{result.status} after {result.njev} rounds; the weights are off by {error:.1e}")
    raise SystemExit(not result.success)
