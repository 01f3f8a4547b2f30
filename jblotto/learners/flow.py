"""EDGE's kind of guarantee with no solver: mix the marginals, not the distributions."""

from typing import Any, NamedTuple

from jax import Array

from jblotto.exploration.record import Exploration
from jblotto.graphs.base import Graph
from jblotto.learners.base import Feedback
from jblotto.learners.weights import ExponentialWeights, checked, exploration_of, walk_draws
from jblotto.paths.chain import Pushed, push_weights
from jblotto.paths.estimators import chain_inverse
from jblotto.paths.lanes import over_lanes
from jblotto.pytrees import Info, as_leaf


class FlowMemo(NamedTuple):
    """The learnt distribution, and the marginals that the play was drawn with."""

    pushed: Pushed
    marginals: Array


def choose_by_flow(
    exploration: Exploration, gamma: Array, log_weights: Array, draws: Array
) -> tuple[Array, FlowMemo]:
    """Draw from the chain whose marginals are x = (1 - γ) x(ν) + γ x(μ)."""
    pushed = push_weights(exploration.graph, log_weights)
    marginals = (1 - gamma) * pushed.chain.marginals + gamma * exploration.marginals
    return exploration.graph.walk(marginals, draws), FlowMemo(pushed, marginals)


def share_by_flow(graph: Graph, memo: FlowMemo, play: Array) -> Array:
    """Return Q(x) p. Times the loss, it is an unbiased estimate on every path."""
    return chain_inverse(graph, memo.marginals)(graph.edges_of(play, memo.marginals.dtype))


class Flow(ExponentialWeights):
    """Play from the chain with the mixed marginals x, then tilt ν by exp(-η · loss · Q(x) p)."""

    exploration: Exploration
    gamma: Array

    def __init__(self, graph: Graph, exploration: Any, *, gamma: Any, eta: Any) -> None:
        self.graph, self.exploration = graph, exploration_of(graph, exploration)
        self.gamma, self.eta = as_leaf(gamma), eta

    def act(self, state: Array, key: Array) -> tuple[Array, FlowMemo]:
        """Draw a play."""
        return self._choose(state, walk_draws(self.graph, key))

    @over_lanes
    def _choose(self, log_weights: Array, draws: Array) -> tuple[Array, FlowMemo]:
        return choose_by_flow(self.exploration, self.gamma, log_weights, draws)

    @over_lanes
    def update(self, state: Array, memo: FlowMemo, feedback: Feedback) -> tuple[Array, Info]:
        """Charge every edge its share of the one loss seen."""
        share = share_by_flow(self.graph, memo, feedback.play)
        log_weights = memo.pushed.log_weights - self.eta * feedback.loss * share
        return log_weights, checked(memo.pushed)
