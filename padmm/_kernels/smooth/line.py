"""Points along a step, and what their gradients say."""

from padmm._kernels.arrays import Vector
from padmm._kernels.compiler.jit import exact_kernel
from padmm._kernels.compiler.lanes import plain_loops

ARMIJO, WOLFE = 1e-4, 0.9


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
def compare(x0: Vector, g0: Vector, x1: Vector, g1: Vector, d: Vector) -> tuple[float, float]:
    """The slope g1'd, and f(x1) - f(x0) - g0'(x1 - x0) by the trapezoid rule.

    Neither is finite unless g1 is.
    """
    plain_loops()
    slope = bend = 0.0
    for j in range(len(d)):
        slope += g1[j] * d[j]
        bend += (g1[j] - g0[j]) * (x1[j] - x0[j])
    return slope, 0.5 * bend


@exact_kernel
def largest(v: Vector) -> float:
    """The largest |v_j|, or NaN if there is one."""
    plain_loops()
    size = 0.0
    for j in range(len(v)):
        size = abs(v[j]) if abs(v[j]) > size or v[j] != v[j] else size
    return size
