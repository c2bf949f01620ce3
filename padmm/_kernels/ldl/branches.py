"""Two passes over a tree whose nodes come before their parents. The last node is above all."""

from padmm._kernels.arrays import Indices, Vector
from padmm._kernels.compiler.jit import kernel
from padmm._kernels.compiler.lanes import plain_loops


@kernel
def sum_subtrees(parent: Indices, weight: Vector) -> None:
    plain_loops()
    for s in range(len(parent)):
        weight[parent[s]] += weight[s]


@kernel
def inherit(parent: Indices, label: Indices, unknown: int) -> None:
    plain_loops()
    for s in range(len(parent) - 1, -1, -1):
        if label[s] == unknown:
            label[s] = label[parent[s]]
