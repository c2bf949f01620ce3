"""A Hessian's symmetry, and the sizes of its differences, its terms and its shift."""

from padmm._kernels.arrays import Flags, Vector
from padmm._kernels.compiler.jit import exact_kernel
from padmm._kernels.compiler.lanes import plain_loops
from padmm._kernels.smooth.progress import HIGHEST, LOWEST

DIFFERENCE = 1e-6  # of a variable's size
_SUSPECT = 1e-3  # of a variable's way: a longer move may be far from linear
_FAINT = 1e-9  # of the steepest slopes: a smaller change may be mostly rounding
_ASYMMETRY = 1e-20  # squared, against the diagonal
_STRIP = 16


@exact_kernel
def size_variables(
    track: Vector, x: Vector, lb: Vector, ub: Vector, moves: Vector, suspect: Flags, sizes: Vector
) -> None:
    """The customary move for a difference, whether the track speaks against it, and the size whose
    rounding a variable has: near zero that comes from its way there, unless a bound is nearer."""
    plain_loops()
    for j in range(len(x)):
        way = min(track[HIGHEST, j] - track[LOWEST, j], x[j] - lb[j], ub[j] - x[j])
        moves[j] = DIFFERENCE * min(1.0 + abs(x[j]), ub[j] - lb[j])
        suspect[j] = moves[j] > _SUSPECT * way
        sizes[j] = abs(x[j]) + 0.01 * min(way, 1.0)


@exact_kernel
def divide_changes(block: Vector, g: Vector, moves: Vector, steepest: Vector, faint: Flags) -> None:
    """Turn rows of gradients into difference quotients, and mark those that are all but g."""
    plain_loops()
    for k in range(len(block)):
        faint[k] = True
        for j in range(len(g)):
            change = block[k, j] - g[j]
            block[k, j] = change / moves[k]
            faint[k] &= abs(change) < _FAINT * steepest[j]


@exact_kernel
def weigh(weight: Vector, x: Vector, g: Vector, damping: float, shift: Vector) -> None:
    """Turn a Hessian's diagonal into positive weights, and fill the shift that it gets.

    A variable without curvature gets a little, as if its minimum lay far away.
    """
    plain_loops()
    steepest = stiffest = 0.0
    for j in range(len(x)):
        steepest = max(steepest, abs(g[j]) / (1.0 + abs(x[j])))
        stiffest = max(stiffest, abs(weight[j]))
    usual = 1e-2 * steepest if steepest > 0.0 else 1e-8 * stiffest if stiffest > 0.0 else 1.0
    for j in range(len(x)):
        own = abs(weight[j])
        size = max(own, 1e-2 * abs(g[j]) / (1.0 + abs(x[j])))
        weight[j] = size if size > 0.0 else usual
        shift[j] = max(1e-6 * weight[j] - own, 0.0) + damping * weight[j]


@exact_kernel
def symmetrize(H: Vector, out: Vector) -> bool:
    """out = (H + H')/2, and whether H is finite and plainly symmetric. Strips stay in the cache.

    With H itself for `out`, the answer means nothing.
    """
    plain_loops()
    n, sound = len(H), True
    for strip in range(1 + n // _STRIP):
        left = strip * _STRIP
        for i in range(left, n):
            own = _ASYMMETRY * abs(H[i, i])
            for j in range(left, min(left + _STRIP, i + 1)):
                mean = out[i, j] = out[j, i] = 0.5 * (H[i, j] + H[j, i])
                sound &= (H[i, j] - mean) ** 2 <= own * abs(H[j, j])
    return sound
