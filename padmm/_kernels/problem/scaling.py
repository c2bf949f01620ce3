"""Equilibration: the scaled copy of a problem that the primal steps work on."""

import numpy as np

from padmm._kernels.arrays import Csr, Model, Problem, Vector, clip, copy, fill
from padmm._kernels.compiler.jit import inner, kernel
from padmm._kernels.compiler.lanes import plain_loops
from padmm._kernels.problem.units import tallied, typical
from padmm._kernels.sparse import transpose

_PASSES = 6
_REMOTE = 1e3
_WIDEST = 1e8  # a column is stretched by at most this factor


@inner
def _limit_stretch(P: Csr, widest: Vector) -> None:
    """A column with tiny entries in A may be stretched only until it stands out in P."""
    plain_loops()
    logs, count = 0.0, 0
    for j in range(len(widest)):
        widest[j] = 0.0
        for k in range(P.starts[j], P.starts[j + 1]):
            widest[j] = max(widest[j], abs(P.values[k]))
        if widest[j] > 0.0:
            logs, count = logs + np.log(widest[j]), count + 1
    typical = np.exp(logs / max(count, 1))
    for j in range(len(widest)):
        widest[j] = clip(np.sqrt(typical / widest[j]), 1.0, _WIDEST)


@inner
def _equilibrate(
    A: Csr, widest: Vector, row_scale: Vector, column_scale: Vector, largest: Vector
) -> None:
    """Ruiz's method: bring the largest entry of each column towards 1, then normalise the rows.

    Rows are normalised first in each pass, so the result does not depend on how they came.
    """
    plain_loops()
    for sweep in range(_PASSES + 1):
        fill(largest, 0.0)
        for i in range(len(row_scale)):
            top, squares = 0.0, 0.0
            for k in range(A.starts[i], A.starts[i + 1]):
                top = max(top, abs(A.values[k]) * column_scale[A.columns[k]])
            inverse = 1.0 / max(top, 1e-300)
            for k in range(A.starts[i], A.starts[i + 1]):
                size = abs(A.values[k]) * column_scale[A.columns[k]] * inverse
                largest[A.columns[k]] = max(largest[A.columns[k]], size)
                squares += size * size
            row_scale[i] = inverse / np.sqrt(squares) if squares > 0.0 else 1.0
        balanced = True
        for j in range(len(largest)):
            balanced &= largest[j] == 0.0 or largest[j] > 0.3 or column_scale[j] >= widest[j]
        if balanced or sweep == _PASSES:
            return
        for j in range(len(largest)):
            if largest[j] > 0.0:
                column_scale[j] = min(column_scale[j] / np.sqrt(largest[j]), widest[j])


@inner
def _scale_matrix(M: Csr, factor: float, left: Vector, right: Vector, out: Csr) -> float:
    """out = factor * diag(left) M diag(right). Returns the sum of its absolute entries."""
    total = 0.0
    for i in range(len(left)):
        for k in range(M.starts[i], M.starts[i + 1]):
            out.values[k] = factor * M.values[k] * (left[i] * right[M.columns[k]])
            total += abs(out.values[k])
    return total


@inner
def _remoteness(given: Problem, columns: Vector, rows: Vector) -> float:
    """1, unless the limits keep x far from the origin. Over that distance P alone makes a slope."""
    plain_loops()
    distances = (0.0, 0.0)
    for j in range(len(columns)):
        distances = tallied(distances, abs(clip(0.0, given.lb[j], given.ub[j])) / columns[j])
    for i in range(len(rows)):
        distances = tallied(distances, abs(clip(0.0, given.row_lb[i], given.row_ub[i])) * rows[i])
    return max(typical(distances) / _REMOTE, 1.0)


@kernel
def scale_vectors(model: Model) -> None:
    """Bring q and the limits of the scaled problem up to date with the given ones."""
    given, scaled = model.given, model.scaled
    for j in range(len(given.q)):
        scale = model.column_scale[j]
        scaled.q[j] = given.q[j] * scale * model.cost_scale
        scaled.lb[j], scaled.ub[j] = given.lb[j] / scale, given.ub[j] / scale
    for i in range(len(given.row_lb)):
        scale = model.row_scale[i]
        scaled.row_lb[i], scaled.row_ub[i] = given.row_lb[i] * scale, given.row_ub[i] * scale


@kernel
def unscale(model: Model, x: Vector, y: Vector, given_x: Vector, given_y: Vector) -> None:
    """A scaled iterate in the caller's units. A coordinate on a bound lands exactly on it."""
    given, scaled = model.given, model.scaled
    for j in range(len(x)):
        value = clip(x[j] * model.column_scale[j], given.lb[j], given.ub[j])
        value = given.lb[j] if x[j] <= scaled.lb[j] else value
        given_x[j] = given.ub[j] if x[j] >= scaled.ub[j] else value
    for i in range(len(y)):
        given_y[i] = y[i] * model.row_scale[i] / model.cost_scale


@kernel
def _scale_matrices(
    given: Problem, scaled: Problem, columns: Vector, rows: Vector, stretch: bool
) -> float:
    """`columns` holds the first scales on entry, and unless asked to `stretch` the final ones."""
    copy(columns, scaled.lb)  # the scaled vectors serve as workspace
    if stretch:
        _limit_stretch(given.P, scaled.lb)
    _equilibrate(given.A, scaled.lb, rows, columns, scaled.q)
    _scale_matrix(given.A, 1.0, rows, columns, scaled.A)
    curvature = _scale_matrix(given.P, 1.0, columns, columns, scaled.P)
    slope = 0.0
    for j in range(len(columns)):
        slope += abs(given.q[j]) * columns[j]
    # The mean absolute row sum of P becomes 1, unless q dwarfs it.
    size = max(curvature, 0.1 * slope / _remoteness(given, columns, rows)) / len(columns)
    cost_scale = 1.0 / size if 1e-300 < size < 1e300 else 1.0
    for k in range(len(scaled.P.values)):
        scaled.P.values[k] *= cost_scale
    return cost_scale


def scale(given: Problem, columns: Vector | None = None) -> Model:
    """The scaled copy shares its index arrays with `given`. `columns` prescribes their scales."""
    n, m = len(given.q), len(given.row_lb)
    P = Csr(given.P.starts, given.P.columns, np.empty(len(given.P.values)))
    A = Csr(given.A.starts, given.A.columns, np.empty(len(given.A.values)))
    scaled = Problem(P, np.empty(n), A, np.empty(m), np.empty(m), np.empty(n), np.empty(n))
    column_scale, row_scale = np.ones(n) if columns is None else columns.copy(), np.empty(m)
    cost_scale = _scale_matrices(given, scaled, column_scale, row_scale, columns is None)
    model = Model(given, scaled, transpose(A, n), column_scale, row_scale, cost_scale)
    scale_vectors(model)
    return model
