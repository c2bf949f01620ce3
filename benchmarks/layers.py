"""A forward and a backward pass through 256 QPs of 30 variables, beside qpax, in processor time.

python -m benchmarks.layers
"""

import importlib.util
import os

import jax
import jax.numpy as jnp
import numpy as np
import qpax

import padmm
from benchmarks.sensitivity import least_time

MEMBERS, VARIABLES, EQUATIONS, INEQUALITIES = 256, 30, 5, 30


def problems() -> tuple[np.ndarray, ...]:
    """P, q, and Ax = b and Gx <= h. Each member has its own."""
    rng, k, n = np.random.default_rng(0), MEMBERS, VARIABLES
    B, A, G = (rng.standard_normal((k, rows, n)) for rows in (n, EQUATIONS, INEQUALITIES))
    x = rng.standard_normal((k, n, 1))
    P, h = B @ B.swapaxes(1, 2) / n + 0.1 * np.eye(n), (G @ x)[..., 0] + rng.random(G.shape[:2])
    return P, rng.standard_normal((k, n)), A, (A @ x)[..., 0], G, h


def through(solve_qp, xp, P, q, A, b, G, h):
    row_lb, row_ub = xp.concatenate([b, xp.full_like(h, -np.inf)], 1), xp.concatenate([b, h], 1)
    return solve_qp(P, q, xp.concatenate([A, G], 1), row_lb=row_lb, row_ub=row_ub)


def in_jax(solve, data: tuple[np.ndarray, ...]):
    step = jax.jit(jax.grad(lambda data: (solve(*data) ** 2).sum()))
    data = tuple(map(jnp.asarray, data))
    return lambda: jax.block_until_ready(step(data))


def in_torch(data: tuple[np.ndarray, ...]):
    import torch

    torch.set_num_threads(1)
    data = tuple(torch.tensor(array, requires_grad=True) for array in data)
    return lambda: torch.autograd.grad(
        (through(padmm.torch.solve_qp, torch, *data) ** 2).sum(), data
    )


if __name__ == "__main__":
    if hasattr(os, "sched_setaffinity"):  # on two cores, JAX's LAPACK calls for qpax can deadlock
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    jax.config.update("jax_enable_x64", True)
    data = problems()
    steps = {
        "padmm.jax": in_jax(lambda *arrays: through(padmm.jax.solve_qp, jnp, *arrays), data),
        "qpax": in_jax(jax.vmap(qpax.solve_qp_primal), data),
    }
    if importlib.util.find_spec("torch"):
        steps["padmm.torch"] = in_torch(data)
    exact = np.asarray(steps["padmm.jax"]()[1])
    for name, step in steps.items():
        apart = np.median(np.linalg.norm(np.asarray(step()[1]) - exact, axis=1))
        apart /= np.median(np.linalg.norm(exact, axis=1))
        milliseconds = 1e3 * least_time(step, 2)
        print(f"{name:12} {milliseconds:6.1f} ms; its gradient by q differs by {apart:.0e}")
