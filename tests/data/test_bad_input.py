"""Bad input is refused with the argument, the place and the mend."""

import numpy as np
import pytest
import scipy.sparse as sp

import padmm

GOOD = {"P": np.eye(3), "q": np.ones(3), "A": np.ones((2, 3)), "b": np.ones(2)}
UPPER = np.array([[2.0, 1, 0], [0, 2, 1], [0, 0, 2]])


def spoiled(name, place, value):
    array = GOOD[name].astype(type(value))
    array[place] = value
    return array


def corrupt(layout, attribute, place, value, dtype=np.int32):
    M = sp.csr_matrix(GOOD["A"]).asformat(layout)
    array = getattr(M, attribute).astype(dtype)
    array[place] = value
    setattr(M, attribute, array)
    return M


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"P": spoiled("P", (1, 2), np.nan)}, ValueError, r"P\[1, 2\] is nan.*finite"),
        ({"P": sp.csc_array(spoiled("P", (2, 0), np.inf))}, ValueError, r"P\[2, 0\] is inf"),
        ({"A": sp.csr_array(spoiled("A", (1, 1), -np.inf))}, ValueError, r"A\[1, 1\] is -inf"),
        ({"q": spoiled("q", 2, np.inf)}, ValueError, r"q\[2\] is inf"),
        ({"b": spoiled("b", 1, np.nan)}, ValueError, r"b\[1\] is nan"),
        ({"b": [1, 1e30]}, ValueError, r"b\[1\].*row_lb and row_ub"),
        ({"x0": [0, np.nan, 0]}, ValueError, r"x0\[1\] is nan"),
        ({"y0": [0, 0, 0]}, ValueError, "y0 has length 3: pass 2"),
        ({"offset": np.nan}, ValueError, "offset is nan"),
        ({"lb": [0, np.nan, 0]}, ValueError, r"lb\[1\] is nan.*-inf for no limit"),
        ({"lb": [0, np.inf, 0]}, ValueError, r"lb\[1\] is inf"),
        ({"lb": [0, 2, 0], "ub": 1}, ValueError, r"lb\[1\] = 2.0 is above ub\[1\] = 1.0"),
        ({"b": None, "row_lb": 1, "row_ub": [1, 0]}, ValueError, r"row_lb\[1\].*row_ub\[1\]"),
        ({"q": spoiled("q", 0, 1j)}, TypeError, "q is complex"),
        ({"P": sp.csr_array(spoiled("P", (0, 0), 1j))}, TypeError, "P is complex"),
        ({"q": ["a", "b", "c"]}, TypeError, "q has dtype"),
        ({"A": [[1, 2, 3], [1]]}, TypeError, "A is not a rectangular array"),
        ({"q": np.ma.masked_equal([1, 2, 3], 2)}, ValueError, "q has masked entries"),
        ({"q": np.ones(2)}, ValueError, "q has length 2: pass 3"),
        ({"q": np.ones((3, 3))}, ValueError, r"q has shape \(3, 3\)"),
        ({"P": np.ones((3, 2))}, ValueError, "P has shape.*square"),
        ({"P": np.ones((3, 3, 3))}, ValueError, "P has shape.*matrix"),
        ({"A": np.ones((2, 4))}, ValueError, "A has shape.*3 columns"),
        ({"A": None}, ValueError, "A is None"),
        ({"b": None}, ValueError, "A has no limits"),
        ({"row_lb": 0}, ValueError, "either b, or row_lb and row_ub"),
        ({"P": None, "q": [], "A": None, "b": None}, ValueError, "at least one variable"),
        ({"P": UPPER}, ValueError, r"upper triangular.*P \+ P.T - "),
        ({"P": sp.csc_matrix(UPPER.T)}, ValueError, "lower triangular"),
        ({"P": UPPER + 0.5 * UPPER.T}, ValueError, r"not symmetric: P\[0, 1\] is 1.0"),
        ({"A": corrupt("csr", "indices", 4, 3)}, ValueError, r"A is a corrupt.*indices\[4\] is 3"),
        ({"A": corrupt("csc", "indices", 0, -1)}, ValueError, r"indices\[0\] is -1"),
        ({"A": corrupt("csr", "indices", 1, 2**32 + 1, np.int64)}, ValueError, r"indices\[1\]"),
        ({"A": corrupt("csr", "indptr", 1, 99)}, ValueError, r"indptr\[1\] is 99"),
        ({"A": corrupt("csc", "indptr", 1, 5)}, ValueError, r"indptr\[2\] is below"),
        ({"A": corrupt("coo", "row", 5, 2)}, ValueError, r"row\[5\] is 2"),
        ({"maxiter": 5}, TypeError, "Unknown option 'maxiter'. Did you mean max_iter"),
        ({"eps_abs": 1e-3}, TypeError, "Did you mean tol"),
        ({"tol": 0}, ValueError, "tol is 0.0"),
        ({"tol": np.nan}, ValueError, "tol is nan"),
        ({"tol": "small"}, TypeError, "tol is 'small'"),
        ({"max_iter": -1}, ValueError, "max_iter is -1"),
        ({"max_iter": 2.5}, ValueError, "max_iter is 2.5"),
        ({"time_limit": -1}, ValueError, "time_limit is -1"),
        ({"method": "newton"}, ValueError, "method is 'newton'.*'sweep'"),
        ({"threads": 0}, ValueError, "threads is 0"),
        ({"starts": 0}, ValueError, "starts is 0"),
        ({"blocks": [1, 1]}, ValueError, "blocks add up to 2, but there are 3"),
        ({"blocks": [3, 0]}, ValueError, r"blocks\[1\] is 0"),
        ({"steps": (1, 1, 1, 1, 1)}, TypeError, "padmm.Steps"),
        ({"callback": 3}, TypeError, "callback is 3"),
        ({"verbose": "yes"}, TypeError, "verbose is 'yes'"),
    ],
)
def test_refusal(change, error, words):
    with pytest.raises(error, match=words):
        padmm.solve_qp(**(GOOD | change))


def test_the_mend_for_a_triangular_matrix_works():
    P = sp.csc_matrix(UPPER)
    full = P + P.T - sp.diags(P.diagonal())
    np.testing.assert_allclose(padmm.solve_qp(full, [-3, -4, -3]).x, 1, atol=1e-5)


@pytest.mark.parametrize("method", ["auto", "sweep", "barrier"])
def test_overflow_is_a_numerical_error(method):
    result = padmm.solve_qp([[1e300]], [1e300], lb=1e10, ub=1e19, method=method)
    assert result.status == "numerical_error"
    assert 1e10 <= result.x[0] <= 1e19


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "bsr", "dia"])
def test_masked_data_in_a_sparse_matrix(form):
    P = sp.csr_array(np.diag([1.0, 2.0])).asformat(form)
    P.data = np.ma.masked_equal(P.data, 3.0)
    np.testing.assert_allclose(padmm.solve_qp(P, [-1, -1]).x, [1, 0.5], atol=1e-5)
    P.data = np.ma.masked_equal(P.data, 2.0)
    with pytest.raises(ValueError, match=r"P\.data has masked entries"):
        padmm.solve_qp(P, [-1, -1])


def test_a_masked_row_in_a_list():
    with pytest.raises(ValueError, match=r"A\[1\] has masked entries"):
        padmm.solve_qp(np.eye(2), None, [np.ones(2), np.ma.masked_equal([1.0, 2.0], 2)], [1, 1])
