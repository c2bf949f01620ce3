"""Find a clique hidden in a random graph, through the Motzkin-Straus QP."""

import numpy as np

import padmm


def planted_graph(n: int, size: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """The adjacency matrix of a graph with half of all edges, and the members of its clique."""
    rng = np.random.default_rng(seed)
    edges, members = rng.random((n, n)) < 0.5, np.sort(rng.choice(n, size, replace=False))
    edges[np.ix_(members, members)] = True
    upper = np.triu(edges, 1)
    return (upper | upper.T).astype(float), members


def largest_clique(adjacency: np.ndarray) -> tuple[np.ndarray, padmm.Result]:
    """Maximise x'(G + I/2)x on the simplex.

    With the I/2, every local maximum is uniform on a maximal clique. For k members its value is
    1 - 1/(2k).
    """
    n = len(adjacency)
    result = padmm.solve_qp(-2 * adjacency - np.eye(n), 0, np.ones(n), 1, lb=0, starts=10)
    return np.flatnonzero(result.x > 0.5 * result.x.max()), result


if __name__ == "__main__":
    graph, planted = planted_graph(1000, 50)
    found, result = largest_clique(graph)
    print(f"{result.status}: a clique of {len(found)}, and {len(planted)} were planted")
    raise SystemExit(not np.array_equal(found, planted))
