"""The matrix [P, A'; A, 0] of Newton's method, and the plan of its factorization."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from padmm._kernels.arrays import Csr, Model, Vector
from padmm._kernels.ldl.kkt import REFINEMENTS, System, assemble
from padmm._linalg.factorization import Analysis, Factor, analyse, new_factor
from padmm._run.monitor import Monitor


class Kkt(NamedTuple):
    matrix: Csr  # each row begins with its diagonal entry, which is left at zero
    diagonal: Vector  # P's, then zeros
    deficit: Vector  # what that lacks to be dominant


def kkt_matrix(P: Csr, A: Csr, At: Csr) -> Kkt:
    size = len(P.starts) + len(A.starts) - 2
    room = size + len(P.values) + 2 * len(A.values)
    K = Csr(np.empty(size + 1, np.uint64), np.empty(room, np.uint32), np.zeros(room))
    diagonal, deficit = np.empty((2, size))
    assemble(P, A, At, K, diagonal, deficit)
    used = K.starts[-1]
    return Kkt(Csr(K.starts, K.columns[:used], K.values[:used]), diagonal, deficit)


def new_system(matrix: Csr) -> System:
    size = len(matrix.starts) - 1
    diagonal, weight, residual = np.empty((3, size))
    return System(matrix, diagonal, weight, residual, np.empty(2 * REFINEMENTS * size))


class Plan:
    """A model's matrix with an ordering, which serves every model with the same patterns.

    The barrier and face steps borrow it in turn, and change only its diagonal.

    Attributes:
        work: The price of one barrier iteration.
        bytes: The memory that the barrier step needs with it.
        borrower: The id of whatever has last used the system and the factor.
    """

    def __init__(self, model: Model, kkt: Kkt, analysis: Analysis) -> None:
        matrix, self.diagonal, self.deficit = kkt
        size = len(matrix.starts) - 1
        self.model, self.matrix, self.analysis, self.borrower = model, matrix, analysis, 0
        self.solve_work = analysis.solve_work + len(matrix.values) + 15.0 * size
        self.work = analysis.work + 4 * self.solve_work
        self.bytes = analysis.bytes + 8 * size * (50 + 2 * REFINEMENTS)

    @cached_property
    def factor(self) -> Factor:
        return new_factor(self.analysis)

    @property
    def has_factor(self) -> bool:
        return "factor" in vars(self)

    @cached_property
    def system(self) -> System:
        return new_system(self.matrix)

    def load(self, model: Model) -> None:
        if model is not self.model:
            self.model, self.borrower = model, 0
            P, A = model.scaled.P, model.scaled.A
            assemble(P, A, model.At, self.matrix, self.diagonal, self.deficit)


def plan_kkt(model: Model, monitor: Monitor, most_work: float = math.inf) -> Plan | None:
    """None if one factorization would cost more than `most_work`. Raises LimitReached."""
    kkt = kkt_matrix(model.scaled.P, model.scaled.A, model.At)
    analysis = analyse(kkt.matrix, monitor, most_work)
    return None if analysis is None else Plan(model, kkt, analysis)
