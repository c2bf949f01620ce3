"""Solve NCVXQP5 of the CUTEst collection, from Gould's formulas: 10,000 variables, nonconvex."""

import numpy as np
import scipy.sparse as sp

import padmm


def three_a_row(rows: int, n: int, multiples: list[int], weights: list[float]) -> sp.csr_array:
    """Row i, counted from 1, has weights[k] in column multiples[k] * i, wrapped around."""
    columns = (np.outer(np.arange(1, rows + 1), multiples) - 1) % n
    entries = np.tile(weights, rows), (np.repeat(np.arange(rows), 3), columns.ravel())
    return sp.csr_array(entries, shape=(rows, n))


def solve(n: int = 10_000) -> padmm.Result:
    i, B = np.arange(1.0, n + 1), three_a_row(n, n, [1, 2, 3], [1, 1, 1])
    P = B.T @ sp.diags_array(np.where(i <= n / 2, i, -i)) @ B
    A = three_a_row(n // 4, n, [1, 4, 5], [1, 2, 3])
    return padmm.solve_qp(P, 0, A, b=6, lb=0.1, ub=10)


if __name__ == "__main__":
    solve(1000)  # the first call compiles, or loads what was compiled before
    result = solve()
    print(result)
    raise SystemExit(not result.success)
