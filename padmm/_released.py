"""The private modules that pickles from release 498a768 name, as aliases of today's.

Its `QP` also names `Problem` and `Csr` in `padmm._kernels.arrays`, so those keep their place and
their fields.
"""

import sys

from padmm._api import qp, solver
from padmm._data import result, steps

sys.modules.update(
    {"padmm._qp": qp, "padmm._solver": solver, "padmm._result": result, "padmm._steps": steps}
)
