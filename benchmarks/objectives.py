"""Smooth objectives that are not quadratic, in the shapes that applications give them.

Each family takes a size and a seed. `fun` returns f and its gradient. `hess` is there where a user
could write it down as a sparse matrix. The sizes in FAMILIES are everyday ones for the field.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree
from scipy.special import expit, xlogy

from benchmarks.applications import _along_each_axis, _bumps, _difference, _marginals, _qp, _scatter
from benchmarks.problems import QP


@dataclass
class Application:
    limits: QP  # the name, the constraints and the start; its objective is zero
    fun: Callable
    hess: Callable | None = None

    def arguments(self) -> dict:
        """The keyword arguments of padmm.minimize."""
        c = self.limits
        limits = {"A": c.A, "row_lb": c.l, "row_ub": c.u, "lb": c.lb, "ub": c.ub}
        return {"fun": self.fun, "x0": c.x0, "jac": True, "hess": self.hess, **limits}


def smooth(
    name: str, fun: Callable, x0: np.ndarray, hess: Callable | None = None, **limits
) -> Application:
    qp = _qp(name, None, np.zeros(len(x0)), **limits)
    qp.x0 = x0.clip(qp.lb, qp.ub)
    return Application(qp, fun, hess)


def differences(side: int) -> sp.csr_matrix:
    return sp.vstack(_along_each_axis(_difference(side), side, 2), format="csr")


def picture(side: int, rng: np.random.Generator) -> np.ndarray:
    """Flat regions with sharp edges, within [0, 1]."""
    return 0.5 + np.round(3 * _bumps(side, 2, rng)) / 6


def incidence(tails: np.ndarray, heads: np.ndarray, nodes: int) -> sp.csr_matrix:
    """One row for each edge: 1 at its tail and -1 at its head."""
    eye = sp.eye(nodes, format="csr")
    return eye[tails] - eye[heads]


def neighbours(points: np.ndarray, k: int) -> np.ndarray:
    near = KDTree(points).query(points, k + 1)[1]
    pairs = np.c_[np.repeat(near[:, 0], k), near[:, 1:].ravel()]
    return np.unique(np.sort(pairs, axis=1), axis=0).T


def droplets(side: int, seed: int = 0) -> Application:
    """Two phases separate, in a double well, and their mass is kept."""
    rng, D = np.random.default_rng(seed), differences(side)
    L = (D.T @ D).tocsr()

    def fun(x):
        Lx, well = L @ x, x * x - 1
        return x @ Lx / 2 + well @ well / 4, Lx + x * well

    x0, mass = -0.4 + 0.3 * rng.standard_normal(side**2), -0.4 * side**2

    def hess(x):
        return L + sp.diags(3 * x * x - 1)

    return smooth("droplets", fun, x0, hess, A=np.ones((1, side**2)), l=mass, u=mass, lb=-1, ub=1)


def restoration(side: int, seed: int = 0) -> Application:
    """Denoising under a nonconvex penalty that keeps edges."""
    rng, D = np.random.default_rng(seed), differences(side)
    seen = picture(side, rng) + 0.1 * rng.standard_normal(side**2)
    Dt, weight, edge = D.T.tocsr(), 0.01, 0.03**2

    def fun(x):
        d, miss = D @ x, x - seen
        return miss @ miss / 2 + weight / 2 * np.log1p(d * d / edge).sum(), miss + weight * (
            Dt @ (d / (edge + d * d))
        )

    def hess(x):
        square = (D @ x) ** 2
        return sp.eye(side**2) + weight * Dt @ sp.diags((edge - square) / (edge + square) ** 2) @ D

    return smooth("restoration", fun, seen, hess, lb=0, ub=1)


def deblurring(side: int, seed: int = 0) -> Application:
    """Photon counts behind a blur, with a smoothed total variation. The total flux is known."""
    rng, D = np.random.default_rng(seed), differences(side)

    def blur(x):
        return gaussian_filter(x.reshape(side, side), 1.5, mode="wrap").ravel()

    counts = rng.poisson(blur(100 * picture(side, rng) ** 2) + 1.0)
    Dt, flux = D.T.tocsr(), counts.sum() - side**2

    def fun(x):
        mean, d = blur(x) + 1, D @ x
        length = np.sqrt(d * d + 1)
        f = (mean - counts + xlogy(counts, counts / mean)).sum() + 0.05 * length.sum()
        return f, blur(1 - counts / mean) + 0.05 * (Dt @ (d / length))

    return smooth(
        "deblurring",
        fun,
        np.full(side**2, flux / side**2),
        A=np.ones((1, side**2)),
        l=flux,
        u=flux,
        lb=0,
    )


def entropic_transport(k: int, seed: int = 0) -> Application:
    """Most entries of the plan are tiny, and none is zero."""
    rng = np.random.default_rng(seed)
    cost = ((rng.random((k, 1, 2)) - rng.random((1, k, 2))) ** 2).sum(2).ravel()
    a, b = k * rng.dirichlet(np.full(k, 5.0), 2)

    def fun(x):
        return (cost @ x + 0.05 * xlogy(x, x).sum(), cost + 0.05 * (np.log(x) + 1))

    sums, hess = np.r_[a, b], lambda x: sp.diags(0.05 / x)
    return smooth(
        "entropic_transport",
        fun,
        np.outer(a, b).ravel() / k,
        hess,
        A=_marginals(k),
        l=sums,
        u=sums,
        lb=0,
    )


def traffic(
    name: str,
    links: sp.spmatrix,
    demands: np.ndarray,
    free: np.ndarray,
    capacity: np.ndarray,
    ub=np.inf,
) -> Application:
    """Wardrop's equilibrium. x is a flow on each link for each origin, then the links' totals."""
    origins, count = len(demands), links.shape[0]
    A = sp.bmat(
        [
            [sp.kron(sp.eye(origins), links.T), None],
            [sp.kron(np.ones((1, origins)), sp.eye(count)), -sp.eye(count)],
        ]
    )
    b, none = np.r_[demands.ravel(), np.zeros(count)], np.zeros(origins * count)

    def fun(x):
        total = x[-count:]
        delay = 0.15 * (total / capacity) ** 4
        return free @ (total * (1 + delay / 5)), np.r_[none, free * (1 + delay)]

    def hess(x):
        return sp.diags(np.r_[none, 0.6 * free * x[-count:] ** 3 / capacity**4])

    return smooth(name, fun, np.zeros(A.shape[1]), hess, A=A, l=b, u=b, lb=0, ub=ub)


def congestion(side: int, seed: int = 0) -> Application:
    """Traffic from `side` origins on a grid of streets."""
    rng, D = np.random.default_rng(seed), differences(side)
    demands = -rng.exponential(20, (side, side**2)) * (rng.random((side, side**2)) < 0.2)
    demands[np.arange(side), rng.choice(side**2, side, replace=False)] -= demands.sum(1)
    count = 2 * D.shape[0]
    return traffic(
        "congestion",
        sp.vstack([D, -D]),
        demands,
        rng.uniform(1, 3, count),
        side**2 * rng.uniform(0.5, 2, count),
    )


def fair_rates(flows: int, seed: int = 0) -> Application:
    """Proportionally fair rates for flows that share the links of a long network."""
    rng, links = np.random.default_rng(seed), flows // 2
    used = (rng.integers(links, size=(flows, 1)) + rng.integers(40, size=(flows, 5))) % links
    A = sp.csr_matrix(
        (np.ones(5 * flows), (used.ravel(), np.repeat(np.arange(flows), 5))), shape=(links, flows)
    )
    weight = rng.uniform(1, 10, flows)
    fun, hess = lambda x: (-weight @ np.log(x), -weight / x), lambda x: sp.diags(weight / x**2)
    return smooth(
        "fair_rates", fun, np.full(flows, 0.01), hess, A=A, u=rng.uniform(1, 10, links), lb=0
    )


def topics(documents: int, seed: int = 0, words: int = 300, k: int = 10) -> Application:
    """A nonnegative factorization in which each document's shares sum to one."""
    rng = np.random.default_rng(seed)
    V = rng.dirichlet(np.full(k, 0.3), documents) @ rng.gamma(0.5, size=(k, words))
    V += 0.05 * rng.standard_normal(V.shape)

    def fun(x):
        H, W = x[: documents * k].reshape(-1, k), x[documents * k :].reshape(k, -1)
        miss = H @ W - V
        return np.vdot(miss, miss) / 2, np.r_[(miss @ W.T).ravel(), (H.T @ miss).ravel()]

    A = sp.hstack(
        [sp.kron(sp.eye(documents), np.ones((1, k))), sp.csr_matrix((documents, k * words))]
    )
    return smooth(
        "topics",
        fun,
        np.r_[rng.dirichlet(np.ones(k), documents).ravel(), rng.random(k * words)],
        A=A,
        l=1,
        u=1,
        lb=0,
    )


def classifier(name: str, Z: sp.csr_matrix, radius: float) -> Application:
    """The nonconvex sigmoid loss on signed samples Z, with w = x⁺ - x⁻ in a ball of the 1-norm."""
    Zt, n = Z.T.tocsr(), Z.shape[1]

    def fun(x):
        wrong = expit(Z @ (x[n:] - x[:n]))
        slope = Zt @ (2 * wrong * wrong * (1 - wrong))
        return wrong @ wrong, np.r_[-slope, slope]

    return smooth(name, fun, np.zeros(2 * n), A=np.ones((1, 2 * n)), u=radius, lb=0)


def sparse_classifier(features: int, seed: int = 0) -> Application:
    rng = np.random.default_rng(seed)
    X, truth = (
        _scatter(3 * features, features, 30, rng),
        rng.standard_normal(features) * (rng.random(features) < 0.1),
    )
    label = np.sign(X @ truth + 0.3 * rng.standard_normal(3 * features))
    return classifier("sparse_classifier", sp.csr_matrix(sp.diags(label) @ X), np.abs(truth).sum())


def consensus(nodes: int, seed: int = 0, k: int = 10) -> Application:
    """Zhang and Luo's example: nodes fit their samples under Cauchy's loss, and agree."""
    rng = np.random.default_rng(seed)
    C = sp.block_diag(list(rng.standard_normal((nodes, 6, k))), format="csr")
    d, Ct = (
        C @ np.tile(rng.uniform(-1, 1, k), nodes) + 0.3 * rng.standard_cauchy(6 * nodes),
        C.T.tocsr(),
    )

    def fun(x):
        miss = C @ x - d
        return np.log1p(miss**2).sum() / 2, Ct @ (miss / (1 + miss**2))

    def hess(x):
        square = (C @ x - d) ** 2
        return Ct @ sp.diags((1 - square) / (1 + square) ** 2) @ C

    A = sp.kron(incidence(*neighbours(rng.random((nodes, 2)), 5), nodes), sp.eye(k))
    return smooth("consensus", fun, np.zeros(nodes * k), hess, A=A, l=0, u=0, lb=-2, ub=2)


def sensors(count: int, seed: int = 0) -> Application:
    """Positions from distances to neighbours and a rough guess. One sensor in twenty is fixed."""
    rng, side = np.random.default_rng(seed), np.sqrt(count)
    truth = side * rng.random((count, 2))
    E = incidence(*neighbours(truth, 8), count)
    measured, Et = ((E @ truth) ** 2).sum(1) * rng.normal(1, 0.05, E.shape[0]), E.T.tocsr()

    def fun(x):
        d = E @ x.reshape(-1, 2)
        miss = (d * d).sum(1) - measured
        return miss @ miss / 4, (Et @ (miss[:, None] * d)).ravel()

    fixed, truth = np.repeat(rng.random(count) < 0.05, 2), truth.ravel()
    x0 = truth + 0.3 * rng.standard_normal(2 * count)
    return smooth("sensors", fun, x0, lb=np.where(fixed, truth, 0), ub=np.where(fixed, truth, side))


def mixture(atoms: int, seed: int = 0) -> Application:
    """The most likely weights of a mixture on a fine grid. Neighbouring atoms are nearly alike."""
    rng = np.random.default_rng(seed)
    samples = rng.choice([-2.0, 0, 0, 0, 3], 10 * atoms) + rng.standard_normal(10 * atoms)
    L = np.exp(-((samples[:, None] - np.linspace(-6, 7, atoms)) ** 2) / 2)

    def fun(x):
        likelihood = L @ x
        return -np.log(likelihood).sum(), -(1 / likelihood) @ L

    return smooth("mixture", fun, np.full(atoms, 1 / atoms), A=np.ones((1, atoms)), l=1, u=1, lb=0)


FAMILIES = {
    droplets: 150,
    restoration: 300,
    deblurring: 200,
    entropic_transport: 250,
    congestion: 16,
    fair_rates: 50_000,
    topics: 3000,
    sparse_classifier: 20_000,
    consensus: 3000,
    sensors: 20_000,
    mixture: 500,
}

_POWERS = dict.fromkeys((droplets, restoration, deblurring, entropic_transport), 2) | {
    congestion: 3
}


def scaled(family: Callable, scale: float, seed: int = 0) -> Application:
    """With about this many times the usual number of variables."""
    return family(round(FAMILIES[family] * scale ** (1 / _POWERS.get(family, 1))), seed)
