"""What nested dissection would gain: the price of a factorization in METIS's order, and in ours.

python -m benchmarks.ordering    # needs pymetis
"""

import time
from unittest import mock

import pymetis
import scipy.sparse as sp

from benchmarks import applications
from padmm._data.matrices import from_scipy
from padmm._linalg import factorization

MESHES = {"obstacle": 400, "heating": 200, "obstacle_3d": 46, "heating_3d": 25}


def timed(function, *arguments, **keywords):
    start = time.process_time()
    return function(*arguments, **keywords), time.process_time() - start


def main() -> None:
    print("| problem | our price over METIS's | its time to order over ours |\n|---|--:|--:|")
    factorization.analyse(from_scipy(sp.eye_array(3, format="csr")))  # loads the kernels
    for name, size in MESHES.items():
        qp = getattr(applications, name)(size)
        P = abs(qp.P) + sp.eye(len(qp.q))
        K = sp.csr_array(sp.bmat([[P, qp.A.T], [qp.A, sp.eye(len(qp.l))]]))
        edges = sp.csr_array(sp.triu(K, 1) + sp.tril(K, -1))
        graph = pymetis.CSRAdjacency(edges.indptr, edges.indices)
        ours, our_time = timed(factorization.analyse, from_scipy(K))
        (nested, _), its_time = timed(pymetis.nested_dissection, adjacency=graph)

        def prescribe(pattern, dense, limits, order, nested=nested):
            order[: len(nested)] = nested
            return True, 0.0, 0.0

        with mock.patch.object(factorization, "_order", prescribe):
            theirs = factorization.analyse(from_scipy(K))
        print(f"| `{name}({size})` | {ours.work / theirs.work:.1f} | {its_time / our_time:.0f} |")


if __name__ == "__main__":
    main()
