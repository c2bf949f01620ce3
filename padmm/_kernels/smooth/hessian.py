"""The symmetry of a dense Hessian."""

from padmm._kernels.arrays import Vector
from padmm._kernels.compiler.jit import exact_kernel
from padmm._kernels.compiler.lanes import plain_loops

_ASYMMETRY = 1e-20  # squared, against the diagonal
_STRIP = 16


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
