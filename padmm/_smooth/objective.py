"""The caller's functions: each gets its own copy of x, and each answer is checked."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from padmm._data.matrices import is_operator, quadratic_term
from padmm._data.operators import Operator
from padmm._data.vectors import FLOAT, real_array, vector
from padmm._kernels.arrays import Flags, Vector
from padmm._kernels.problem.screening import first_not_finite
from padmm._primal.quasi_newton.step import Sample as Sample
from padmm._smooth.differences import Differences
from padmm._smooth.fence import Fence


class Escaping(Exception):
    """Carries the caller's StopIteration past our generators, which would swallow it."""


class Objective:
    """`njev` counts gradients; those of all the blocks together count as one.

    Outside the `fence`, f is inf and its gradient NaN, and the caller's functions are not asked.
    """

    def __init__(
        self,
        fun: Any,
        jac: Any,
        hess: Any,
        block_jac: Any,
        blocks: tuple[int, ...] | None,
        fixed: Flags,
        fence: Fence | None,
    ) -> None:
        self._joint = isinstance(jac, (bool, np.bool_)) and bool(jac)
        if not callable(fun):
            raise TypeError(f"fun is {fun!r}: pass a function of x.")
        if not (self._joint or callable(jac) or (jac is None and block_jac is not None)):
            raise TypeError(
                f"jac is {jac!r}: pass a function that returns the gradient, or True if fun "
                "returns (f, gradient). For finite differences, use padmm.scipy_method."
            )
        for name, given in (("hess", hess), ("block_jac", block_jac)):
            if not (given is None or callable(given)):
                raise TypeError(f"{name} is not a function: pass one, or None.")
        if block_jac is not None and blocks is None:
            raise ValueError("block_jac needs to know the blocks: pass blocks=[n1, n2, ...] too.")
        self._fun, self._jac, self._hess, self._block_jac = fun, jac, hess, block_jac
        self._blocks = blocks or ()
        self._fixed = fixed.nonzero()[0]
        self.has_hessian, self.by_differences = hess is not None, isinstance(jac, Differences)
        self.njev, self.fence = 0.0, fence
        if self.by_differences:
            jac.fence = fence
        self._kept: tuple[Vector | None, Any] = None, None  # the gradient that came with a value
        # Trial points may lie where f is undefined, which is no cause for a warning.
        errors = np.geterr()
        self._errors: Any = None
        if not {"ignore", "warn"}.issuperset(errors.values()):
            self._errors = {k: "ignore" if v == "warn" else v for k, v in errors.items()}

    def twin(self) -> "Objective":
        """The same functions with a count of their own, for use in another thread."""
        twin = copy.copy(self)
        twin.njev = 0.0
        if self.by_differences:
            twin._jac = copy.copy(self._jac)
        return twin

    def sharpened(self, at: Sample, way: Vector) -> Sample | None:
        """The sample again, if its differences prove too long for variables that move this far."""
        if self.by_differences and self._call(lambda x: self._jac.shorten(x, at.value, way), at.x):
            return self.sample_with(at.x, at.value)
        return None

    def _call(self, function: Callable[[Vector], Any], x: Vector) -> Any:
        try:
            if self._errors is None:
                return function(x.copy())
            with np.errstate(**self._errors):
                return function(x.copy())
        except StopIteration as stop:
            raise Escaping(stop) from None

    def admitted(self, x: Vector) -> Vector:
        """The nearest point at which f may be asked for, if there is one."""
        return x if self.fence is None else self.fence.entered(x)

    def value(self, x: Vector) -> float:
        if self.fence is not None and not self.fence.admits(x):
            return math.inf
        answer = self._call(self._fun, x)
        if self._joint:
            if not (isinstance(answer, (tuple, list)) and len(answer) == 2):
                raise TypeError(
                    f"fun returned {type(answer).__name__}: with jac=True, return (f, gradient)."
                )
            answer, self._kept = answer[0], (x, answer[1])
            self.njev += 1
        if isinstance(answer, float):
            return float(answer)
        if answer is None or isinstance(answer, tuple):
            raise TypeError(
                f"fun returned {'a tuple' if answer else None}: return one number, or return "
                "(f, gradient) and pass jac=True."
            )
        if (array := real_array("fun(x)", answer)).size != 1:
            raise ValueError(f"fun returned shape {array.shape}: return one number.")
        return array.item()

    def gradient(self, x: Vector) -> Vector:
        """A fixed variable needs no slope, and x log x has none when it is fixed at 0."""
        if self.fence is not None and not self.fence.admits(x):
            return np.full(len(x), math.nan)
        if self._joint:
            if self._kept[0] is not x:
                self.value(x)
            gradient = _gradient("fun(x)[1]", self._kept[1], len(x))
        elif self._jac is not None:
            self.njev += 1
            gradient = _gradient("jac(x)", self._call(self._jac, x), len(x))
        else:
            gradient = np.concatenate([self.block_gradient(x, k) for k in range(len(self._blocks))])
        if len(self._fixed):
            gradient[self._fixed[~np.isfinite(gradient[self._fixed])]] = 0.0
        return gradient

    @property
    def has_block_gradient(self) -> bool:
        return self._block_jac is not None

    def block_gradient(self, x: Vector, k: int) -> Vector:
        self.njev += 1 / len(self._blocks)
        answer = self._call(lambda x: self._block_jac(x, k), x)
        return _gradient(f"block_jac(x, {k})", answer, self._blocks[k])

    def sample(self, x: Vector) -> Sample | None:
        """None where f or its gradient is not finite."""
        return self.sample_with(x, self.value(x))

    def sample_with(self, x: Vector, value: float) -> Sample | None:
        """The same, where f is known already."""
        if not math.isfinite(value):
            return None
        gradient = self.gradient(x)
        return Sample(x, value, gradient) if first_not_finite(gradient) < 0 else None

    def hessian(self, x: Vector) -> Any:
        """Compressed rows or an Operator. None if it is not finite, as for x^1.5 at 0."""
        answer = self._call(self._hess, x)
        if answer is None:
            raise TypeError("hess returned None: return the full symmetric matrix.")
        try:
            H, size = quadratic_term(answer, "hess(x)")
        except ValueError:
            entries = answer.tocoo().data if sp.issparse(answer) else answer
            if is_operator(answer) or np.isfinite(real_array("hess(x)", entries)).all():
                raise
            return None
        if size != len(x):
            raise ValueError(f"hess(x) has shape {(size, size)}: return {(len(x), len(x))}.")
        return Operator("hess(x)", H) if is_operator(H) else H


def _gradient(name: str, answer: Any, size: int) -> Vector:
    if type(answer) is np.ndarray and answer.dtype is FLOAT and answer.shape == (size,):
        return answer.copy()
    if answer is None:
        raise TypeError(f"{name} is None: return the gradient.")
    if len(gradient := vector(name, answer, None)) != size:
        raise ValueError(
            f"{name} has length {len(gradient)}: return {size} entries, one for each variable."
        )
    return gradient
