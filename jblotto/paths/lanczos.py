"""The top eigenvector of Q on the span of the paths, in memory that follows the edges."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jblotto.graphs.base import Graph


def top_eigenvector(graph: Graph, per_edge: ArrayLike, per_node: ArrayLike) -> NDArray[np.float32]:
    """Return the unit flow f that maximises Σ per_edge · f² - Σ per_node · (f out of the node)².

    It is NaN if the weights are not finite or the iteration does not converge.
    """
    from scipy import sparse
    from scipy.sparse import linalg

    edges, nodes = np.asarray(per_edge, float), np.asarray(per_node, float)[graph.interior]
    failure = np.full(graph.num_edges, np.nan, np.float32)
    if not np.isfinite(edges).all():
        return failure

    def incidence(ends: np.ndarray) -> sparse.csr_array:
        cells = (ends, np.arange(graph.num_edges))
        return sparse.csr_array((1.0 * graph.live, cells), (graph.num_nodes, graph.num_edges))[
            graph.interior
        ]

    leaving = incidence(graph.tails)
    balance = incidence(graph.heads) - leaving
    laplacian = sparse.csc_array(balance @ balance.T)
    solve = linalg.splu(laplacian, permc_spec="MMD_AT_PLUS_A").solve if len(nodes) else np.asarray

    def project(flow: np.ndarray) -> np.ndarray:
        return graph.live * flow - balance.T @ solve(balance @ flow)

    def times(vector: np.ndarray) -> np.ndarray:
        flow = project(vector)
        return project(edges * flow - leaving.T @ (nodes * (leaving @ flow)))

    operator = linalg.LinearOperator((graph.num_edges,) * 2, matvec=times, dtype=float)
    start = project(np.random.default_rng(0).normal(size=graph.num_edges))
    try:
        vectors = linalg.eigsh(operator, k=1, which="LA", v0=start, ncv=40, tol=1e-5, maxiter=300)[
            1
        ]
    except linalg.ArpackError:
        return failure
    return np.asarray(vectors[:, 0], np.float32)
