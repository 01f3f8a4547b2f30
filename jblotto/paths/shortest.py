"""Shortest and longest paths."""

import jax.numpy as jnp
from jax import Array, lax

from jblotto.graphs.base import Graph
from jblotto.graphs.semirings import MAX, Semiring, finite_or_zero
from jblotto.native.calls import EDGES, REAL, Operation, Scratch, accelerated
from jblotto.native.lanes import over_lanes


def to_sink(graph: Graph, lengths: Array, ring: Semiring = MAX) -> Array:
    """Return each node's longest way to the sink, or with LOG the log-sum-exp over its ways."""
    end = graph.only_at("sink", 0, -jnp.inf, lengths)
    return graph.backward(graph.masked(lengths, -jnp.inf), end, ring)


def longest_length(graph: Graph, lengths: Array) -> Array:
    """Return the largest sum of `lengths` along any path."""
    (length,) = _longest(graph, lengths)
    return length


@accelerated(Operation("longest", {"lengths": EDGES}, {"total": REAL}, Scratch(nodes=1)))
def _longest(graph: Graph, lengths: Array) -> tuple[Array]:
    return (graph.at_source(to_sink(graph, lengths)),)


@over_lanes
def least_loss(graph: Graph, table: Array) -> Array:
    """Return the loss of the best play under a table of losses."""
    return 0 - longest_length(graph, -graph.spread(table))  # A bare minus would turn 0 into -0.


def best_play(graph: Graph, losses: Array, scale: Array | float = 0.0) -> Array:
    """Return the play with the least sum of `losses` over its edges.

    Of plays that tie to within rounding, it is the one that takes the earliest edges. Losses
    that are differences of larger numbers carry the rounding of those, whose size is `scale`.
    """
    gains = -lax.stop_gradient(losses)
    longest = to_sink(graph, gains)
    onward, best = graph.at_heads(longest), graph.at_tails(finite_or_zero(longest))
    rounding = 8 * jnp.finfo(gains.dtype).eps * (abs(finite_or_zero(onward)) + abs(best) + scale)
    tight = graph.masked((gains + onward >= best - rounding).astype(gains.dtype))
    lanes = graph.at_source(longest).shape
    # With draws near 0, the walk leaves each node by the first edge that lies on a best path.
    return graph.walk(tight, jnp.full((graph.draws_per_walk, *lanes), 1e-9, gains.dtype))


def likeliest_play(graph: Graph, log_weights: Array) -> Array:
    """Return the play with the largest weight, where pushing has shifted the best edges to 0."""
    spread = abs(graph.masked(log_weights)).max()
    return best_play(graph, -log_weights, scale=jnp.minimum(spread, 1))


@over_lanes
def best_against(graph: Graph, table: Array) -> Array:
    """Return the best play under a table of losses."""
    return best_play(graph, graph.spread(table))
