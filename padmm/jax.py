"""A QP as a differentiable function in JAX. It needs the `jax` extra."""

from functools import partial
from typing import Any

import numpy as np

from padmm._api import layer
from padmm._data.options import parse_options
from padmm._data.warn import warn
from padmm._derive.face import Adjoint

try:
    import jax
    import jax.numpy as jnp
except ImportError as error:
    raise ImportError('padmm.jax needs JAX: pip install "padmm[jax]".') from error

__all__ = ["solve_qp"]


def solve_qp(
    P: Any,
    q: Any,
    A: Any = None,
    b: Any = None,
    *,
    row_lb: Any = None,
    row_ub: Any = None,
    lb: Any = None,
    ub: Any = None,
    x0: Any = None,
    y0: Any = None,
    **options: Any,
) -> jax.Array:
    """The x of `padmm.solve_qp`, for dense arrays whose leading batch axes broadcast.

    It works under `jit`, `vmap` and reverse-mode derivatives. The solve runs on the host, in double
    precision. A member that is not solved gives a warning, and NaN as its x and its derivatives.
    """
    parse_options(options)
    given = {"P": P, "q": q, "A": A, "b": b, "row_lb": row_lb, "row_ub": row_ub, "lb": lb, "ub": ub}
    given |= {"x0": x0, "y0": y0}
    arrays = [value for value in given.values() if isinstance(value, (jax.Array, np.ndarray))]
    if not jnp.issubdtype(dtype := jnp.result_type(float, *arrays), jnp.floating):
        raise TypeError(f"The data have dtype {dtype}: pass real numbers.")
    return _solve(layer.standard_form(given, partial(jnp.asarray, dtype=dtype)), options)


def _on_host(function: Any, shapes: Any, *arguments: Any) -> Any:
    """Under `vmap` the function gets one more batch axis on every argument."""

    def cast(*values: Any) -> Any:
        found = function(*jax.tree.map(np.asarray, values))
        return jax.tree.map(lambda part, shape: part.astype(shape.dtype), found, shapes)

    return jax.pure_callback(cast, shapes, *arguments, vmap_method="expand_dims")


def _forward(arrays: layer.Arrays, options: dict[str, Any]) -> tuple[jax.Array, Any]:
    def solve(data: layer.Arrays) -> layer.Solution:
        solution, report = layer.solve_members(data, options)
        if report:  # JAX leaves the effect of an exception in a callback undefined
            warn(f"{report} Its x is NaN.")
        return solution

    batch, (m, n), real = layer.batch_shape(arrays), arrays["A"].shape[-2:], arrays["q"].dtype
    kinds = [((n,), real), ((m,), real), ((n,), np.int8), ((m,), np.int8), ((), np.bool_)]
    shapes = layer.Solution._make(jax.ShapeDtypeStruct(batch + own, kind) for own, kind in kinds)
    solution = _on_host(solve, shapes, arrays)
    return jnp.where(solution.solved[..., None], solution.x, jnp.nan), (arrays, solution)


def _backward(_: dict[str, Any], kept: Any, gradient: jax.Array) -> tuple[layer.Arrays]:
    arrays, solution = kept
    x, y = (jax.ShapeDtypeStruct(part.shape, part.dtype) for part in solution[:2])
    P, A = arrays["P"], arrays["A"]
    adjoint = _on_host(layer.adjoint_of, Adjoint(x, x, y), P, A, solution, gradient)
    spoilt = ~solution.solved & (gradient != 0).any(axis=-1)  # a loss may leave such a member out

    def by(name: str, array: jax.Array) -> jax.Array:
        if (each := layer.derivative(name, adjoint, solution)) is None:
            return jnp.zeros_like(array)
        each = jnp.where(spoilt[(..., *[None] * (each.ndim - spoilt.ndim))], jnp.nan, each)
        return each.sum([k for k, size in enumerate(array.shape) if size == 1], keepdims=True)

    return ({name: by(name, array) for name, array in arrays.items()},)


@partial(jax.custom_vjp, nondiff_argnums=(1,))
def _solve(arrays: layer.Arrays, options: dict[str, Any]) -> jax.Array:
    return _forward(arrays, options)[0]


_solve.defvjp(_forward, _backward)
