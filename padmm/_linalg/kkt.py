"""The matrix [P, A'; A, 0] of Newton's method, and the plan of its factorization."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from padmm._kernels.arrays import Csr, Model, Vector
from padmm._kernels.ldl.kkt import REFINEMENTS, assemble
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


class Plan:
    """The pattern of the matrix and its ordering, which depend only on those of P and A.

    Attributes:
        work: The price of one barrier iteration.
        bytes: The memory that the barrier step needs with it.
        borrower: The id of whatever has last filled the factor.
    """

    def __init__(self, matrix: Csr, analysis: Analysis) -> None:
        size = len(matrix.starts) - 1
        self.matrix, self.analysis, self.borrower = matrix, analysis, 0
        self.solve_work = analysis.solve_work + len(matrix.values) + 15.0 * size
        self.work = analysis.work + 4 * self.solve_work
        self.bytes = analysis.bytes + 8 * size * (50 + 2 * REFINEMENTS)

    @cached_property
    def factor(self) -> Factor:
        return new_factor(self.analysis)


def plan_kkt(model: Model, monitor: Monitor, most_work: float = math.inf) -> Plan | None:
    """None if one factorization would cost more than `most_work`. Raises LimitReached."""
    matrix = kkt_matrix(model.scaled.P, model.scaled.A, model.At).matrix
    analysis = analyse(matrix, monitor, most_work)
    return None if analysis is None else Plan(matrix, analysis)
