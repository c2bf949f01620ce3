"""What every reduction offers: a smaller problem, and the ways there and back."""

import numpy as np
import scipy.sparse as sp

from padmm._data.matrices import from_scipy, to_scipy
from padmm._kernels.arrays import Csr, Problem, Vector
from padmm._kernels.problem.presolve import CANCELLED, Numbers, multiply_rows
from padmm._linalg.products import product, row_lengths


def selection(kept: Numbers, n: int) -> Csr:
    """These columns of the identity."""
    starts = np.zeros(n + 1, np.uint64)
    starts[kept + 1] = 1
    return Csr(starts.cumsum(), np.arange(len(kept), dtype=np.uint32), np.ones(len(kept)))


def rows_times(M: Csr, rows: Numbers, T: Csr, width: int) -> Csr:
    """M[rows] @ T, without the entries that cancel. SciPy's product would keep their rounding."""
    room = int(row_lengths(T)[M.columns].sum())
    out = Csr(np.empty(len(rows) + 1, np.uint64), np.empty(room, np.uint32), np.empty(room))
    multiply_rows(M, np.asarray(rows, np.int64), T, np.full(width, -1, np.int64), out)
    used = out.starts[-1]
    arrays = out.values[:used], out.columns[:used].view(np.int32), out.starts.view(np.int64)
    S = sp.csr_array(arrays, (len(rows), width))
    S.sort_indices()
    S.eliminate_zeros()
    return from_scipy(S)


def significant_sum(v: Vector | float, M: sp.sparray, w: Vector) -> Vector:
    """v + M @ w, with zero where that is mere rounding."""
    total = v + M @ w
    return np.where(abs(total) <= CANCELLED * (abs(M) @ abs(w)), 0.0, total)


class Reduction:
    """`reduced` has some `rows` of `stated`, in the `variables` v from which x = Tv + c.

    `stated` has the solutions of the given problem. The rows of T for the variables are unit ones,
    and P does not act on the others unless their rows are empty.
    """

    def __init__(
        self, stated: Problem, rows: Numbers, variables: Numbers, T: Csr, c: Vector
    ) -> None:
        self.stated, self.rows, self.variables, self._T, self._c = stated, rows, variables, T, c
        n, size = len(c), len(variables)
        self._A = to_scipy(stated.A, n)
        P = stated.P if size == n else rows_times(stated.P, variables, T, size)
        q = significant_sum(0.0, to_scipy(T, size).T, stated.q + product(stated.P, c))
        limits = np.array([stated.row_lb, stated.row_ub])
        lower, upper = significant_sum(limits, self._A, -c).take(rows, axis=1)
        A = rows_times(stated.A, rows, T, size)
        self.reduced = Problem(P, q, A, lower, upper, stated.lb[variables], stated.ub[variables])

    def start(self, x: Vector | None, y: Vector | None) -> tuple[Vector | None, Vector | None]:
        return None if x is None else x[self.variables], None if y is None else self._y_forth(y)

    def _y_forth(self, y: Vector) -> Vector:
        return y[self.rows]

    def point(self, x: Vector) -> Vector:
        """What is on a bound to rounding is put on it."""
        T, lb, ub = self._T, self.stated.lb, self.stated.ub
        whole = product(T, x) + self._c
        blur = CANCELLED * product(T._replace(values=abs(T.values)), abs(x))
        blur[self.variables] = 0.0
        return np.where(whole <= lb + blur, lb, np.where(whole >= ub - blur, ub, whole))

    def ray(self, direction: Vector) -> Vector:
        """A certificate of unboundedness."""
        return significant_sum(0.0, to_scipy(self._T, len(direction)), direction)

    def multipliers(self, y: Vector, x: Vector | None) -> Vector:
        """Those of the given rows at the given x. Without x, a certificate of infeasibility."""
        whole = np.zeros(len(self.stated.row_lb))
        whole[self.rows] = y
        return whole

    def _forces(self, y: Vector, x: Vector | None) -> tuple[Vector, Vector]:
        """What the bounds must take up, and the size of its terms."""
        pull, terms = -(self._A.T @ y), abs(self._A).T @ abs(y)
        if x is None:
            return pull * (abs(pull) > CANCELLED * terms), terms
        P, q = to_scipy(self.stated.P, len(x)), self.stated.q
        return pull - (P @ x + q), terms + abs(P) @ abs(x) + abs(q)
