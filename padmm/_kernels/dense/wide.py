"""Passes over a large dense P that stays where the caller has it."""

from padmm._kernels.arrays import Vector
from padmm._kernels.compiler.jit import kernel
from padmm._kernels.compiler.lanes import natural, plain_loops
from padmm._kernels.problem.residuals import Products

_TILE = 64  # a tile and its mirror image stay in the cache together


@kernel
def screen(P: Vector, roots: Vector, tops: Vector) -> int:
    """The nonzeros, or -1 unless P is finite and symmetric to rounding.

    `roots` are those of its diagonal. `tops` is zero on entry, and receives the largest absolute
    entry of each row.
    """
    plain_loops()
    n, count, good = len(P), 0, True
    for top in range(0, n, _TILE):
        for left in range(0, top + 1, _TILE):
            for row in range(top, min(top + _TILE, n)):
                i = natural(row)
                largest, blur = tops[i], 2e-15 * roots[i]
                for column in range(left, min(left + _TILE, row + 1)):
                    j = natural(column)
                    size = abs(P[i, j])
                    good &= abs(P[i, j] - P[j, i]) <= blur * roots[j]
                    largest, tops[j], count = (
                        max(largest, size),
                        max(tops[j], size),
                        count + (size > 0),
                    )
                tops[i] = largest
    return 2 * count if good else -1


@kernel
def add_products(P: Vector, x: Vector, out: Products) -> None:
    """Add the part of P to products that have only that of A."""
    total, size, terms = out.Px, out.column_size, out.column_terms
    for i in range(len(x)):
        row, factor = P[i], x[i]
        for j in range(len(x) if factor != 0.0 else 0):
            term = factor * row[j]
            total[j] += term
            terms[j] += abs(term)
            size[j] = abs(term) if abs(term) > size[j] else size[j]
