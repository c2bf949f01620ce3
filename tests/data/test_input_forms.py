"""Input as people really pass it gives the same answer as clean input."""

import copy
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import padmm
from tests.oracle import assert_solved, raw

# Small integers, so that every dtype holds them exactly. Column 3 and row 2 are empty.
CLEAN = {
    "P": np.array([[4.0, 1, 0, 0], [1, -2, 3, 0], [0, 3, 2, 0], [0, 0, 0, 0]]),
    "q": np.array([1.0, -1, 2, 1]),
    "A": np.array([[1.0, 1, 1, 0], [2, 0, -1, 0], [0, 0, 0, 0]]),
    "row_lb": np.array([2.0, -3, -1]),
    "row_ub": np.array([2.0, 1, 1]),
    "lb": np.array([-2.0, -1, -3, 0]),
    "ub": np.array([3.0, 2, 4, 5]),
    "x0": np.array([1.0, 0, 1, 2]),
}


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def as_np_matrix(array):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PendingDeprecationWarning)
        return np.matrix(array)


def with_int64_indices(dense):
    M = sp.csr_array(dense)
    M.indices, M.indptr = M.indices.astype(np.int64), M.indptr.astype(np.int64)
    return M


def unsorted_with_duplicates_and_zeros(dense):
    rows, columns = dense.shape
    indices = np.tile(np.arange(columns)[::-1], 2 * rows).astype(np.int32)
    data = np.hstack([dense[:, ::-1] - 1, np.ones_like(dense)]).ravel()
    return sp.csr_matrix((data, indices, 2 * columns * np.arange(rows + 1)), shape=dense.shape)


ANY_ARRAY = {
    "list": lambda a: a.tolist(),
    "int": lambda a: a.astype(np.int16),
    "float32": lambda a: a.astype(np.float32),
    "big-endian": lambda a: a.astype(">f8"),
    "object": lambda a: a.astype(object),
    "fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    "read-only": read_only,
    "column": lambda a: a[:, None] if a.ndim == 1 else a,
    "np.matrix": as_np_matrix,
    "pandas": lambda a: pd.Series(a) if a.ndim == 1 else pd.DataFrame(a),
    "pandas-nullable": lambda a: (pd.Series if a.ndim == 1 else pd.DataFrame)(a).convert_dtypes(),
    "sparse": sp.csr_matrix,
}
SPARSE = {
    f"{layout}_{kind}": getattr(sp, f"{layout}_{kind}")
    for layout in ("csr", "csc", "coo", "bsr", "dia", "dok", "lil")
    for kind in ("matrix", "array")
} | {
    "int64-indices": with_int64_indices,
    "int8-values": lambda dense: sp.csc_array(dense.astype(np.int8)),
    "messy": unsorted_with_duplicates_and_zeros,
    "messy-coo": lambda dense: unsorted_with_duplicates_and_zeros(dense).tocoo(),
}


@pytest.fixture(scope="module")
def expected():
    result = padmm.solve_qp(**CLEAN)
    assert_solved(raw(**{key: CLEAN[key] for key in CLEAN if key != "x0"}), result)
    return result


def snapshot(data):
    """Every byte, and of a sparse matrix its internal order too."""
    return [pickle.dumps(v if sp.issparse(v) else np.array(v)) for v in data.values()]


def assert_same_and_untouched(data, expected):
    before = snapshot(data)
    result = padmm.solve_qp(**data)
    assert snapshot(data) == before
    np.testing.assert_array_equal(result.x, expected.x)
    np.testing.assert_array_equal(result.y, expected.y)


@pytest.mark.parametrize("form", ANY_ARRAY)
def test_array_forms(form, expected):
    assert_same_and_untouched({key: ANY_ARRAY[form](CLEAN[key]) for key in CLEAN}, expected)


@pytest.mark.parametrize("form", SPARSE)
def test_sparse_forms(form, expected):
    assert_same_and_untouched(CLEAN | {key: SPARSE[form](CLEAN[key]) for key in "PA"}, expected)


@pytest.mark.parametrize("huge", [1e20, 1e30, np.inf])
def test_huge_limits_are_absent(huge):
    qp = padmm.QP(np.eye(2), [1, 1], [[1, 1]], row_lb=-huge, row_ub=[3], lb=[0, -huge], ub=huge)
    assert qp.row_lb[0] == qp.lb[1] == -np.inf and (qp.ub == np.inf).all()
    np.testing.assert_allclose(qp.solve().x, [0, -1], atol=1e-3)


def test_duplicates_are_added_in_double_precision():
    A = sp.coo_array((np.array([100, 100], np.int8), ([0, 0], [0, 0])), shape=(1, 1))
    assert padmm.QP(None, [1], A, 1).A[0, 0] == 200


@pytest.mark.parametrize(
    ("dtype", "size"), [(np.float64, 1e-15), (float, 1e-9), (np.float32, 2e-7)]
)
def test_asymmetry_at_rounding_level_is_averaged(dtype, size):
    P = padmm.QP(np.array([[2, 1 + size], [1, 2]], dtype), 0).P.toarray()
    assert P[0, 1] == P[1, 0] == pytest.approx(1)


def test_a_rounding_crumb_on_one_side_is_not_a_triangular_matrix():
    assert padmm.QP([[1, 1e-17], [0, 1]], 0).solve().success


@pytest.mark.parametrize("A", [None, [], np.zeros((0, 2)), sp.csr_matrix((0, 2))])
def test_no_rows(A):
    result = padmm.solve_qp(np.eye(2), [1, -2], A)
    np.testing.assert_allclose(result.x, [-1, 2], atol=1e-5)
    assert result.y.shape == (0,)


def test_a_vector_is_one_row_and_scalars_broadcast():
    result = padmm.solve_qp(np.eye(4), 0, np.ones(4), 2, lb=0, ub=1, offset=3)
    np.testing.assert_allclose(result.x, 0.5, atol=1e-5)
    assert result.fun == pytest.approx(3.5)


def test_a_qp_owns_its_data_and_offers_it_read_only(expected):
    data = copy.deepcopy(CLEAN)
    qp = padmm.QP(**data)
    for array in data.values():
        array[...] = np.nan
    for array in (qp.q, qp.lb, qp.row_ub, qp.P.data, qp.A.indices):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 7
    np.testing.assert_array_equal(qp.A.toarray(), CLEAN["A"])
    assert qp.b is None
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(qp)).solve().x, expected.x)


def test_maximize_reports_its_own_sign():
    result = padmm.QP([[-2.0]], [4.0], offset=1.0, maximize=True).solve()
    assert result.x[0] == pytest.approx(2) and result.fun == pytest.approx(5)
