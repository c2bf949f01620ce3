"""No way in makes a wrong claim on planted problems, whatever their origin and units."""

import zlib

import numpy as np
import pytest
import scipy.linalg as la

import padmm
from tests import families
from tests.families import INF

FAMILIES = [
    "strict",
    "singular",
    "lp",
    "degenerate",
    "integer",
    "dependent",
    "ill",
    "big_m",
    "rescaled",
    "shifted",
    "infeasible",
    "barely_infeasible",
    "unbounded",
    "barely_unbounded",
    "both",
    "rescaled_proofs",
    "nonconvex",
    "nonconvex_ties",
    "copies",
    "feasibility",
    "mesh",
    "network",
    "wide",
    "as_modelled",
    "few_rows",
    "few_rows_shifted",
    "free_and_flat",
    "shifted_proofs",
]


def drawn(family, size, seed):
    return getattr(families, family)(
        np.random.default_rng([zlib.crc32(family.encode()), seed]), size
    )


@pytest.mark.parametrize("options", [{}, {"polish": False}, {"method": "barrier"}], ids=str)
@pytest.mark.parametrize("family", FAMILIES)
def test_claims(family, options):
    for size, seed in [("tiny", 0), ("tiny", 1), ("tiny", 2), ("small", 0), ("small", 1)]:
        case = drawn(family, size, seed)
        assert not fault(case, padmm.solve_qp(**case.data(dense=seed % 2), **options)), (size, seed)


@pytest.mark.parametrize(
    "family, size, seed",
    [
        ("unbounded", "tiny", 13),  # the finish runs off along the ray
        ("barely_unbounded", "tiny", 52),
        ("shifted_proofs", "small", 11),
        ("shifted_proofs", "mid", 301),  # only the recentred copy finds the ray
        ("big_m", "mid", 3),  # the other columns' rounding is no excuse
        ("rescaled", "mid", 5),  # a variable in no row
        ("rescaled", "mid", 1044),  # unconnected parts in other units
        ("rescaled", "small", 349),
        ("lp", "mid", 2003),  # a flat variable with a tiny column
        ("dependent", "mid", 102),
    ],
)
def test_cases_that_are_easy_to_get_wrong(family, size, seed):
    case = drawn(family, size, seed)
    assert not fault(case, padmm.solve_qp(**case.data()))


def test_a_solver_and_a_batch_say_the_same():
    for family in ("free_and_flat", "shifted_proofs", "feasibility", "big_m"):
        for seed in range(3):
            case = drawn(family, "tiny", seed)
            data = case.data(dense=True)
            assert not fault(case, padmm.Solver(**data).solve())
            assert not fault(case, padmm.solve_batch(**data | {"q": np.tile(case.q, (2, 1))})[1])


def test_the_judge_here_notices_a_wrong_answer():
    case = drawn("strict", "small", 0)
    other = padmm.solve_qp(**case.data() | {"q": case.q + 0.1})
    assert fault(case, other) == "kkt"


def product(M, v):
    return np.where(abs(M @ v) <= 1e-13 * (abs(M) @ abs(v)), 0.0, M @ v)


def most(w, lower, upper):
    return w[w > 0] @ upper[w > 0] + w[w < 0] @ lower[w < 0]


def is_ray(c, x, d):
    value, change = c.A @ x, np.r_[product(c.A, d), d]
    lower, upper, Pd = np.r_[c.l, c.lb], np.r_[c.u, c.ub], product(c.P, d)
    return (
        np.all(abs(value - value.clip(c.l, c.u)) <= 1e-6 * (1 + abs(c.A) @ abs(x)))
        and np.all(upper[change > 0] == INF)
        and np.all(lower[change < 0] == -INF)
        and (d @ Pd < 0 or (d @ Pd == 0 and x @ Pd + c.q @ d < 0))
    )


def kkt_error(c, x, y):
    def top(*vectors):
        return max(np.abs(v).max(initial=0.0) for v in vectors)

    Ax, Px, Aty = c.A @ x, c.P @ x, c.A.T @ y
    value, lower, upper = np.r_[Ax, x], np.r_[c.l, c.lb], np.r_[c.u, c.ub]
    multiplier = np.r_[y, -(Px + c.q + Aty)]
    slack = np.where(multiplier > 0, upper, lower) - value
    near = (abs(slack) <= 1 + abs(value)) | (lower == upper)
    primal = top(value - value.clip(lower, upper)) / (1 + top(value))
    dual = top(multiplier[~near]) / (1 + top(Px, c.q, Aty))
    return max(primal, dual, abs(multiplier[near] @ slack[near]) / (1 + abs(x @ Px) + abs(c.q @ x)))


def is_exact(c, x, y):
    """Each condition holds to 1e-11 of its own terms, or 1e-13 of the largest."""

    def blur(terms):
        return 1e-11 * terms + 1e-13 * terms.max(initial=0) + 1e-16 * abs(x).max().clip(1e-14, 1)

    z = -(c.P @ x + c.q + c.A.T @ y)
    z[((z > 0) & (x == c.ub)) | ((z < 0) & (x == c.lb))] = 0
    Ax = c.A @ x
    off = np.where(y > 0, c.u, np.where(y < 0, c.l, Ax.clip(c.l, c.u))) - Ax
    columns = abs(c.P) @ abs(x) + abs(c.q) + abs(c.A.T) @ abs(y)
    return np.all(abs(z) <= blur(columns)) and np.all(abs(off) <= blur(abs(c.A) @ abs(x)))


def is_saddle(c, r):
    """Whether P curves down on the face of x, or along one variable that may leave its bound."""
    x, Ax = r.x, c.A @ r.x
    free = (x > c.lb + 1e-4) & (x < c.ub - 1e-4)
    held = (Ax < c.l + 1e-4) | (Ax > c.u - 1e-4)
    if free.sum() > 800:
        return False
    weak = ~free & (c.lb < c.ub) & (abs(c.P @ x + c.q + c.A.T @ r.y) < 1e-10)
    for extra in [None, *np.flatnonzero(weak)[: 10 * (free.sum() < 100)]]:
        J = np.flatnonzero(free | (np.arange(len(x)) == extra))
        rows = c.A[np.flatnonzero(held)][:, J].toarray()
        Z = la.null_space(rows[abs(rows).sum(1) > 0]) if rows.any() else np.eye(len(J))
        if Z.size and la.eigvalsh(Z.T @ (c.P[J][:, J] @ Z))[0] < -1e-3 * abs(c.P).max():
            return True
    return False


def fault(c, r):
    """What is wrong with a result, or None."""
    status, x = str(r.status), r.x
    if not (np.isfinite(x).all() and (x >= c.lb).all() and (x <= c.ub).all()):
        return "x_outside"
    if status not in ("solved", "infeasible", "unbounded"):
        return status
    if status != c.truth.replace("local", "solved"):
        return f"false_{status}"
    if status == "infeasible":
        y = r.certificate
        return None if most(y, c.l, c.u) + most(-product(c.A.T, y), c.lb, c.ub) < 0 else "bad_proof"
    if status == "unbounded":
        return None if is_ray(c, x, r.certificate) else "bad_proof"
    if not kkt_error(c, x, r.y) <= 1e-5:
        return "kkt"
    if c.x is not None:
        data = abs(np.r_[c.x, c.lb, c.ub] / np.tile(c.unit + 0 * x, 3))
        entries = abs(c.A.data).max(initial=1) if np.all(c.unit == 1) else 1
        if abs(x / c.unit).max() > 1e5 * max(entries, data[data < INF].max()):
            return "runaway_x"
    if r.exact and not is_exact(c, x, r.y):
        return "false_exact"
    if c.truth == "local":
        claims = r.second_order in ("vertex", "convex", "inertia")
        return "false_second_order" if claims and is_saddle(c, r) else None
    if c.x is not None and not (r.exact and "double precision" in r.message and not c.unique):
        step, slope = x - c.x, c.P @ c.x + c.q
        scale = (
            c.f_unit * len(x)
            + abs(slope * c.unit).sum()
            + (abs(c.P) @ (c.unit + 0 * x) * c.unit).sum()
        )
        if abs(slope @ step + step @ (c.P @ step) / 2) > 1e-4 * scale:
            return "wrong_f"
        if c.unique and abs(step / c.unit).max() > (1e-5 if r.exact else 2e-2):
            return "wrong_x"
    return None
