"""A QP as a differentiable function in PyTorch. It needs the `torch` extra."""

from functools import reduce
from typing import Any

import numpy as np

from padmm._api import layer
from padmm._data.vectors import real_array
from padmm._derive.face import Adjoint

try:
    import torch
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

    It has first derivatives by autograd. The solve runs on the CPU in double precision, and x has
    the type and the device of the tensors.

    Raises:
        ValueError: If a member is not solved, naming it and its status.
    """
    given = {"P": P, "q": q, "A": A, "b": b, "row_lb": row_lb, "row_ub": row_ub, "lb": lb, "ub": ub}
    given |= {"x0": x0, "y0": y0}
    tensors = [value for value in given.values() if isinstance(value, torch.Tensor)]
    if any(tensor.is_complex() or tensor.layout != torch.strided for tensor in tensors):
        raise TypeError("A tensor is complex or sparse: pass dense tensors of real numbers.")
    kinds = [tensor.dtype for tensor in tensors if tensor.is_floating_point()]
    dtype = reduce(torch.promote_types, kinds or [torch.get_default_dtype()])
    device = tensors[0].device if tensors else None

    def convert(value: Any) -> torch.Tensor:
        value = value if isinstance(value, torch.Tensor) else real_array("An argument", value)
        return torch.as_tensor(value, dtype=dtype, device=device)

    arrays = layer.standard_form(given, convert)
    return _Solve.apply(list(arrays), options, *arrays.values())


def _to_numpy(tensor: torch.Tensor) -> np.ndarray:
    return tensor.detach().cpu().double().numpy()


def _like(model: torch.Tensor, array: np.ndarray) -> torch.Tensor:
    return torch.tensor(array, dtype=model.dtype, device=model.device)


class _Solve(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, names: list[str], options: dict[str, Any], *tensors: Any) -> torch.Tensor:
        arrays = dict(zip(names, tensors, strict=True))
        data = {name: _to_numpy(tensor) for name, tensor in arrays.items()}
        ctx.names, (ctx.solution, report) = names, layer.solve_members(data, options)
        if report:
            raise ValueError(report)
        ctx.save_for_backward(arrays["P"], arrays["A"])
        return _like(arrays["q"], ctx.solution.x)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        """Autograd itself sums over the members that share an argument."""
        P, A = map(_to_numpy, ctx.saved_tensors)
        found = layer.adjoint_of(P, A, ctx.solution, _to_numpy(gradient))
        adjoint = Adjoint._make(_like(gradient, part) for part in found)
        solution = layer.Solution._make(_like(gradient, part) for part in ctx.solution)
        wanted = zip(ctx.names, ctx.needs_input_grad[2:], strict=True)
        return (
            None,
            None,
            *(layer.derivative(k, adjoint, solution) if w else None for k, w in wanted),
        )
