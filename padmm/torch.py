"""A QP as a differentiable function in PyTorch. It needs the `torch` extra."""

from functools import reduce
from typing import Any

import numpy as np

from padmm._api import layer
from padmm._data.vectors import real_array
from padmm._derive.face import Adjoint

try:
    import torch
    from torch.autograd import forward_ad
    from torch.fx.experimental import proxy_tensor
except ImportError as error:
    raise ImportError('padmm.torch needs PyTorch: pip install "padmm[torch]".') from error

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
) -> torch.Tensor:
    """The x of `padmm.solve_qp`, for dense tensors whose leading batch axes broadcast.

    It has derivatives of any order in both modes, and works under `torch.func`. `torch.compile`
    breaks its graph here. The solve runs on the CPU in double precision, and x has the type and the
    device of the tensors.

    Raises:
        ValueError: If a member is not solved, naming it and its status.
    """
    given = {"P": P, "q": q, "A": A, "b": b, "row_lb": row_lb, "row_ub": row_ub, "lb": lb, "ub": ub}
    given |= {"x0": x0, "y0": y0}
    return _layer(given, options)


@torch.compiler.disable  # on solve_qp itself, torch.compile(solve_qp) would take it off
def _layer(given: layer.Arrays, options: dict[str, Any]) -> torch.Tensor:
    tensors: list[torch.Tensor] = []

    def convert(name: str, value: Any) -> torch.Tensor:
        if not _has_tensor(value):
            return torch.from_numpy(real_array(name, value))
        if not isinstance(value, torch.Tensor):
            return torch.stack([convert(name, part) for part in value])
        masked = torch.masked.is_masked_tensor(value)
        if masked or value.is_complex() or value.layout != torch.strided:
            raise TypeError(f"{name} is complex, masked or sparse: pass a dense, real tensor.")
        tensors.append(value)
        return value.cpu().double()

    data = layer.standard_form(given, convert)
    solution = _Solve.apply(list(data), options, *(array.detach() for array in data.values()))
    bounds, rows = solution[2:4]
    limits = torch.where(rows < 0, data["row_lb"], data["row_ub"])
    rhs = -data["q"], limits, torch.where(bounds < 0, data["lb"], data["ub"])
    x = _OnFace.apply(True, data["P"], data["A"], *solution, *rhs)[0]
    kinds = [tensor.dtype for tensor in tensors if tensor.is_floating_point()]
    dtype = reduce(torch.promote_types, kinds or [torch.get_default_dtype()])
    device = (tensors[0] if tensors else torch.empty(0)).device
    return x.to(device, dtype, copy=True)


def _has_tensor(value: Any) -> bool:
    nested = isinstance(value, (list, tuple))
    return any(map(_has_tensor, value)) if nested else isinstance(value, torch.Tensor)


def _to_numpy(tensors: Any) -> list[np.ndarray]:
    if getattr(proxy_tensor, "get_proxy_mode", lambda: None)() is not None:
        raise RuntimeError(
            "padmm.torch.solve_qp cannot be traced by torch.export or torch.func.linearize, which "
            "would record its answer as a constant: use torch.compile or torch.func.jvp."
        )
    return [tensor.numpy(force=True) for tensor in tensors]


class _Batched(torch.autograd.Function):
    @classmethod
    def vmap(cls, _: Any, axes: tuple, *arguments: Any) -> tuple[Any, int]:
        """The mapped axis is one more batch axis, in front."""
        moved = [
            a if not isinstance(a, torch.Tensor) else a[None] if k is None else a.movedim(k, 0)
            for a, k in zip(arguments, axes, strict=True)
        ]
        return cls.apply(*moved), 0


class _Solve(_Batched):
    """The `layer.Solution`, which has no derivatives."""

    @staticmethod
    def forward(names: list[str], options: dict[str, Any], *data: Any) -> tuple:
        arrays = dict(zip(names, _to_numpy(data), strict=True))
        solution, report = layer.solve_members(arrays, options)
        if report:
            raise ValueError(report)
        return tuple(torch.from_numpy(part.copy()) for part in solution)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple, output: tuple) -> None:
        pass


class _OnFace(_Batched):
    """`layer.solve_face`. If `known`, the answer is the solution itself, and z is not needed."""

    @staticmethod
    @torch.compiler.disable  # a compiled function may run the backward pass
    def forward(known: bool, *tensors: Any) -> tuple:
        P, A, *rest = _to_numpy(tensors)
        solution, rhs = layer.Solution._make(rest[:-3]), rest[-3:]
        if known:
            found = solution.x.copy(), solution.y.copy(), np.zeros_like(solution.x)
        else:
            found = layer.solve_face(P, A, solution, *rhs)
        return tuple(map(torch.from_numpy, found))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple, output: tuple) -> None:
        ctx.save_for_backward(*inputs[1:-3], *output[:2])
        ctx.save_for_forward(*inputs[1:-3], *output[:2])

    @staticmethod
    def backward(ctx: Any, *gradients: torch.Tensor) -> tuple:
        """Autograd itself sums over the members that share an argument."""
        *face, x, y = ctx.saved_tensors
        force, rows, bounds = _OnFace.apply(False, *face, *gradients)
        adjoint, (_, by_P, by_A, *_) = Adjoint(-force, bounds, rows), ctx.needs_input_grad
        matrices = adjoint.of_P(x) if by_P else None, adjoint.of_A(x, y) if by_A else None
        return None, *matrices, *[None] * len(layer.Solution._fields), force, rows, bounds

    @staticmethod
    def jvp(ctx: Any, _: None, dP: Any, dA: Any, *changes: Any) -> tuple:
        # PyTorch switches forward mode off here, so an outer jvp would silently find zeros.
        with forward_ad._set_fwd_grad_enabled(True):
            *face, x, y = (forward_ad.unpack_dual(saved).primal for saved in ctx.saved_tensors)
            return _OnFace.apply(False, *face, *layer.plus_products(changes[-3:], dP, dA, -x, -y))
