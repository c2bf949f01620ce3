"""Seeded families of problems with a planted answer, ray or contradiction."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

INF = np.inf
SIZES = {"tiny": (1, 12), "small": (12, 160), "mid": (160, 1500)}


@dataclass
class Case:
    P: sp.csr_array
    q: np.ndarray
    A: sp.csr_array
    l: np.ndarray
    u: np.ndarray
    lb: np.ndarray
    ub: np.ndarray
    truth: str = "solved"  # or "infeasible", "unbounded", "local"
    x: np.ndarray | None = None  # a minimiser
    y: np.ndarray | None = None
    unique: bool = False  # and well conditioned
    unit: np.ndarray | float = 1.0  # of each variable
    f_unit: float = 1.0

    def data(self, dense=False):
        P, A = (self.P.toarray(), self.A.toarray()) if dense else (self.P, self.A)
        rows = {"A": A, "row_lb": self.l, "row_ub": self.u} if len(self.l) else {}
        return dict(P=P, q=self.q, lb=self.lb, ub=self.ub, **rows)


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def draw_n(rng, size):
    low, high = SIZES[size]
    return int(np.exp(rng.uniform(np.log(low), np.log(high + 1))))


def matrix(rng, m, n, shape, integer=False):
    """Dense, or with a few entries in each row: near the diagonal, or anywhere."""
    values = (lambda k: rng.integers(-2, 3, k).astype(float)) if integer else rng.standard_normal
    if shape == "dense" or m == 0:
        return sp.csr_array(values(m * n).reshape(m, n))
    k = int(rng.integers(2, 7))
    rows = np.repeat(np.arange(m), k)
    near = (rows * n // m + rng.integers(-15, 16, m * k)) % n
    columns = near if shape == "local" else rng.integers(0, n, m * k)
    M = sp.csr_array((values(m * k), (rows, columns)), shape=(m, n))
    M.eliminate_zeros()
    return M


def matrices(rng, size, curvature, integer=False):
    n = draw_n(rng, size)
    shape = pick(rng, *["dense"] * (2 * (n < 60) + (n < 700)), "local", *["random"] * (n < 1500))
    m = pick(rng, 0, 1, int(rng.integers(1, 6)), n // 4, n // 2, n, *[2 * n] * (n < 300))
    A = matrix(rng, m, n, "dense" if m < 6 else shape, integer)
    if curvature == "mixed":
        curvature = pick(rng, "zero", "singular", "strict", "strict", "diagonal")
    if curvature == "zero":
        P = sp.csr_array((n, n))
    elif curvature == "diagonal":
        P = sp.diags_array(rng.integers(0, 3, n).astype(float))
    elif curvature == "indefinite":
        B = matrix(rng, n, n, shape, integer)
        P = B + B.T + pick(rng, 0, 0, 1, 3) * sp.eye_array(n)
    else:
        rank = n if curvature == "strict" else max(1, int(n * rng.uniform(0.05, 0.95)))
        B = matrix(rng, rank, n, shape, integer)
        P = B.T @ B / (n if shape == "dense" and not integer else 1)
        P = P + (curvature == "strict") * sp.eye_array(n)
    return sp.csr_array(P), A, curvature == "strict"


def limits(rng, value, held, weak, integer, free):
    """Limits around `value`, and multipliers for those that hold."""
    k = len(value)
    size = (lambda: rng.integers(1, 4, k) * 1.0) if integer else (lambda: rng.uniform(0.1, 2, k))
    lower = np.where(rng.random(k) < free, -INF, value - size())
    upper = np.where(rng.random(k) < free, INF, value + size())
    side = rng.choice([-1, 1], k) * (rng.random(k) < held[0])
    equal = (side != 0) & (rng.random(k) < held[1])
    lower = np.where((side < 0) | equal, value, lower)
    upper = np.where((side > 0) | equal, value, upper)
    return lower, upper, side * size() * (rng.random(k) >= weak)


def plant(rng, P, A, unique=False, weak=0.0, integer=False, crowd=False, free=None):
    """Limits and a q for which a chosen x is a KKT point."""
    m, n = A.shape
    x = rng.integers(-3, 4, n) * 1.0 if integer else rng.standard_normal(n)
    free = pick(rng, 0, 0.5, 1) if free is None else free
    on_bound = rng.uniform(0.5, 1) if crowd else pick(rng, 0, 0.2, 0.5, 0.8)
    on_row = rng.uniform(0.5, 1) if crowd else min(1, rng.random() * n * (1 - on_bound) / max(m, 1))
    lb, ub, z = limits(rng, x, (on_bound, pick(rng, 0, 0, 0.1)), weak, integer, free)
    l, u, y = limits(rng, A @ x, (on_row, pick(rng, 0, 0.5, 1)), weak, integer, free)
    return Case(P, -(P @ x + A.T @ y + z), A, l, u, lb, ub, x=x, y=y, unique=unique)


def strict(rng, size):
    return plant(rng, *matrices(rng, size, "strict"))


def singular(rng, size):
    return plant(rng, *matrices(rng, size, "singular"))


def lp(rng, size):
    return plant(rng, *matrices(rng, size, "zero"))


def degenerate(rng, size):
    return plant(rng, *matrices(rng, size, "mixed"), weak=0.3, crowd=True)


def integer(rng, size):
    data = matrices(rng, size, "mixed", integer=True)
    return plant(rng, *data, weak=0.3, integer=True, crowd=rng.random() < 0.5)


def dependent(rng, size):
    """Copies, multiples and sums of rows, and rows of one entry. All arithmetic is exact."""
    P, A, unique = matrices(rng, size, "mixed", integer=True)
    m, n = A.shape
    parts = [A, sp.eye_array(n, format="csr")[rng.integers(0, n, n // 3 + 1)] * 2.0]
    if m:

        def some():
            return A[rng.integers(0, m, m // 2 + 1)]

        parts += [some() * pick(rng, 1.0, -1.0, 3.0), some() + some()]
    return plant(rng, P, sp.vstack(parts, format="csr"), unique, integer=True, crowd=True)


def ill(rng, size):
    """P has a condition number from 1e6 to 1e12."""
    _, A, _ = matrices(rng, size, "zero")
    n = A.shape[1]
    spectrum = rng.permutation(np.logspace(0, -rng.uniform(6, 12), n)) * pick(rng, 1, 1e3, 1e6)
    block = n if n <= 400 else 4
    Q = sp.block_diag(
        [la.qr(rng.standard_normal((min(block, n - i),) * 2))[0] for i in range(0, n, block)], "csr"
    )
    P = sp.csr_array(Q @ sp.diags_array(spectrum) @ Q.T)
    return plant(rng, (P + P.T) / 2, A)


def big_m(rng, size):
    """Rows x_i - M x_j <= c with M from 1e4 to 1e8, and far bounds in place of absent ones."""
    c = plant(rng, *matrices(rng, size, "mixed", integer=True), integer=True)
    n, M = len(c.q), 10.0 ** rng.integers(4, 9)
    k = n // 3 + 1
    link = sp.hstack([sp.eye_array(n, format="csr")[rng.permutation(n)[:k]], -M * sp.eye_array(k)])
    on = rng.random(k) < 0.5
    x = np.r_[c.x, on * rng.integers(1, 4, k) / M]
    A = sp.vstack([sp.hstack([c.A, sp.csr_array((len(c.l), k))]), link], format="csr")
    y, P = np.r_[c.y, on / M], sp.block_diag([c.P, sp.csr_array((k, k))], "csr")
    q = np.r_[c.q - link.tocsc()[:, :n].T @ (on / M), np.ones(k)]
    far = pick(rng, INF, M, 1e9)
    lb, ub = np.r_[c.lb.clip(-far), np.zeros(k)], np.r_[c.ub.clip(None, far), np.ones(k)]
    l, u = np.r_[c.l, np.full(k, -INF)], np.r_[c.u, link @ x + ~on]
    return Case(sp.csr_array(P), q, A, l, u, lb, ub, x=x, y=y, unique=c.unique)


def convex(rng, size):
    return plant(rng, *matrices(rng, size, "mixed", integer=True), integer=True)


def rescale(rng, c):
    """Other units for the variables, the rows and f: powers of two, so nothing is rounded."""
    (m, n), top = c.A.shape, pick(rng, 7, 14, 20)

    def power(k):
        return 2.0 ** rng.integers(-top, top + 1, pick(rng, 1, k, k)) * np.ones(k)

    d, e, s = power(n), power(m), power(1)[0]
    D, E = sp.diags_array(1 / d), sp.diags_array(e, shape=(m, m))
    P, A = sp.csr_array(s * (D @ c.P @ D)), sp.csr_array(E @ c.A @ D)
    x, y = (None, None) if c.x is None else (c.x * d, s * c.y / e)
    limits = c.l * e, c.u * e, c.lb * d, c.ub * d
    return Case(P, s * c.q / d, A, *limits, c.truth, x, y, c.unique, d, s)


def rescaled(rng, size):
    return rescale(rng, convex(rng, size))


def shifted(rng, size, base=convex):
    """The origin moves by 1e3 to 1e7, in integers, so nothing is rounded."""
    c = base(rng, size)
    s = np.round(rng.standard_normal(len(c.q)) * 10.0 ** rng.integers(3, 8))
    As = c.A @ s
    moved = {"l": c.l + As, "u": c.u + As, "lb": c.lb + s, "ub": c.ub + s}
    return replace(c, q=c.q - c.P @ s, x=None if c.x is None else c.x + s, **moved)


def add_contradiction(rng, c, margin):
    """A new row that a combination of a few limits contradicts."""
    rows = sp.vstack([c.A, sp.eye_array(len(c.q))], format="csr")
    lower, upper = np.r_[c.l, c.lb], np.r_[c.u, c.ub]
    side = np.where(np.isfinite(upper), 1, np.where(np.isfinite(lower), -1, 0))
    if not side.any():
        c.ub[0] = upper[len(c.l)] = 3.0
        side[len(c.l)] = 1
    chosen = rng.permutation(np.flatnonzero(side))[: pick(rng, 1, 3, 10, 100)]
    w = side[chosen] * rng.integers(1, 4, len(chosen))
    most = w @ np.where(w > 0, upper[chosen], lower[chosen])
    A = sp.vstack([c.A, sp.csr_array((w @ rows[chosen])[None])], format="csr")
    l, u = np.r_[c.l, most + margin * (1 + abs(most))], np.r_[c.u, INF]
    return replace(c, A=A, l=l, u=u, truth="infeasible", x=None, y=None)


def infeasible(rng, size):
    return add_contradiction(rng, convex(rng, size), 1.0)


def barely_infeasible(rng, size):
    """By 1e-3 or 1e-4 of the row's size, which at a tolerance of 1e-6 is still `infeasible`."""
    c = convex(rng, size)
    held = np.isclose(np.r_[c.A @ c.x, c.x], np.r_[c.u, c.ub])
    loose = replace(c, l=c.l - INF, lb=c.lb - INF, u=c.u.copy(), ub=c.ub.copy())
    loose.u[~held[: len(c.l)]], loose.ub[~held[len(c.l) :]] = INF, INF
    new = add_contradiction(rng, loose, pick(rng, 1e-3, 1e-4))
    l, u = np.r_[c.l, new.l[-1]], np.r_[c.u, INF]
    return replace(new, l=l, u=u, lb=c.lb, ub=np.minimum(c.ub, new.ub).clip(c.lb))


def unbounded(rng, size, slope=1.0):
    """A new variable makes an integer direction d flat, and the limits in its way are removed."""
    c = convex(rng, size)
    n = len(c.q)
    d = rng.integers(-1, 2, n) * (rng.random(n) < pick(rng, 1, 5 / n)) * 1.0
    T = sp.hstack([sp.eye_array(n), sp.csr_array(-d[:, None])], format="csr")
    keep = rng.random(len(c.l)) < 0.7
    A = sp.hstack([c.A, sp.csr_array(-(c.A @ d * keep)[:, None])], format="csr")
    d = np.r_[d, 1.0]
    q, Ad = np.r_[c.q, -c.q @ d[:n] - slope], A @ d
    l, u = np.where(Ad < 0, -INF, c.l), np.where(Ad > 0, INF, c.u)
    lb, ub = np.where(d < 0, -INF, np.r_[c.lb, 0]), np.where(d > 0, INF, np.r_[c.ub, 0])
    return Case(sp.csr_array(T.T @ c.P @ T), q, A, l, u, lb, ub, "unbounded")


def barely_unbounded(rng, size):
    return unbounded(rng, size, 2.0**-7)


def both(rng, size):
    """It has a ray, and no feasible point."""
    return add_contradiction(rng, unbounded(rng, size), 1.0)


def rescaled_proofs(rng, size):
    return rescale(rng, pick(rng, infeasible, unbounded)(rng, size))


def nonconvex(rng, size, whole=False):
    P, A, _ = matrices(rng, size, "indefinite", whole)
    c = plant(
        rng, P, A, integer=whole, weak=0.5 * whole, free=0, crowd=whole and rng.random() < 0.5
    )
    q = pick(rng, c.q, c.q * 0, -(P @ c.x))
    return replace(c, q=q, truth="local", x=None, y=None)


def nonconvex_ties(rng, size):
    return nonconvex(rng, size, True)


def feasibility(rng, size):
    """No objective at all."""
    c = pick(rng, lp, dependent, degenerate)(rng, size)
    return replace(c, P=sp.csr_array(c.P.shape), q=c.q * 0, y=c.y * 0, unique=False)


def laplacian(n, dimensions):
    k = max(2, round(n ** (1 / dimensions)))
    D = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(k - 1, k))

    def eye(power):
        return sp.eye_array(k**power)

    parts = [sp.kron(sp.kron(eye(i), D), eye(dimensions - 1 - i)) for i in range(dimensions)]
    return sp.vstack(parts, format="csr")  # the incidence matrix of a grid


def mesh(rng, size):
    """A grid's Laplacian, which is singular, or its square; with few rows."""
    D = laplacian(3 * draw_n(rng, size), pick(rng, 1, 2, 2))
    n, weights = D.shape[1], pick(rng, 1.0, 10 ** rng.uniform(-3, 3, D.shape[0]))
    P = D.T @ sp.diags_array(weights * np.ones(D.shape[0])) @ D
    P = pick(rng, P, P, P + 1e-4 * sp.eye_array(n), (D.T @ D) @ (D.T @ D))
    A = sp.csr_array(rng.random((pick(rng, 0, 0, 1, 3), n)))
    return plant(rng, sp.csr_array(P), A, weak=pick(rng, 0, 0.5))


def network(rng, size):
    """Flows on a grid, with integer ties and one dependent row."""
    A = sp.csr_array(laplacian(draw_n(rng, size) // 2, 2).T)
    m, n = A.shape
    P = sp.csr_array(sp.diags_array(rng.integers(0, 2, n) * pick(rng, 0, 1e-6, 1.0) * 1.0))
    b = A @ rng.integers(0, 3, n)
    return Case(
        P, rng.integers(1, 4, n) * 1.0, A, b, b, np.zeros(n), np.full(n, pick(rng, 2.0, INF))
    )


def wide(rng, size):
    """A dense P, often of low rank or a kernel, with a few dense rows."""
    n = min(draw_n(rng, size), 1200)
    F = rng.standard_normal((n, pick(rng, 2, 10, n // 2 + 1, n)))
    P = F @ F.T / F.shape[1]
    if rng.random() < 0.3:
        P = np.exp(P - (P.diagonal()[:, None] + P.diagonal()) / 2)
    P += pick(rng, 0, 1e-10, 1e-6, 1e-2) * np.eye(n)
    A = rng.standard_normal((pick(rng, 0, 1, 2, 5), n))
    A[1:2] = A[:1] if rng.random() < 0.3 else A[1:2]
    c = plant(rng, sp.csr_array(P), sp.csr_array(A), weak=pick(rng, 0, 0.3), free=pick(rng, 0, 0.5))
    boxed = np.isfinite(c.lb).all() and np.isfinite(c.ub).all()
    return replace(c, q=rng.standard_normal(n), x=None) if boxed and rng.random() < 0.5 else c


def few_rows(rng, size):
    """One to five dense rows, and a diagonal P with zeros; few variables may have a cost."""
    n = draw_n(rng, size)
    P = sp.diags_array(
        rng.integers(1, 3, n) * (rng.random(n) < pick(rng, 0, 2 / n, 0.1, 0.7)) * 1.0
    )
    A = matrix(rng, int(rng.integers(1, 6)), n, "dense", True)
    return plant(rng, sp.csr_array(P), A, integer=True, weak=pick(rng, 0, 0.5, 1 - 2 / n))


def few_rows_shifted(rng, size):
    return shifted(rng, size, few_rows)


def free_and_flat(rng, size):
    """No bounds, many variables without curvature, a few inequalities, and x of 1e3 to 1e6."""
    n, m = draw_n(rng, size), int(rng.integers(1, 6))
    P = sp.csr_array(sp.diags_array(1.0 * (rng.random(n) < pick(rng, 0, 0.1, 0.5, 0.5, 0.9))))
    A = matrix(rng, m, n, "dense", True)
    x, y = (
        np.round(rng.standard_normal(n) * 10.0 ** rng.integers(3, 7)),
        rng.integers(-2, 3, m) * 1.0,
    )
    l, u = np.where(y > 0, -INF, A @ x), np.where(y < 0, INF, A @ x)
    return Case(P, -(P @ x + A.T @ y), A, l, u, np.full(n, -INF), np.full(n, INF), x=x, y=y)


def shifted_proofs(rng, size):
    return shifted(rng, size, pick(rng, infeasible, unbounded))


def as_modelled(rng, size):
    """Bounds as rows, equations as two inequalities, and slacks: work for the presolve."""
    c = pick(rng, convex, convex, integer, infeasible, unbounded, both, nonconvex_ties)(rng, size)
    (m, n), k = c.A.shape, pick(rng, 1.0, -2.0, 0.1)
    slack, none = -sp.eye_array(m), np.full(m, INF)
    A = sp.block_array(
        [[c.A, slack], [3 * c.A, 3 * slack], [k * sp.eye_array(n), None]], format="csr"
    )
    low, high = np.sort([k * c.lb, k * c.ub], axis=0)
    l, u = np.r_[np.zeros(m), -none, low], np.r_[none, np.zeros(m), high]
    lb, ub = np.r_[np.full(n, -INF), c.l], np.r_[np.full(n, INF), c.u]
    P = sp.csr_array(sp.block_diag([c.P, sp.csr_array((m, m))]))
    x = None if c.x is None else np.r_[c.x, c.A @ c.x]
    return Case(P, np.r_[c.q, np.zeros(m)], A, l, u, lb, ub, c.truth, x, None, c.unique)


def copies(rng, size):
    """Block-diagonal copies of a tiny problem, permuted."""
    kinds = strict, singular, lp, degenerate, integer, dependent, infeasible, unbounded
    c = pick(rng, *kinds, nonconvex_ties)(rng, "tiny")
    k = max(2, draw_n(rng, size) // len(c.q))
    p, r = rng.permutation(k * len(c.q)), rng.permutation(k * len(c.l))

    def grow(M):
        return sp.csr_array(sp.kron(sp.eye_array(k), M, "csr"))

    def tile(v, order):
        return None if v is None else np.tile(v, k)[order]

    vectors = tile(c.l, r), tile(c.u, r), tile(c.lb, p), tile(c.ub, p)
    P, A = grow(c.P)[p][:, p], grow(c.A)[r][:, p]
    return Case(P, tile(c.q, p), A, *vectors, c.truth, tile(c.x, p), tile(c.y, r), c.unique)
