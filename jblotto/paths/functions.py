"""The paper's algorithms as functions of a graph and a flat (E,) array of log-weights."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray, Scalar, ScalarLike

from jblotto.errors import InputError
from jblotto.graphs.base import Graph, require_dense
from jblotto.graphs.semirings import LOG, SUM, Semiring
from jblotto.native.lanes import over_lanes
from jblotto.paths.chain import Chain, push_weights
from jblotto.paths.draws import draw_uniforms
from jblotto.paths.estimators import solve_mixture
from jblotto.paths.mixtures import walk_chain
from jblotto.paths.shortest import best_play, longest_length, to_sink
from jblotto.tracing import meshes


def per_edge(graph: Graph, name: str, values: ArrayLike) -> Array:
    """Return one floating-point number an edge, or say what is wrong with the shape."""
    array = jnp.asarray(values)
    if array.shape != (graph.num_edges,):
        raise InputError(
            f"{name} has shape {array.shape}, but the graph has {graph.num_edges} edges; "
            "give one number an edge, and use jax.vmap for several"
        )
    return array.astype(jnp.result_type(array, 0.0))


def chain_of(graph: Graph, log_weights: ArrayLike) -> Chain:
    """Return the chain that flat log-weights give, always by the JAX definition."""
    return push_weights(graph, graph.pack(per_edge(graph, "log_weights", log_weights))).chain


def _between_all_nodes(graph: Graph, weights: Array, ring: Semiring, one: float) -> Array:
    """Sweep backward from every node at once, each in a lane of its own."""
    require_dense("the table of all pairs of nodes", graph.num_nodes, graph.num_nodes)
    start = jnp.where(jnp.eye(graph.num_nodes, dtype=bool), one, ring.zero).astype(weights.dtype)
    return graph.unpack_nodes(
        graph.backward(weights[..., None], graph.pack_nodes(start, ring.zero), ring)
    )


@jax.jit
@meshes.with_auto_axes
def h_table(graph: Graph, log_weights: Float[ArrayLike, " edges"]) -> Float[Array, "nodes nodes"]:
    """Return log H(u, v) for all pairs of nodes.

    A path's weight is the product of its edges' weights, and H(u, v) sums the weights of all
    paths from u to v. This is the table that the paper's Algorithms 2 and 3 read.

    Args:
        graph: A graph from `blotto_graph` or `dag`.
        log_weights: The (E,) logarithms of the edges' weights. -inf removes an edge.

    Returns:
        An (N, N) table. It is 0 on the diagonal, and -inf where no path leads from u to v.

    >>> import jblotto as jb
    >>> graph = jb.dag([("s", "a"), ("a", "t"), ("s", "t")], source="s", sink="t")
    >>> log_weights = jnp.log(jnp.array([3.0, 1.0, 1.0]))
    >>> print(jnp.exp(h_table(graph, log_weights))[0].round(2))
    [1. 3. 4.]
    """
    weights = graph.pack(per_edge(graph, "log_weights", log_weights), -jnp.inf)
    return _between_all_nodes(graph, weights, LOG, 0.0)


@jax.jit
@meshes.with_auto_axes
def log_partition(graph: Graph, log_weights: Float[ArrayLike, " edges"]) -> Scalar:
    """Return log H(source, sink), the logarithm of the summed weights of all paths.

    It takes one sweep over the edges, and its gradient is `edge_marginals`.

    Args:
        graph: A graph from `blotto_graph` or `dag`.
        log_weights: The (E,) logarithms of the edges' weights. -inf removes an edge.

    Returns:
        A scalar, which is -inf if no path is left.

    >>> import jblotto as jb
    >>> graph = jb.dag([("s", "a"), ("a", "t"), ("s", "t")], source="s", sink="t")
    >>> log_weights = jnp.log(jnp.array([3.0, 1.0, 1.0]))
    >>> print(f"{jnp.exp(log_partition(graph, log_weights)):.2f}")
    4.00
    """
    weights = graph.pack(per_edge(graph, "log_weights", log_weights))
    return graph.at_source(to_sink(graph, weights, LOG))


@jax.jit
@meshes.with_auto_axes
def path_log_probability(
    graph: Graph, log_weights: Float[ArrayLike, " edges"], path: Float[ArrayLike, " edges"]
) -> Scalar:
    """Return the logarithm of the probability that `sample_path` draws a given path.

    Its gradient in the log-weights is the path less the edges' marginals, which is the score
    that a policy-gradient method needs.

    Args:
        graph: A graph from `blotto_graph` or `dag`.
        log_weights: The (E,) logarithms of the edges' weights. -inf removes an edge.
        path: (E,) numbers of 0 and 1. `graph.to_path` makes them from an allocation.

    Returns:
        A scalar. It is -inf if `path` uses a removed edge, or is not a path of the graph.

    >>> import jblotto as jb
    >>> graph = jb.dag([("s", "a"), ("a", "t"), ("s", "t")], source="s", sink="t")
    >>> log_weights = jnp.log(jnp.array([3.0, 1.0, 1.0]))
    >>> print(f"{jnp.exp(path_log_probability(graph, log_weights, jnp.array([1, 1, 0]))):.2f}")
    0.75
    """
    weights, used = per_edge(graph, "log_weights", log_weights), per_edge(graph, "path", path)
    log_weight = jnp.where(used == 1, weights, 0).sum()
    is_path = (graph.to_path(graph.to_play(used)) == used).all() & graph.allows(graph.to_play(used))
    return jnp.where(is_path, log_weight - log_partition(graph, weights), -jnp.inf)


@jax.jit
@meshes.with_auto_axes
def shortest_path(graph: Graph, edge_costs: Float[ArrayLike, " edges"]) -> Float[Array, " edges"]:
    """Return the path from the source to the sink whose edges cost least in total.

    Of paths that tie to within rounding, it is the one that takes the earliest edges. The path
    is a step function of the costs, so its gradient is zero. For the gradient of the least
    cost, differentiate `shortest_path(graph, costs) @ costs`.

    Args:
        graph: A graph from `blotto_graph` or `dag`.
        edge_costs: (E,) costs, which may be negative. inf removes an edge.

    Returns:
        (E,) numbers, which are 1 along the path and 0 elsewhere. They are all NaN if the least
        cost is not a finite number.

    >>> import jblotto as jb
    >>> graph = jb.dag([("s", "a"), ("a", "t"), ("s", "t")], source="s", sink="t")
    >>> print(shortest_path(graph, jnp.array([2.0, 2.0, 5.0])))
    [1. 1. 0.]
    """
    costs = graph.pack(per_edge(graph, "edge_costs", edge_costs))
    path = graph.unpack(graph.edges_of(best_play(graph, costs), costs.dtype))
    return jnp.where(jnp.isfinite(longest_length(graph, -costs)), path, jnp.nan)


@jax.jit
@meshes.with_auto_axes
def edge_marginals(graph: Graph, log_weights: Float[ArrayLike, " edges"]) -> Float[Array, " edges"]:
    """Return the probability that a sampled path uses each edge.

    A path is drawn in proportion to the product of its weights, so the edge e from u to v has
    x_e = H(s, u) w_e H(v, d) / H(s, d). This is the diagonal of `cooccurrence`, found in O(E).

    Args:
        graph: A graph from `blotto_graph` or `dag`.
        log_weights: The (E,) logarithms of the edges' weights. -inf removes an edge.

    Returns:
        (E,) probabilities. They form a unit flow from the source to the sink.

    >>> import jblotto as jb
    >>> graph = jb.dag([("s", "a"), ("a", "t"), ("s", "t")], source="s", sink="t")
    >>> log_weights = jnp.log(jnp.array([3.0, 1.0, 1.0]))
    >>> print(edge_marginals(graph, log_weights).round(2))
    [0.75 0.75 0.25]
    """
    return _marginals(graph, per_edge(graph, "log_weights", log_weights))


@over_lanes
def _marginals(graph: Graph, log_weights: Array) -> Array:
    return graph.unpack(push_weights(graph, graph.pack(log_weights)).chain.marginals)


@jax.jit
@meshes.with_auto_axes
def cooccurrence(
    graph: Graph, log_weights: Float[ArrayLike, " edges"]
) -> Float[Array, "edges edges"]:
    """Return the probability that a sampled path uses both edges of each pair.

    This is the co-occurrence matrix M = E[p pᵀ], where p is the path as a vector of 0 and 1.
    It takes graphs of up to 10,000 edges.

    Args:
        graph: A graph from `blotto_graph` or `dag`.
        log_weights: The (E,) logarithms of the edges' weights. -inf removes an edge.

    Returns:
        A symmetric (E, E) matrix, with the edges' marginals on its diagonal.

    References:
        Vu, Loiseau and Silva (2019), Algorithm 3.

    >>> import jblotto as jb
    >>> graph = jb.dag([("s", "a"), ("a", "t"), ("s", "t")], source="s", sink="t")
    >>> log_weights = jnp.log(jnp.array([3.0, 1.0, 1.0]))
    >>> print(cooccurrence(graph, log_weights)[0].round(2))
    [0.75 0.75 0.  ]
    """
    require_dense("the co-occurrence matrix", graph.num_edges, graph.num_edges)
    chain = chain_of(graph, log_weights)
    reaches = _between_all_nodes(graph, chain.steps, SUM, 1.0)
    marginals, steps = graph.unpack(chain.marginals), graph.unpack(chain.steps)
    in_order = marginals[:, None] * reaches[graph.heads][:, graph.tails] * steps
    return in_order + in_order.T + jnp.diag(marginals)


@jax.jit
@meshes.with_auto_axes
def sample_path(
    key: PRNGKeyArray, graph: Graph, log_weights: Float[ArrayLike, " edges"]
) -> Float[Array, " edges"]:
    """Draw a path in proportion to the product of its weights.

    Args:
        key: A JAX PRNG key.
        graph: A graph from `blotto_graph` or `dag`.
        log_weights: The (E,) logarithms of the edges' weights. -inf removes an edge.

    Returns:
        (E,) numbers, which are 1 along the path and 0 elsewhere. `graph.to_play` turns them into
        an allocation. They are all NaN if the weights hold NaN or leave no path.

    References:
        - Vu, Loiseau and Silva (2019), Algorithm 2.
        - György and others (2007), "The on-line shortest path problem under partial monitoring".

    >>> import jblotto as jb
    >>> graph = jb.blotto_graph(troops=3, battlefields=4)
    >>> path = sample_path(jax.random.key(0), graph, jnp.zeros(graph.num_edges))
    >>> int(path.sum()), int(graph.to_play(path).sum())
    (4, 3)
    """
    weights = per_edge(graph, "log_weights", log_weights)
    return _sample(graph, weights, draw_uniforms(key, graph.draws_per_walk).astype(weights.dtype))


@over_lanes
def _sample(graph: Graph, log_weights: Array, draws: Array) -> Array:
    pushed = push_weights(graph, graph.pack(log_weights))
    path = graph.unpack(graph.edges_of(walk_chain(pushed.chain, draws), log_weights.dtype))
    # Weights that give no distribution give no path: their mass is NaN, or 0 if all are -inf.
    return jnp.where(jnp.isfinite(pushed.log_mass), path, jnp.nan)


@jax.jit
@meshes.with_auto_axes
def _estimate(graph: Graph, learnt: Array, exploring: Array, gamma: Array, path: Array) -> Array:
    chains = chain_of(graph, learnt), chain_of(graph, exploring)
    return graph.unpack(solve_mixture(*chains, gamma, graph.pack(path))[0])


def estimate_losses(
    graph: Graph,
    log_weights: Float[ArrayLike, " edges"],
    exploration_log_weights: Float[ArrayLike, " edges"],
    gamma: ScalarLike,
    path: Float[ArrayLike, " edges"],
    loss: ScalarLike,
) -> Float[Array, " edges"]:
    """Return EDGE's estimate of every edge's loss, from the total loss of one path.

    The estimate is loss · C⁺ path, with C = (1 - γ) M(ν) + γ M(μ), where M is the co-occurrence
    matrix, ν the learnt distribution and μ the exploration. No matrix is formed.

    Args:
        graph: A graph from `blotto_graph` or `dag`.
        log_weights: The (E,) log-weights of ν.
        exploration_log_weights: The (E,) log-weights of μ.
        gamma: The probability γ with which the path was drawn from μ.
        path: The path that was played, as (E,) numbers of 0 and 1.
        loss: The total loss that was seen.

    Returns:
        (E,) estimates. Only their sums along paths have a meaning, and only those can be
        differentiated: single edges differ from the pseudo-inverse's by node potentials, which
        cancel along a path. Every entry is NaN if the solve fails, as it does when γ is 0.

    References:
        Vu, Loiseau and Silva (2019), Algorithm 4, line 9.

    >>> import jblotto as jb
    >>> graph = jb.dag([("s", "a"), ("a", "t"), ("s", "t")], source="s", sink="t")
    >>> log_weights = jnp.log(jnp.array([3.0, 1.0, 1.0]))
    >>> path = jnp.array([0.0, 0.0, 1.0])  # It is drawn with probability 1/4.
    >>> estimates = estimate_losses(graph, log_weights, log_weights, 0.1, path, 0.5)
    >>> print(f"{estimates @ path:.3f}")
    2.000
    """
    if isinstance(gamma, float | int | np.number) and not 0 <= float(gamma) <= 1:
        raise InputError(f"gamma is a probability, so it must lie in [0, 1], not {gamma}")
    learnt = per_edge(graph, "log_weights", log_weights)
    exploring = per_edge(graph, "exploration_log_weights", exploration_log_weights)
    dtype = jnp.result_type(learnt, exploring, gamma)
    inputs = learnt, exploring, gamma, per_edge(graph, "path", path)
    return jnp.asarray(loss) * _estimate(graph, *(jnp.asarray(x, dtype) for x in inputs))
