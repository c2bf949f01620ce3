"""Groups of strongly coupled neighbours, for the multigrid preconditioner."""

import numpy as np
from numpy.typing import NDArray

from padmm._kernels.arrays import Csr
from padmm._kernels.compiler.jit import kernel
from padmm._kernels.compiler.lanes import plain_loops

_STRONG = 0.25  # of a row's most negative entry


@kernel
def aggregate(M: Csr, label: NDArray[np.int64]) -> int:
    """Number the aggregates in `label`, which is -1 on entry. Returns how many there are.

    An unknown whose strong neighbours are all unclaimed founds one with them. Each of the rest
    then joins that of its strongest claimed neighbour.
    """
    plain_loops()
    count = 0
    for joining in range(2):
        for i in range(len(label)):
            if label[i] >= 0:
                continue
            strongest = claimed = 0.0
            for k in range(M.starts[i], M.starts[i + 1]):
                strongest, other = min(strongest, M.values[k]), label[M.columns[k]]
                if other >= 0 and M.values[k] < claimed:
                    claimed = M.values[k]
                    label[i] = other if joining else -1
            if not joining and claimed >= _STRONG * strongest:
                for k in range(M.starts[i], M.starts[i + 1]):
                    if M.values[k] < _STRONG * strongest:
                        label[M.columns[k]] = count
                label[i], count = count, count + 1
    return count
