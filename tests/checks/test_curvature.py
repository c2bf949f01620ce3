"""The second-order check, against dense null-space eigenvalues and planted saddles."""

import itertools
import time

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from padmm._api.qp import QP
from padmm._checks.saddles import check_curvature, follow
from padmm._data.options import parse_options
from padmm._kernels.problem.scaling import scale
from padmm._run.monitor import Monitor

XY = [[0.0, 1.0], [1.0, 0.0]]


def check(qp, x, y=None, work=1e7):
    """What was checked, and the verified point that the direction leads to, else None."""
    model, x = scale(qp._problem), np.asarray(x, float)
    y = np.zeros(qp.m) if y is None else np.asarray(y, float)
    monitor = Monitor(parse_options({}, qp.n), time.perf_counter())
    scaled_x, scaled_y = x / model.column_scale, y * model.cost_scale / model.row_scale
    checked, direction = check_curvature(model, scaled_x, scaled_y, 1e-6, monitor, work)
    assert (checked == "saddle") == (direction is not None)
    if direction is None:
        return checked, None
    d = direction * model.column_scale
    assert d @ (qp.P @ d) < 0
    if (end := follow(model, scaled_x, direction)) is None:
        return "unbounded", d
    end = end * model.column_scale
    assert (end - x) @ (qp.P @ (end + x) / 2 + qp.q) < 0
    value = np.r_[end, qp.A @ end]
    room = np.minimum(value - np.r_[qp.lb, qp.row_lb], np.r_[qp.ub, qp.row_ub] - value)
    assert abs(room.min()) < 1e-7
    return checked, end


@pytest.mark.parametrize("size", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize(
    ("P", "lb", "ub", "lowest"),
    [
        ([[-2.0]], -1, 1, -1),
        ([[-2.0]], 0, 1, -1),
        ([[-2.0]], -1, 0, -1),
        ([[-2.0]], -1e-5, 1e-5, -1e-10),
        (XY, -1, 1, -1),
        (XY, [0, -1], [1, 0], -1),
        (XY, [0, -1], 1, -1),
    ],
)
def test_the_origin_is_left(P, lb, ub, lowest, size):
    _, end = check(QP(size * np.array(P), 0.0, lb=lb, ub=ub), np.zeros(len(P)))
    assert end @ P @ end / 2 == pytest.approx(lowest)


@pytest.mark.parametrize("offset", [0.0, 1e-8, 1e-4])
def test_one_sided_minima_are_kept(offset):
    assert check(QP(XY, 0.0, lb=0, ub=1), [offset, offset]) == ("convex", None)
    rows = QP(XY, 0.0, np.eye(2), row_lb=0.0, row_ub=1.0)
    assert check(rows, [offset, offset], [-offset, -offset]) == ("inertia", None)


@pytest.mark.parametrize("offset", [0.0, 1e-7])
def test_a_multiplier_holds_its_limit(offset):
    assert check(QP([[-2.0]], 0.1, lb=0, ub=1), [offset]) == ("vertex", None)
    row = QP([[-2.0]], 0.1, [[1.0]], row_lb=0.0, row_ub=1.0)
    assert check(row, [offset], [-0.1]) == ("vertex", None)


def test_a_barrier_point_near_a_limit_without_multiplier_is_left():
    _, end = check(QP(np.diag([-2.0, 1.0]), 0.0, lb=0, ub=1), [1e-7, 1e-4])
    assert end[0] == 1


@pytest.mark.parametrize(("n", "work"), [(3, 1e5), (60, 1e5), (400, 1e8), (400, 1e3)])
def test_the_centre_of_a_simplex_is_left(n, work):
    qp = QP(-sp.eye_array(n), 0.0, np.ones((1, n)), 1.0, lb=0.0)
    _, end = check(qp, np.full(n, 1 / n), [1 / n], work)
    assert end.min() == 0 and end.sum() == pytest.approx(1)


def test_rows_decide_between_saddle_and_minimum():
    assert check(QP(XY, 0.0, [[1.0, -1.0]], 0.0, lb=-1, ub=1), [0, 0]) == ("inertia", None)
    _, end = check(QP(XY, 0.0, [[1.0, 1.0]], 0.0, lb=-1, ub=1), [0, 0])
    assert end.prod() == pytest.approx(-1)


def test_a_ray_is_reported():
    checked, ray = check(QP(np.diag([-1.0, 1.0]), 0.0, lb=[0, -1], ub=[np.inf, 1]), [0, 0])
    assert checked == "unbounded" and ray[0] > 0 == ray[1]


def test_separate_saddles_are_left_together():
    _, end = check(QP(-np.diag(np.arange(1.0, 31)), 0.0, lb=-1, ub=1), np.zeros(30))
    assert np.count_nonzero(end) == 30


def planted_face(n, m, least, seed):
    """A first-order point with a third of its variables held, and this least curvature."""
    rng = np.random.default_rng(seed)
    B = sp.random_array((n, n), density=min(1, 2 / n), random_state=rng)
    A = sp.random_array((m, n), density=min(1, 5 / n), random_state=rng).toarray()
    A[-1:] = A[:1]  # a dependent row
    held = np.arange(n) % 3 == 2
    Z = scipy.linalg.null_space(np.vstack([A, np.eye(n)[held]]))
    P = (B + B.T).toarray() - 0.5 * A.T @ A
    P += (least - np.linalg.eigvalsh(Z.T @ P @ Z)[0]) * np.eye(n)
    x, y = np.where(held, -1.0, rng.uniform(-0.5, 0.5, n)), rng.standard_normal(m)
    return QP(P, held - P @ x - A.T @ y, A, A @ x, lb=-1, ub=1), x, y


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.sampled_from([4, 12, 50, 110, 240]),
    st.sampled_from([0, 0.2, 0.5]),
    st.sampled_from([-0.5, -1e-3, 0.0, 1e-3, 0.5]),
    st.integers(0, 10**6),
)
def test_an_exact_check_agrees_with_the_eigenvalues(n, rows, least, seed):
    checked, _ = check(*planted_face(n, int(rows * n), least, seed), work=1e8)
    assert checked in (("saddle",) if least < 0 else ("inertia", "convex"))


@pytest.mark.parametrize("m", [0, 60])
@pytest.mark.parametrize("seed", range(4))
def test_products_alone_tell_a_clear_saddle_from_a_minimum(m, seed):
    assert check(*planted_face(300, m, -1.0, seed), work=1e3)[0] == "saddle"
    assert check(*planted_face(300, m, 0.1, seed), work=1e3)[0] == "lanczos"


def least_on_cone(P, normals):
    """The least d'Pd over unit d with normals @ d >= 0, from the eigenvectors of every face."""
    least = np.inf
    for held in itertools.product([False, True], repeat=len(normals)):
        Z = scipy.linalg.null_space(np.vstack([normals[list(held)], np.zeros(len(P))]))
        values, vectors = np.linalg.eigh(Z.T @ P @ Z)
        for value, rates in zip(values, (normals @ Z @ vectors).T, strict=True):
            if rates.min() > -1e-9 or rates.max() < 1e-9:
                least = min(least, value)
    return least


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.integers(2, 4), st.integers(0, 2), st.integers(0, 10**6))
def test_few_one_sided_limits_are_settled_exactly(n, m, seed):
    rng = np.random.default_rng(seed)
    B, A = rng.standard_normal((n, n)), rng.standard_normal((m, n))
    P = B + B.T + 1.5
    checked, _ = check(QP(P, 0.0, A, row_lb=0.0, lb=0, ub=1), np.zeros(n), work=1e8)
    least = least_on_cone(P, np.vstack([np.eye(n), A]))
    assert checked in (("saddle",) if least < 0 else ("inertia", "convex"))


@pytest.mark.parametrize("work", [1e3, 1e8])
def test_many_one_sided_limits_are_left(work):
    B = sp.random_array((2000, 2000), density=1e-3, random_state=0)
    B.data -= 0.5
    assert check(QP(B + B.T, 0.0, lb=0, ub=1), np.zeros(2000), work=work)[0] == "saddle"


def test_an_unfinished_search_says_so():
    rng = np.random.default_rng(0)
    B, C = rng.standard_normal((40, 3)), rng.random((40, 40))
    assert check(QP(B @ B.T + C + C.T, 0.0, lb=0, ub=1), np.zeros(40)) == ("partial", None)


@pytest.mark.parametrize("method", ["auto", "sweep", "barrier"])
@pytest.mark.parametrize(
    ("qp", "lowest"),
    [
        (QP([[-2.0]], 0.0, lb=-1, ub=1), -1),
        (QP([[-2.0]], 0.0, lb=0, ub=1), -1),
        (QP(XY, 0.0, lb=-1, ub=1), -1),
        (QP(XY, 0.0, lb=0, ub=1), 0),
        (QP(XY, 0.0, [[1.0, 1.0]], 0.0, lb=-1, ub=1), -1),
        (QP(-2 * np.eye(30), 0.0, np.ones((1, 30)), 1.0, lb=0, x0=1 / 30), -1),
        (QP(-2 * sp.eye_array(500), 0.0, lb=-1, ub=1), -500),
    ],
)
def test_a_solve_from_a_saddle_ends_at_a_minimum(qp, lowest, method):
    result = qp.solve(method=method, explore=False)
    assert result.success and result.fun == pytest.approx(lowest, rel=1e-5, abs=1e-5)
    assert result.second_order in ("vertex", "convex", "inertia")


@pytest.mark.parametrize(
    ("spare", "curvature", "checked"), [(0, -1, "vertex"), (3, 1, "inertia"), (3, -1, "saddle")]
)
def test_a_large_face_with_few_directions_is_decided_by_a_basis(spare, curvature, checked):
    """Chains of equal variables. All but `spare` of them are tied to zero at one end."""
    chains, length = 12, 500
    link = sp.diags([1.0, -1.0], [0, 1], shape=(length - 1, length))
    ends = sp.kron(sp.eye(chains - spare, chains), np.r_[1.0, 1.0, np.zeros(length - 2)][None])
    A, n = sp.vstack([sp.kron(sp.eye(chains), link), ends]).tocsr(), chains * length
    P = sp.diags(curvature * np.tile([2.0, -1.0], n // 2))
    model = scale(QP(P, 0.0, A, 0.0, lb=-1.0, ub=1.0)._problem)
    monitor = Monitor(parse_options({}, n), time.perf_counter())
    found = check_curvature(model, np.zeros(n), np.zeros(A.shape[0]), 1e-6, monitor, 1e9)
    assert found.checked == checked and monitor.factorizations == 1
    if checked == "saddle":
        d = found.direction * model.column_scale
        assert abs(A @ d).max() < 1e-10 and d @ (P @ d) < 0
