"""How well a chain explores: its smallest nonzero eigenvalue λ* and its largest leverage g.

Both come from Q, the closed-form generalised inverse of the co-occurrence matrix. Working with
the inverse keeps full relative precision in a tiny λ*, and needs no threshold for "zero".
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Scalar, ScalarLike

from jblotto.graphs.base import Graph
from jblotto.graphs.semirings import LOG
from jblotto.native.compiling import run_briefly
from jblotto.paths.functions import log_partition, per_edge
from jblotto.paths.shortest import longest_length, to_sink
from jblotto.tracing import meshes
from jblotto.tracing.precision import matmul

MOST_EDGES_FOR_DENSE = 1_300


class _Inverse(NamedTuple):
    """Q times the least marginal, so that it cannot overflow."""

    per_edge: Float[Array, " edges"]  # least / x_e, and 0 on edges that no path uses.
    per_node: Float[Array, " nodes"]  # least / x_v, and 0 at the two ends.
    log_least: Array


def scaled_inverse(graph: Graph, log_weights: ArrayLike) -> _Inverse:
    """Return the coefficients of Q, for the chain with these log-weights."""
    flat = per_edge(graph, "log_weights", log_weights)
    weights = graph.masked(graph.pack(flat), -jnp.inf)
    before = graph.unpack_nodes(
        graph.forward(weights, graph.only_at("source", 0, -jnp.inf, weights), LOG)
    )
    after = graph.unpack_nodes(to_sink(graph, weights, LOG))
    edges = jnp.where(
        graph.live, before[graph.tails] + flat + after[graph.heads] - after[0], jnp.inf
    )
    interior = np.isin(np.arange(graph.num_nodes), graph.interior)
    nodes = jnp.where(interior, before + after - after[0], jnp.inf)
    least = lax.stop_gradient(edges.min())

    def scaled(logs: Array) -> Array:
        # An edge of weight 0 makes the least -inf. Then λ* is 0 and g is inf, whatever is here.
        return jnp.exp(jnp.where(logs == -jnp.inf, 0, least - logs))

    return _Inverse(scaled(edges), scaled(nodes), least)


def _eigenvalues(graph: Graph, inverse: _Inverse) -> Array:
    """Return the eigenvalues of BᵀQB, ascending, for an orthonormal basis B of the paths."""
    leaving = np.zeros((graph.num_nodes, graph.rank))
    np.add.at(leaving, graph.tails, graph.basis)
    rows = jnp.asarray(np.concatenate([graph.basis, leaving]), inverse.per_edge.dtype)
    signed = jnp.concatenate([inverse.per_edge, -inverse.per_node])
    return jnp.linalg.eigvalsh(matmul(rows.T * signed, rows))


def _largest_eigenvalue_by_lanczos(graph: Graph, inverse: _Inverse) -> Array:
    """Find the eigenvector on the host. Its Rayleigh quotient has the eigenvalue's gradient.

    The callback trades in float32, since its thread may lie outside a float64 scope.
    """
    from jblotto.paths.lanczos import top_eigenvector  # SciPy's solvers are slow to import.

    coefficients = inverse.per_edge.astype(jnp.float32), inverse.per_node.astype(jnp.float32)
    vector = jax.pure_callback(
        partial(top_eigenvector, graph),
        jax.ShapeDtypeStruct(inverse.per_edge.shape, jnp.float32),
        *lax.stop_gradient(coefficients),
        vmap_method="sequential",
    ).astype(inverse.per_edge.dtype)
    leaving = jax.ops.segment_sum(vector, graph.tails, graph.num_nodes)
    quadratic = matmul(inverse.per_edge, vector**2) - matmul(inverse.per_node, leaving**2)
    return quadratic / matmul(vector, vector)


@jax.jit
@meshes.with_auto_axes
def smallest_eigenvalue(graph: Graph, log_weights: Float[ArrayLike, " edges"]) -> Scalar:
    """Return λ*, the smallest eigenvalue of the co-occurrence matrix on the span of the paths.

    The paper's regret bound falls as λ* of the exploration rises. Past 1,300 edges no dense
    matrix is formed: Lanczos iteration runs on the host, and is good to at least five digits.

    Args:
        graph: A graph from `blotto_graph` or `dag`.
        log_weights: The (E,) logarithms of the edges' weights. -inf removes an edge.

    Returns:
        A scalar. It is 0 if an edge is removed, and NaN if Lanczos iteration does not converge.

    >>> import jblotto as jb
    >>> graph = jb.blotto_graph(troops=3, battlefields=6)
    >>> print(f"{smallest_eigenvalue(graph, jnp.zeros(48)):.5f}")
    0.02215
    """
    inverse = scaled_inverse(graph, log_weights)
    if graph.num_edges > MOST_EDGES_FOR_DENSE:
        return jnp.exp(inverse.log_least) / _largest_eigenvalue_by_lanczos(graph, inverse)
    return jnp.exp(inverse.log_least) / _eigenvalues(graph, inverse)[-1]


def smallest_eigenvalue_on_host(graph: Graph, log_weights: ArrayLike) -> float:
    """Return λ* by Lanczos iteration, outside `jit`. That is twice as quick, and heeds Ctrl-C."""
    from jblotto.paths.lanczos import top_ritz_pair

    inverse = jax.device_get(run_briefly(scaled_inverse, graph, log_weights))
    largest, _ = top_ritz_pair(graph, inverse.per_edge, inverse.per_node)
    return float(np.exp(inverse.log_least) / largest)


@jax.jit
@meshes.with_auto_axes
def smoothed_eigenvalue(
    graph: Graph, log_weights: Float[ArrayLike, " edges"], sharpness: ScalarLike
) -> Scalar:
    """Return a smooth lower bound on λ*, which suits gradient ascent.

    It is (Σ λ_i^-β)^(-1/β) over the nonzero eigenvalues of the co-occurrence matrix. Unlike λ*,
    it is smooth where eigenvalues coincide, as about half of them do at the optimum.

    Args:
        graph: A graph from `blotto_graph` or `dag`.
        log_weights: The (E,) logarithms of the edges' weights. -inf removes an edge.
        sharpness: β, a positive number. A larger one follows λ* more closely.

    Returns:
        A scalar between λ* · rank^(-1/β) and λ*.

    >>> import jblotto as jb
    >>> graph = jb.blotto_graph(troops=3, battlefields=6)
    >>> print(f"{smoothed_eigenvalue(graph, jnp.zeros(48), 1000.0):.4f}")
    0.0221
    """
    inverse = scaled_inverse(graph, log_weights)
    eigenvalues = _eigenvalues(graph, inverse)
    # Rounding can take the smallest, which weigh nothing here, below zero.
    logs = jnp.log(jnp.maximum(eigenvalues, jnp.finfo(eigenvalues.dtype).eps * eigenvalues[-1]))
    return jnp.exp(inverse.log_least - jax.nn.logsumexp(sharpness * logs) / sharpness)


def _leverage_costs(graph: Graph, log_weights: ArrayLike) -> tuple[Array, Array]:
    """Return edge costs and a scale. A path's leverage is the scale times the sum of its costs."""
    inverse = scaled_inverse(graph, log_weights)
    costs = graph.pack(inverse.per_edge - inverse.per_node[graph.tails])
    return costs, jnp.exp(-inverse.log_least)


@jax.jit
@meshes.with_auto_axes
def max_leverage(graph: Graph, log_weights: Float[ArrayLike, " edges"]) -> Scalar:
    """Return g, the largest leverage of any path.

    The leverage of a path p is pᵀ M⁺ p, where M is the co-occurrence matrix. It bounds the size
    of EDGE's estimates, so the regret bound falls as g of the exploration falls.

    Args:
        graph: A graph from `blotto_graph` or `dag`.
        log_weights: The (E,) logarithms of the edges' weights. -inf removes an edge.

    Returns:
        A scalar. It is never below `graph.rank`, and is inf if an edge is removed.

    >>> import jblotto as jb
    >>> graph = jb.blotto_graph(troops=3, battlefields=6)
    >>> print(f"{max_leverage(graph, jnp.zeros(48)):.1f}", graph.rank)
    56.0 28
    """
    costs, scale = _leverage_costs(graph, log_weights)
    return scale * longest_length(graph, costs)


@jax.jit
@meshes.with_auto_axes
def smoothed_leverage(
    graph: Graph, log_weights: Float[ArrayLike, " edges"], sharpness: ScalarLike
) -> Scalar:
    """Return a smooth upper bound on g, the largest leverage, which suits gradient descent.

    It is log(Σ_p exp(β · leverage of p)) / β over all P paths, found in O(E). Unlike g, it is
    smooth where paths tie for the largest leverage, as they all do at the optimum.

    Args:
        graph: A graph from `blotto_graph` or `dag`.
        log_weights: The (E,) logarithms of the edges' weights. -inf removes an edge.
        sharpness: β, a positive number. A larger one follows g more closely.

    Returns:
        A scalar between g and g + ln(P) / β.

    >>> import jblotto as jb
    >>> graph = jb.blotto_graph(troops=3, battlefields=6)
    >>> print(f"{smoothed_leverage(graph, jnp.zeros(48), 10.0):.1f}")
    56.2
    """
    costs, scale = _leverage_costs(graph, log_weights)
    exponents = sharpness * scale * graph.unpack(costs)
    smoothed = log_partition(graph, exponents) / sharpness
    return jnp.where(jnp.isinf(sharpness * scale), scale * longest_length(graph, costs), smoothed)
