"""Whether a matrix is positive semidefinite. Every answer but "unknown" rests on a proof."""

import numpy as np
import scipy.sparse as sp

from padmm._data.matrices import from_scipy
from padmm._data.memory import fits
from padmm._data.options import Options
from padmm._linalg import factorization as ldl
from padmm._linalg.convexity import examine
from padmm._run.monitor import Monitor

_ROUNDING = 1e-9  # of an eigenvalue, with the diagonal scaled to 1
_DENSE = 1000  # variables up to which LAPACK is quick, and spares the compilation
_MOST_WORK = 2e9  # for a sparse factorization: some seconds


def convexity(P: sp.csr_array) -> tuple[bool | None, str]:
    """The answer, and its evidence with {} for the matrix's name."""
    diagonal, row_sum = P.diagonal(), abs(P) @ np.ones(P.shape[0])
    if not row_sum.any():
        return True, "the objective is linear"
    if (diagonal < 0).any():
        return False, "{} has a negative diagonal entry"
    if row_sum[diagonal == 0].any():
        return False, "{} has a zero diagonal entry in a row that is not zero"
    if (diagonal >= row_sum - diagonal).all():
        return True, "{} is diagonally dominant"
    used = np.flatnonzero(diagonal)
    scale = sp.diags_array(diagonal[used] ** -0.5)
    shifted = scale @ P[used][:, used] @ scale + _ROUNDING * sp.eye_array(len(used))
    definite = _dense_test(shifted) if len(used) <= _DENSE else _sparse_test(shifted.tocsr())
    if definite is None:
        return None, "{} is too large to factor, and no negative curvature was found"
    if definite:
        return True, "{} is positive semidefinite, to rounding"
    return False, "{} has a negative eigenvalue"


def _dense_test(M: sp.csr_array) -> bool:
    try:
        return bool(np.isfinite(np.linalg.cholesky(M.toarray())).all())
    except np.linalg.LinAlgError:
        return False


def _sparse_test(M: sp.csr_array) -> bool | None:
    M.sort_indices()
    matrix = from_scipy(M)
    if examine(matrix).concavity > 0:
        return False
    analysis = ldl.analyse(matrix, most_work=_MOST_WORK, most_ordering_work=_MOST_WORK)
    if analysis is None or not fits(analysis.bytes):
        return None
    factor, signs = ldl.new_factor(analysis), np.ones(M.shape[0])
    return not ldl.factorize(factor, matrix.values, signs, 0.0, Monitor(Options(), 0.0))
