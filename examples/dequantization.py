"""Restore an image from a few grey levels, with the gradient of f taken by JAX.

It needs the `jax` extra.
"""

import jax
import jax.numpy as jnp
import numpy as np

import padmm

LEVELS = 8


def photograph(side: int) -> tuple[np.ndarray, np.ndarray]:
    """Smooth shading behind a bright disc, and the lower end of each pixel's grey level."""
    u, v = np.meshgrid(*[np.linspace(-1, 1, side)] * 2)
    image = 0.35 + 0.3 * np.sin(2 * u + v) * np.cos(v) + 0.3 * (u * u + v * v < 0.2)
    return image, np.floor(image * LEVELS) / LEVELS


def roughness(image):
    """Nonconvex, so that a true edge costs little more than the step between two levels."""
    squares = (jnp.diff(image, axis=axis) ** 2 for axis in (0, 1))
    return sum(jnp.log1p(square / 0.2**2).sum() for square in squares)


def restore(floor: np.ndarray, brightness: float) -> padmm.Result:
    """Each pixel stays within its level, and the total brightness is known."""
    fun = jax.jit(jax.value_and_grad(lambda x: roughness(x.reshape(floor.shape))))
    lb, total = floor.ravel(), np.ones(floor.size)
    x0 = lb + 0.5 / LEVELS
    return padmm.minimize(fun, x0, jac=True, A=total, b=brightness, lb=lb, ub=lb + 1 / LEVELS)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)  # single precision would need a looser tol
    image, floor = photograph(300)
    result = restore(floor, image.sum())
    before, after = (np.std(x.ravel() - image.ravel()) for x in (floor, result.x))
    print(f"{result.status} in {result.njev} gradients: error {before:.4f} before, {after:.4f} now")
    raise SystemExit(not result.success)
