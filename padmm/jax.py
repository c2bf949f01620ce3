"""A QP as a differentiable function in JAX. It needs the `jax` extra."""

from functools import partial
from typing import Any

import numpy as np

from padmm._api import layer
from padmm._data.options import parse_options
from padmm._data.vectors import real_array, refuse_masked
from padmm._data.warn import warn

try:
    import jax
    import jax.numpy as jnp
    from jax.custom_derivatives import SymbolicZero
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

    It works under `jit` and `vmap`, and has derivatives of any order in both modes. The solve runs
    on the host, in double precision. A member that is not solved gives a warning, and NaN as its x
    and its derivatives.
    """
    parse_options(options)
    given = {"P": P, "q": q, "A": A, "b": b, "row_lb": row_lb, "row_ub": row_ub, "lb": lb, "ub": ub}
    given |= {"x0": x0, "y0": y0}
    arrays = [value for value in given.values() if isinstance(value, (jax.Array, np.ndarray))]
    if not jnp.issubdtype(dtype := jnp.result_type(float, *arrays), jnp.floating):
        raise TypeError(f"The data have dtype {dtype}: pass real numbers.")
    data = {name: _packed(array) for name, array in layer.standard_form(given, _convert).items()}
    x, _ = _differentiable(data, solution := _solve(jax.lax.stop_gradient(data), options))
    return (x + jnp.where(solution.solved[..., None], 0.0, jnp.nan)).astype(dtype)


def _convert(name: str, value: Any) -> Any:
    """A constant stays with NumPy, since JAX may have no double precision."""
    if not any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(value)):
        is_half = getattr(value, "dtype", None) == jnp.bfloat16  # which NumPy does not know as real
        return real_array(name, value.astype(float) if is_half else value)
    refuse_masked(name, value)
    if jnp.iscomplexobj(value := jnp.asarray(value)):
        raise TypeError(f"{name} is complex: pass real numbers.")
    return value.astype(jnp.result_type(float))


def _packed(array: Any) -> Any:
    """A constant goes to the host as pairs of integers, which JAX does not round."""
    return array if isinstance(array, jax.Array) else np.ascontiguousarray(array).view(np.uint32)


def _unpacked(array: Any) -> np.ndarray:
    array = np.asarray(array)
    return np.ascontiguousarray(array).view(float) if array.dtype == np.uint32 else array


def _on_host(function: Any, shapes: Any, *arguments: Any) -> Any:
    """Under `vmap` the function gets one more batch axis on every argument."""

    def cast(*values: Any) -> Any:
        found = function(*jax.tree.map(_unpacked, values))
        return jax.tree.map(lambda part, shape: part.astype(shape.dtype), found, shapes)

    return jax.pure_callback(cast, shapes, *arguments, vmap_method="expand_dims")


def _solve(data: layer.Arrays, options: dict[str, Any]) -> layer.Solution:
    def solve(arrays: layer.Arrays) -> layer.Solution:
        solution, report = layer.solve_members(arrays, options)
        if report:  # JAX leaves the effect of an exception in a callback undefined
            warn(f"{report} Its x is NaN.")
        return solution

    batch, (m, n), real = layer.batch_shape(data), data["A"].shape[-2:], jnp.result_type(float)
    n //= 2 if data["A"].dtype == np.uint32 else 1
    kinds = [((n,), real), ((m,), real), ((n,), np.int8), ((m,), np.int8), ((), np.bool_)]
    shapes = layer.Solution._make(jax.ShapeDtypeStruct(batch + own, kind) for own, kind in kinds)
    return _on_host(solve, shapes, data)


@jax.custom_jvp
def _differentiable(data: layer.Arrays, solution: layer.Solution) -> tuple[Any, Any]:
    """x and y, as functions of the data."""
    return solution.x, solution.y


@partial(_differentiable.defjvp, symbolic_zeros=True)
def _moved(primals: tuple, tangents: tuple) -> tuple[Any, Any]:
    (data, solution), (x, y) = primals, _differentiable(*primals)
    changes = {name: d for name, d in tangents[0].items() if not isinstance(d, SymbolicZero)}
    changes = {name: d for name, d in changes.items() if d.dtype != jax.dtypes.float0}
    failed = ~solution.solved[..., None]

    def of_limits(prefix: str, active: Any) -> Any:
        lower = jnp.where(failed | (active < 0), changes.get(f"{prefix}lb", 0.0), 0.0)
        return lower + jnp.where(failed | (active > 0), changes.get(f"{prefix}ub", 0.0), 0.0)

    force = jnp.broadcast_to(-changes.get("q", 0.0), x.shape)
    rhs = force, of_limits("row_", solution.active_rows), of_limits("", solution.active_bounds)
    rhs = layer.plus_products(rhs, changes.get("P"), changes.get("A"), -x, -y)
    moves = _solve_face(data["P"], data["A"], solution, jnp.concatenate(rhs, -1).astype(x.dtype))
    return (x, y), _parts(moves, solution)[:2]


def _parts(joined: Any, solution: layer.Solution) -> tuple[Any, Any, Any]:
    n = solution.x.shape[-1]
    return joined[..., :n], joined[..., n:-n], joined[..., -n:]


def _solve_joined(P: Any, A: Any, solution: layer.Solution, rhs: Any) -> np.ndarray:
    return np.concatenate(layer.solve_face(P, A, solution, *_parts(rhs, solution)), -1)


def _solve_face(P: Any, A: Any, solution: layer.Solution, rhs: jax.Array) -> jax.Array:
    """On joined vectors, since JAX transposes a solve only if each part of rhs is a tangent."""

    def times(point: jax.Array) -> jax.Array:
        """JAX uses only its derivative by P and A, so K's constant terms are left out."""
        own_P, own_A = (None if M.dtype == np.uint32 else jnp.nan_to_num(M) for M in (P, A))
        nothing, (x, y, _) = _parts(0 * point, solution), _parts(point, solution)
        return jnp.concatenate(layer.plus_products(nothing, own_P, own_A, x, y), -1)

    def solve(_: Any, rhs: jax.Array, transposed: bool = False) -> jax.Array:
        spoilt = ~solution.solved[..., None]
        if transposed:  # a loss may leave such a member out
            spoilt &= (rhs != 0).any(axis=-1, keepdims=True)
        shape = jax.ShapeDtypeStruct(rhs.shape, rhs.dtype)
        return jnp.where(spoilt, jnp.nan, _on_host(_solve_joined, shape, P, A, solution, rhs))

    return jax.lax.custom_linear_solve(times, rhs, solve, partial(solve, transposed=True))
