"""Smooth problems for `minimize`, each with its derivatives, and a check of an answer."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import rosen, rosen_der
from scipy.special import expit

from benchmarks import problems


class Smooth(NamedTuple):
    fun: Callable
    jac: Callable
    x0: np.ndarray
    limits: dict  # the constraints, as keywords of `minimize`
    hess: Callable | None = None
    value: float | None = None  # the published minimum

    def linearized(self, x):
        """The LP whose optimality conditions at x are this problem's."""
        n, get = len(x), self.limits.get
        A = sp.csr_matrix(get("A", (0, n)), dtype=float)
        l, u = get("b", get("row_lb", -np.inf)), get("b", get("row_ub", np.inf))
        l, u = (np.broadcast_to(limit, A.shape[0]).astype(float) for limit in (l, u))
        lb, ub = (np.zeros(n) + limit for limit in (get("lb", -np.inf), get("ub", np.inf)))
        return problems.QP("", sp.csr_matrix((n, n)), self.jac(x), 0.0, A, l, u, lb, ub, x)

    def kkt_error(self, x, y):
        return problems.kkt_error(self.linearized(x), x, y)


def analytic(fun, x0, value=None, **limits):
    """A small problem, differentiated by complex steps."""

    def jac(x):
        return np.array([fun(x + 1e-30j * e).imag / 1e-30 for e in np.eye(len(x))])

    def hess(x):
        H = np.array([jac(x + 1e-6 * e) - jac(x - 1e-6 * e) for e in np.eye(len(x))]) / 2e-6
        return (H + H.T) / 2

    return Smooth(fun, jac, np.array(x0, float), limits, hess, value)


def _hs62(x):
    a, b, c = x
    first = 255 * np.log((a + b + c + 0.03) / (0.09 * a + b + c + 0.03))
    second = 280 * np.log((b + c + 0.03) / (0.07 * b + c + 0.03))
    return -32.174 * (first + second + 290 * np.log((c + 0.03) / (0.13 * c + 0.03)))


def _hs38(x):
    a, b, c, d = x
    valleys = 100 * (b - a**2) ** 2 + (1 - a) ** 2 + 90 * (d - c**2) ** 2 + (1 - c) ** 2
    return valleys + 10.1 * ((b - 1) ** 2 + (d - 1) ** 2) + 19.8 * (b - 1) * (d - 1)


def _hs112(x):
    c = [6.089, 17.164, 34.054, 5.914, 24.721, 14.986, 24.1, 10.708, 26.662, 22.179]
    return x @ (np.log(x / x.sum()) - c)


def hock_schittkowski():
    """Problems with linear constraints from Hock and Schittkowski's collection, by number."""
    root = np.sqrt(3)
    # fmt: off
    return {
        1: analytic(lambda x: 100 * (x[1] - x[0]**2)**2 + (1 - x[0])**2, [-2, 1], 0,
                    lb=[-np.inf, -1.5]),
        4: analytic(lambda x: (x[0] + 1)**3 / 3 + x[1], [1.125, 0.125], 8 / 3, lb=[1, 0]),
        5: analytic(lambda x: np.sin(x.sum()) + (x[0] - x[1])**2 - 1.5 * x[0] + 2.5 * x[1] + 1,
                    [0, 0], -root / 2 - np.pi / 3, lb=[-1.5, -3], ub=[4, 3]),
        9: analytic(lambda x: np.sin(np.pi * x[0] / 12) * np.cos(np.pi * x[1] / 16), [0, 0], -0.5,
                    A=[[4, -3]], b=0),
        24: analytic(lambda x: ((x[0] - 3)**2 - 9) * x[1]**3 / (27 * root), [1, 0.5], -1,
                     A=[[1 / root, -1], [1, root]], row_lb=0, row_ub=[np.inf, 6], lb=0),
        36: analytic(lambda x: -x.prod(), [10] * 3, -3300,
                     A=[[1, 2, 2]], row_ub=72, lb=0, ub=[20, 11, 42]),
        37: analytic(lambda x: -x.prod(), [10] * 3, -3456,
                     A=[[1, 2, 2]], row_lb=0, row_ub=72, lb=0, ub=42),
        38: analytic(_hs38, [-3, -1, -3, -1], 0, lb=-10, ub=10),
        41: analytic(lambda x: 2 - x[:3].prod(), [2] * 4, 52 / 27,
                     A=[[1, 2, 2, -1]], b=0, lb=0, ub=[1, 1, 1, 2]),
        45: analytic(lambda x: 2 - x.prod() / 120, [2] * 5, 1, lb=0, ub=[1, 2, 3, 4, 5]),
        49: analytic(lambda x: (x[0] - x[1])**2 + (x[2] - 1)**2 + (x[3] - 1)**4 + (x[4] - 1)**6,
                     [10, 7, 2, -3, 0.8], 0, A=[[1, 1, 1, 4, 0], [0, 0, 1, 0, 5]], b=[7, 6]),
        50: analytic(lambda x: (np.diff(x) ** np.array([2, 2, 4, 2])).sum(), [35, -31, 11, 5, -5],
                     0, A=[[1, 2, 3, 0, 0], [0, 1, 2, 3, 0], [0, 0, 1, 2, 3]], b=6),
        62: analytic(_hs62, [0.7, 0.2, 0.1], -26272.51448, A=[[1, 1, 1]], b=1, lb=0, ub=1),
        110: analytic(lambda x: (np.log(x - 2)**2 + np.log(10 - x)**2).sum() - x.prod()**0.2,
                      [9] * 10, -45.77846971, lb=2.001, ub=9.999),
        112: analytic(_hs112, [0.1] * 10, -47.76109086, b=[2, 1, 1], lb=1e-6,
                      A=[[1, 2, 2, 0, 0, 1, 0, 0, 0, 1], [0, 0, 0, 1, 2, 1, 1, 0, 0, 0],
                         [0, 0, 1, 0, 0, 0, 1, 1, 2, 1]])._replace(
                          hess=lambda x: np.diag(1 / x) - 1 / x.sum()),
    }
    # fmt: on


def _sparse_rows(rng, m, n, length=5):
    entries = np.repeat(np.arange(m), length), rng.integers(n, size=m * length)
    return sp.csr_array((rng.standard_normal(m * length), entries), shape=(m, n))


def entropy(n, seed=0):
    """Transport with an entropy term, which is undefined on the bounds."""
    rng, side = np.random.default_rng(seed), int(np.ceil(np.sqrt(n)))
    cost, ones, eye = 5 * rng.random(side**2), np.ones((1, side)), sp.eye_array(side)
    A = sp.vstack([sp.kron(eye, ones), sp.kron(ones, eye)]).tocsr()[:-1]
    limits = {"A": A, "b": A @ rng.exponential(size=side**2), "lb": 0.0}
    return Smooth(
        lambda x: x @ (np.log(x) + cost),
        lambda x: np.log(x) + 1 + cost,
        np.ones(side**2),
        limits,
        lambda x: sp.diags_array(1 / x, format="csr"),
    )


def rosenbrock(n, seed=0):
    """The chain in a box, with a budget on each ten variables."""

    def hess(x):
        main = np.r_[1200 * x[:-1] ** 2 - 400 * x[1:] + 2, 0] + np.r_[0, np.full(n - 1, 200)]
        return sp.diags_array([-400 * x[:-1], main, -400 * x[:-1]], offsets=[-1, 0, 1]).tocsr()

    rng, A = np.random.default_rng(seed), sp.kron(sp.eye_array(n // 10), np.ones((1, 10))).tocsr()
    limits = {"A": A, "row_ub": rng.uniform(5, 12, n // 10), "lb": -2.0, "ub": 2.0}
    return Smooth(rosen, rosen_der, rng.uniform(0, 1, n), limits, hess)


def logistic(n, seed=0):
    """Regression on features of unequal scale, with nonnegative weights under a budget."""
    rng = np.random.default_rng(seed)
    nearby = (np.arange(4 * n)[:, None] // 4 + rng.integers(20, size=(4 * n, 5))) % n
    entries = rng.standard_normal(20 * n), (np.arange(4 * n).repeat(5), nearby.ravel())
    X = sp.csr_array(entries) @ sp.diags_array(10 ** rng.uniform(-1, 1, n))
    labels = np.sign(X @ rng.random(n) + rng.standard_normal(4 * n))
    X = (sp.diags_array(labels) @ X).tocsr()
    Xt = X.T.tocsr()

    def hess(w):
        p = expit(X @ w)
        return Xt @ sp.diags_array(p * (1 - p)) @ X + 0.01 * sp.eye_array(n)

    return Smooth(
        lambda w: np.logaddexp(0, -(X @ w)).sum() + 0.005 * w @ w,
        lambda w: 0.01 * w - Xt @ expit(-(X @ w)),
        np.full(n, 0.1),
        {"A": np.ones((1, n)), "row_ub": n / 2, "lb": 0.0},
        hess,
    )


def wells(n, seed=0):
    """A double well in each variable, coupled by sparse equations."""
    rng = np.random.default_rng(seed)
    A, tilt = _sparse_rows(rng, n // 4, n), rng.standard_normal(n)
    return Smooth(
        lambda x: ((x * x - 1) ** 2).sum() + tilt @ x,
        lambda x: 4 * x * (x * x - 1) + tilt,
        np.zeros(n),
        {"A": A, "b": A @ rng.uniform(-1, 1, n), "lb": -1.1, "ub": 1.1},
        lambda x: sp.diags_array(12 * x * x - 4, format="csr"),
    )


def control(n, seed=0):
    """A heated rod should follow a target. The rows are its ill-conditioned heat equation."""
    rng, k = np.random.default_rng(seed), n // 2
    second = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(k, k)) * (k / 10) ** 2
    target = np.r_[np.sin(np.linspace(0, rng.uniform(8, 12), k)), np.zeros(k)]
    weight, bound = np.repeat([1.0, 0.01], k), np.repeat([np.inf, 0.8], k)
    return Smooth(
        lambda x: weight @ np.sqrt(0.01 + (x - target) ** 2),
        lambda x: weight * (x - target) / np.sqrt(0.01 + (x - target) ** 2),
        np.zeros(2 * k),
        {"A": sp.hstack([second, -sp.eye_array(k)]).tocsr(), "b": 0.0, "lb": -bound, "ub": bound},
        lambda x: sp.diags_array(0.01 * weight * (0.01 + (x - target) ** 2) ** -1.5, format="csr"),
    )


FAMILIES = {family.__name__: family for family in (entropy, rosenbrock, logistic, wells, control)}
