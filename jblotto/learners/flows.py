"""What the learners have in common whose state is a unit flow, found by Newton's method."""

from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, Scalar

from jblotto.graphs.base import Graph
from jblotto.graphs.semirings import MAX
from jblotto.learners.base import Learner
from jblotto.learners.weights import PerEdge, Play
from jblotto.native.lanes import over_lanes
from jblotto.paths.chain import Chain
from jblotto.paths.estimators import chain_inverse
from jblotto.paths.laplacian import drops
from jblotto.paths.shortest import likeliest_play


class FlowState(NamedTuple):
    """The summed estimates, less the node potentials that make them give a unit flow."""

    reduced_costs: Float[Array, "*edges"]
    rounds: Int[Array, ""]


class FlowLearner(Learner):
    """She plays from the Markov chain that has her flow as marginals. That chain is her memo."""

    in_lanes: ClassVar[bool] = True

    @over_lanes
    def log_probability(self, state: FlowState, memo: Chain, play: Play) -> Scalar:
        """Return the log-probability that `act` draws a play."""
        return memo.log_probability(self.graph.edges_of(play, memo.steps.dtype))

    @over_lanes
    def edge_marginals(self, state: FlowState, memo: Chain) -> PerEdge:
        """Return the (E,) probabilities that the play of `act` uses each edge."""
        return self.graph.unpack(memo.marginals)

    def recommend(self, state: FlowState) -> Play:
        """Return the play with the least estimated loss."""
        return likeliest_play(self.graph, -state.reduced_costs)

    def _drawn_from(self, state: FlowState, memo: Chain) -> Chain:
        return memo


def shares_of(chain: Chain, play: Array) -> Array:
    """Return Q p. It is unbiased even for an inexact flow, since Q is the chain's own."""
    path = chain.graph.edges_of(play, chain.steps.dtype)
    return chain_inverse(chain.graph, chain.marginals)(path)


def raised_to(graph: Graph, costs: Array, floor: Array | float) -> Array:
    """Return costs that are all at least `floor`, by potentials, which change every path alike."""
    shortfalls = graph.masked(lax.stop_gradient(floor - costs), -jnp.inf)
    return costs + drops(graph, graph.backward(shortfalls, graph.only_at("sink", 0, 0, costs), MAX))


def log_weights_of(graph: Graph, flow: Array) -> PerEdge:
    """Return the flat log-weights of the chain with a unit flow as its marginals."""
    return graph.unpack(jnp.log(graph.masked(Chain.from_flow(graph, flow).steps, 1.0)))
