"""Points along a step, and their size."""

from padmm._kernels.arrays import Vector
from padmm._kernels.compiler.jit import exact_kernel
from padmm._kernels.compiler.lanes import plain_loops


@exact_kernel
def place(x: Vector, d: Vector, share: float, lb: Vector, ub: Vector, out: Vector) -> bool:
    """out = x + share * d in the box, and whether that differs from x.

    A step that was meant to reach a bound lands exactly on it.
    """
    plain_loops()
    moved = False
    for j in range(len(x)):
        step = share * d[j]
        inside = min(max(x[j] + step, lb[j]), ub[j])
        out[j] = lb[j] if step <= lb[j] - x[j] else ub[j] if step >= ub[j] - x[j] else inside
        moved |= out[j] != x[j]
    return moved


@exact_kernel
def largest(v: Vector) -> float:
    """The largest |v_j|, or NaN if there is one."""
    plain_loops()
    size = 0.0
    for j in range(len(v)):
        size = abs(v[j]) if abs(v[j]) > size or v[j] != v[j] else size
    return size
