"""One iteration of Paige and Saunders' MINRES, for a symmetric matrix of any inertia."""

from typing import NamedTuple

import numpy as np

from padmm._kernels.arrays import State, Vector, dot
from padmm._kernels.compiler.jit import kernel

_STATE = np.dtype([(name, float) for name in ("beta", "eta", "cos", "sin", "old_cos", "old_sin")])


class Minres(NamedTuple):
    """|state.eta| is the norm of the residual."""

    solution: Vector
    basis: Vector  # the latest Lanczos vector
    old_basis: Vector
    direction: Vector
    old_direction: Vector
    state: State


def new_minres(rhs: Vector, norm: float) -> Minres:
    solution, old_basis, direction, old_direction = np.zeros((4, len(rhs)))
    state = np.array([(0.0, norm, 1.0, 0.0, 1.0, 0.0)], _STATE)
    return Minres(solution, rhs / norm, old_basis, direction, old_direction, state)


@kernel
def iterate(run: Minres, image: Vector) -> float:
    """`image` is the matrix times `basis`, and is overwritten. Returns the residual's norm."""
    now, basis, old_basis = run.state[0], run.basis, run.old_basis
    alpha, beta, squares = dot(basis, image), now.beta, 0.0
    for k in range(len(image)):
        image[k] -= alpha * basis[k] + beta * old_basis[k]
        squares += image[k] * image[k]
    # The last two rotations act on the tridiagonal matrix's new column, and a third ends it.
    far, near = now.old_sin * beta, now.sin * alpha + now.old_cos * now.cos * beta
    diagonal = now.cos * alpha - now.old_cos * now.sin * beta
    now.beta, inverse = np.sqrt(squares), 1.0 / np.sqrt(diagonal * diagonal + squares)
    now.old_cos, now.old_sin = now.cos, now.sin
    now.cos, now.sin = diagonal * inverse, now.beta * inverse
    length, shrink = now.cos * now.eta, 1.0 / max(now.beta, 1e-300)
    for k in range(len(image)):
        direction = (basis[k] - far * run.old_direction[k] - near * run.direction[k]) * inverse
        run.old_direction[k], run.direction[k] = run.direction[k], direction
        run.solution[k] += length * direction
        old_basis[k], basis[k] = basis[k], image[k] * shrink
    now.eta *= -now.sin
    return abs(now.eta)
