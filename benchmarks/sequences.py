"""Streams of related problems: each is a list of QPs that share their matrices."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from benchmarks.problems import QP, random_sparse


def walking(path: Path) -> list[QP]:
    """A humanoid's controller: LIPMWALK of qpsolvers/mpc_qpbenchmark, as P, G, q and h."""
    run = dict(np.load(path))
    P, G, free = sp.csr_matrix(run["P"]), sp.csr_matrix(run["G"]), np.full(len(run["P"]), np.inf)
    steps = zip(run["q"], run["h"], strict=True)
    return [QP("walking", P, q, 0.0, G, h - np.inf, h, -free, free, 0 * q) for q, h in steps]


def control(states: int, inputs: int, horizon: int, steps: int = 30, seed: int = 0) -> list[QP]:
    """A stable linear system with saturating inputs, steered to zero from a drifting state."""
    rng = np.random.default_rng(seed)
    F = np.eye(states) + 0.1 * rng.standard_normal((states, states))
    F *= 0.98 / abs(np.linalg.eigvals(F)).max()
    B = rng.standard_normal((states, inputs))
    dynamics = sp.kron(sp.eye(horizon, k=-1), F) - sp.eye(horizon * states)
    A = sp.hstack([dynamics, sp.kron(sp.eye(horizon), B)], format="csr")
    weights = np.r_[np.tile(rng.uniform(0.5, 10, states), horizon), np.full(horizon * inputs, 0.1)]
    ub = np.r_[np.full(horizon * states, 20.0), np.full(horizon * inputs, 0.2)]
    P, zero = sp.diags(weights, format="csr"), np.zeros(len(ub))
    state, stream = 2 * rng.standard_normal(states), []
    for _ in range(steps):
        state = F @ state + 0.2 * rng.standard_normal(states)
        b = np.r_[-F @ state, np.zeros((horizon - 1) * states)]
        stream.append(QP("control", P, zero, 0.0, A, b, b, -ub, ub, zero))
    return stream


def portfolio(assets: int, factors: int, steps: int = 30, seed: int = 0) -> list[QP]:
    """A long-only factor model with position limits, under drifting expected returns."""
    rng = np.random.default_rng(seed)
    loadings = rng.standard_normal((factors, assets)) * (rng.random((factors, assets)) < 0.3)
    A = sp.bmat([[sp.csr_matrix(loadings), -sp.eye(factors)], [np.ones((1, assets)), None]], "csr")
    risk = np.r_[rng.uniform(0.1, 1, assets) * np.sqrt(factors), np.ones(factors)]
    P, b, free = sp.diags(2 * risk, format="csr"), np.r_[np.zeros(factors), 1.0], [np.inf] * factors
    lb, ub = -np.r_[np.zeros(assets), free], np.r_[np.full(assets, 20 / assets), free]
    returns, stream = rng.standard_normal(assets), []
    for _ in range(steps):
        returns = returns + 0.02 * rng.standard_normal(assets)
        q = np.r_[-returns, np.zeros(factors)]
        stream.append(QP("portfolio", P, q, 0.0, A, b, b, lb, ub, 0 * q))
    return stream


def nonconvex(n: int, steps: int = 30, seed: int = 0) -> list[QP]:
    """An indefinite problem with equations and bounds, under a drifting linear term."""
    qp = random_sparse(n, seed)
    drift = np.random.default_rng(seed).standard_normal((steps, n)).cumsum(axis=0)
    return [replace(qp, q=qp.q + 0.01 * shift) for shift in drift]
