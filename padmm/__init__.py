"""Minimise a smooth, possibly nonconvex function under linear constraints and bounds."""

import importlib as _importlib
from types import ModuleType as _Module

from padmm import _released  # noqa: F401
from padmm._api.batch import solve_batch
from padmm._api.many import solve_many
from padmm._api.minimize import minimize
from padmm._api.qp import QP, solve_qp
from padmm._api.scipy_method import scipy_method
from padmm._api.sensitivity import Sensitivity, sensitivity
from padmm._api.solver import Solver
from padmm._api.warmup import warmup
from padmm._data.batch import Batch
from padmm._data.result import Iterate, Result, Status
from padmm._data.steps import Steps
from padmm._files import read, write
from padmm._fit.solve import solve_ls

__version__ = "0.3.0"
__all__ = [
    "QP",
    "Batch",
    "Iterate",
    "Result",
    "Sensitivity",
    "Solver",
    "Status",
    "Steps",
    "minimize",
    "read",
    "scipy_method",
    "sensitivity",
    "solve_batch",
    "solve_ls",
    "solve_many",
    "solve_qp",
    "warmup",
    "write",
]


def __getattr__(name: str) -> _Module:
    """These modules need an extra and are slow to import, so they load on first use."""
    if name in ("cvxpy", "dask", "jax", "torch"):
        return _importlib.import_module(f"padmm.{name}")
    raise AttributeError(f"module 'padmm' has no attribute {name!r}")
