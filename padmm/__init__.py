"""Minimise a smooth, possibly nonconvex function under linear constraints and bounds."""

import importlib as _importlib
from types import ModuleType as _Module

from padmm._batch import solve_many
from padmm._files import read, write
from padmm._minimize import minimize
from padmm._qp import QP, solve_qp
from padmm._result import Iterate, Result, Status
from padmm._scipy import scipy_method
from padmm._solver import Solver
from padmm._steps import Steps
from padmm._warmup import warmup

__version__ = "0.1.0"
__all__ = [
    "QP",
    "Iterate",
    "Result",
    "Solver",
    "Status",
    "Steps",
    "minimize",
    "read",
    "scipy_method",
    "solve_many",
    "solve_qp",
    "warmup",
    "write",
]


def __getattr__(name: str) -> _Module:
    """`padmm.cvxpy` needs an extra and is slow to import, so it loads on first use."""
    if name == "cvxpy":
        return _importlib.import_module("padmm.cvxpy")
    raise AttributeError(f"module 'padmm' has no attribute {name!r}")
