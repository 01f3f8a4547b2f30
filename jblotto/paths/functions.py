"""The paper's algorithms as functions of a graph and a flat (E,) array of log-weights."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, PRNGKeyArray

from jblotto.errors import InputError
from jblotto.graphs.base import Graph, require_dense
from jblotto.graphs.semirings import LOG, SUM, Semiring
from jblotto.paths.chain import Chain, draw_uniforms, push_weights
from jblotto.paths.estimators import solve_mixture

PerEdge = Float[ArrayLike, " edges"]


def per_edge(graph: Graph, name: str, values: ArrayLike) -> Array:
    """Return one floating-point number an edge, or say what is wrong with the shape."""
    array = jnp.asarray(values)
    if array.shape != (graph.num_edges,):
        raise InputError(
            f"{name} has shape {array.shape}, but the graph has {graph.num_edges} edges; "
            "give one number an edge, and use jax.vmap for a batch"
        )
    return array.astype(jnp.result_type(array, 0.0))


def chain_of(graph: Graph, log_weights: ArrayLike) -> Chain:
    """Return the chain that flat log-weights give."""
    return push_weights(graph, graph.pack(per_edge(graph, "log_weights", log_weights))).chain


def _between_all_nodes(graph: Graph, weights: Array, ring: Semiring, one: float) -> Array:
    """Sweep backward from every node at once, each in a lane of its own."""
    require_dense("the table of all pairs of nodes", graph.num_nodes, graph.num_nodes)
    start = jnp.where(jnp.eye(graph.num_nodes, dtype=bool), one, ring.zero).astype(weights.dtype)
    return graph.unpack_nodes(
        graph.backward(weights[..., None], graph.pack_nodes(start, ring.zero), ring)
    )


@jax.jit
def h_table(graph: Graph, log_weights: PerEdge) -> Float[Array, "nodes nodes"]:
    """Return the (N, N) table of log H(u, v), the summed weights of all paths from u to v.

    It is 0 on the diagonal, and -inf where no path leads from u to v.
    """
    weights = graph.pack(per_edge(graph, "log_weights", log_weights), -jnp.inf)
    return _between_all_nodes(graph, weights, LOG, 0.0)


@jax.jit
def edge_marginals(graph: Graph, log_weights: PerEdge) -> Float[Array, " edges"]:
    """Return the (E,) probabilities that a path drawn by its weight uses each edge.

    >>> import jblotto as jb
    >>> graph = jb.dag([("s", "a"), ("a", "t"), ("s", "t")], source="s", sink="t")
    >>> print(edge_marginals(graph, jnp.log(jnp.array([3.0, 1.0, 1.0]))).round(2))
    [0.75 0.75 0.25]
    """
    return graph.unpack(chain_of(graph, log_weights).marginals)


@jax.jit
def cooccurrence(graph: Graph, log_weights: PerEdge) -> Float[Array, "edges edges"]:
    """Return M, the (E, E) probabilities that a path uses both of two edges (Algorithm 3)."""
    require_dense("the co-occurrence matrix", graph.num_edges, graph.num_edges)
    chain = chain_of(graph, log_weights)
    reaches = _between_all_nodes(graph, chain.steps, SUM, 1.0)
    marginals, steps = graph.unpack(chain.marginals), graph.unpack(chain.steps)
    in_order = marginals[:, None] * reaches[graph.heads][:, graph.tails] * steps
    return in_order + in_order.T + jnp.diag(marginals)


@jax.jit
def sample_path(key: PRNGKeyArray, graph: Graph, log_weights: PerEdge) -> Float[Array, " edges"]:
    """Draw an (E,) path of 0 and 1, in proportion to the product of its weights (Algorithm 2)."""
    steps = chain_of(graph, log_weights).steps
    play = graph.walk(steps, draw_uniforms(key, graph.draws_per_walk).astype(steps.dtype))
    # Weights that give no distribution give no path: the sum is NaN, or 0 if all are -inf.
    return jnp.where(
        graph.total(steps) > 0, graph.unpack(graph.edges_of(play, steps.dtype)), jnp.nan
    )


@jax.jit
def _estimate(graph: Graph, learnt: Array, exploring: Array, gamma: Array, path: Array) -> Array:
    chains = chain_of(graph, learnt), chain_of(graph, exploring)
    return graph.unpack(solve_mixture(*chains, gamma, graph.pack(path))[0])


def estimate_losses(
    graph: Graph,
    log_weights: PerEdge,
    exploration_log_weights: PerEdge,
    gamma: ArrayLike,
    path: PerEdge,
    loss: ArrayLike,
) -> Float[Array, " edges"]:
    """Return EDGE's (E,) estimate, loss · C⁺ path, with C = (1 - γ) M(ν) + γ M(μ).

    Only its sums along paths have a meaning, and only they can be differentiated: single
    edges differ from the pseudo-inverse's by node potentials, which cancel along a path.
    Every entry is NaN if the solve fails, as it does when γ is 0.
    """
    if isinstance(gamma, float | int | np.number) and not 0 <= float(gamma) <= 1:
        raise InputError(f"gamma is a probability, so it must lie in [0, 1], not {gamma}")
    learnt = per_edge(graph, "log_weights", log_weights)
    exploring = per_edge(graph, "exploration_log_weights", exploration_log_weights)
    dtype = jnp.result_type(learnt, exploring, gamma)
    inputs = learnt, exploring, gamma, per_edge(graph, "path", path)
    return jnp.asarray(loss) * _estimate(graph, *(jnp.asarray(x, dtype) for x in inputs))
