"""The distribution that edge weights give: a Markov chain from the source to the sink."""

import math
from typing import NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, DTypeLike, Float, Scalar

from jblotto.graphs.base import Graph
from jblotto.graphs.semirings import LOG, MAX, finite_or_zero
from jblotto.native.calls import EDGES, NODES, REAL, Operation, Scratch, accelerated


def ratio(top: Array, bottom: Array) -> Array:
    """Divide, with 0 where the bottom is 0."""
    # XLA repeats cheap operations wherever their result is read, but never a division. So in hot
    # code the division comes last.
    return jnp.where(bottom == 0, 0, top) / jnp.where(bottom == 0, 1, bottom)


def live_reciprocal(graph: Graph, edges: Array) -> Array:
    """Return 1 / edges, with 0 on the padding and on the edges that no path uses."""
    return graph.masked(jnp.ones_like(edges)) / graph.masked(edges, 1.0)


def log_chance_of_leaving(graph: Graph, flow: Array, path: Array) -> Array:
    """Return a path's log-probability, for a walk that leaves nodes in proportion to `flow`."""
    is_passed = graph.sum_out(path) > 0
    taken = jnp.where(is_passed, graph.sum_out(flow * path), 1)
    offered = jnp.where(is_passed, graph.sum_out(flow), 1)
    return graph.node_total(jnp.log(taken) - jnp.log(offered))


class Chain(eqx.Module):
    """A distribution over paths in which each step depends on the current node alone."""

    graph: Graph
    steps: Float[Array, "*edges"]  # The probability of an edge, given its tail.
    visits: Float[Array, "*nodes"]  # The probability that the path passes through.

    @classmethod
    def from_steps(cls, graph: Graph, steps: Array) -> Self:
        """Return the chain with these probabilities of each edge given its tail."""
        return cls(graph, steps, graph.forward(steps, graph.only_at("source", 1, 0, steps)))

    @classmethod
    def from_flow(cls, graph: Graph, flow: Array) -> Self:
        """Return the chain that leaves each node in proportion to `flow`.

        If that is a unit flow, it is the chain's marginals.
        """
        return cls.from_steps(graph, ratio(flow, graph.at_tails(graph.sum_out(flow))))

    @property
    def marginals(self) -> Array:
        """The probability that the path uses each edge."""
        return self.graph.at_tails(self.visits) * self.steps

    def log_probability(self, path: Array) -> Array:
        """Return the log-probability of a path, which is given as edges of 0 and 1."""
        return log_chance_of_leaving(self.graph, self.steps, path)

    def steps_given(self, draw: Array) -> Array:
        """Return the steps of a walk that samples this distribution. A chain needs no draw."""
        return self.steps

    def times(self, edges: Array) -> Array:
        """Multiply by the co-occurrence matrix, in O(E) and without forming it.

        (M f)_e = x_e (E[f before e | tail] + f_e + E[f after e | head]).
        """
        graph, visits = self.graph, self.graph.at_tails(self.visits)
        after = graph.backward(self.steps, graph.sum_out(self.steps * edges))
        before = graph.forward(self.steps, graph.sum_in(visits * self.steps * edges))
        return self.steps * (graph.at_tails(before) + visits * (edges + graph.at_heads(after)))


class Pushed(NamedTuple):
    """What weight pushing finds."""

    chain: Chain
    log_weights: Float[Array, "*edges"]  # The same distribution, shifted so that they stay bounded.
    log_shift: Scalar  # What the shift took from every path's log-weight.
    log_mass: Scalar  # The logarithm of the summed weights of all paths, after the shift.

    def log_probability(self, path: Array) -> Array:
        """Return the log-probability of a path. Unlike the chain's, it cannot underflow."""
        return self.chain.graph.total(jnp.where(path > 0, self.log_weights, 0)) - self.log_mass


def has_few_paths(graph: Graph, dtype: DTypeLike) -> bool:
    """Return whether a sum of one weight of at most 1 for each path is far from overflowing."""
    return math.log(graph.num_paths) < math.log(jnp.finfo(dtype).max) / 2


def push_weights(graph: Graph, log_weights: Array) -> Pushed:
    """Turn log-weights into a chain, whatever their range.

    Shifting by the heaviest path from each node leaves every mass between 1 and the number of
    paths, at the cost of one exponential an edge and no logarithm. Only a graph with so many
    paths that this could overflow is shifted by its exact log-masses.

    References:
        Takimoto and Warmuth (2003), "Path kernels and multiplicative updates".
    """
    shifted, steps, visits, log_shift, log_mass = _push(graph, log_weights)
    return Pushed(Chain(graph, steps, visits), shifted, log_shift, log_mass)


_PUSHED = {"log_weights": EDGES, "steps": EDGES, "visits": NODES, "shift": REAL, "log_mass": REAL}


@accelerated(Operation("push", {"log_weights": EDGES}, _PUSHED, Scratch(nodes=3)))
def _push(graph: Graph, log_weights: Array) -> tuple[Array, ...]:
    weights = graph.masked(log_weights, -jnp.inf)
    few_paths = has_few_paths(graph, weights.dtype)
    end = graph.only_at("sink", 0, -jnp.inf, weights)
    heaviest = graph.backward(lax.stop_gradient(weights), end, MAX if few_paths else LOG)
    shifted = weights + graph.at_heads(heaviest) - graph.at_tails(finite_or_zero(heaviest))
    scaled = jnp.exp(shifted)
    mass = graph.backward(scaled, graph.only_at("sink", 1, 0, scaled))
    steps = scaled * graph.at_heads(mass) / graph.at_tails(jnp.where(mass == 0, 1, mass))
    log_shift = graph.at_source(heaviest)
    log_mass = jnp.log(graph.at_source(mass))
    return graph.masked(shifted), steps, Chain.from_steps(graph, steps).visits, log_shift, log_mass
