"""EDGE's kind of guarantee with no solver: mix the marginals, not the distributions."""

from typing import NamedTuple

from jax import Array

from jblotto.exploration.record import Exploration
from jblotto.exploration.tuning import leverage_tuning
from jblotto.graphs.base import Graph
from jblotto.learners.base import Feedback
from jblotto.learners.building import Request, Tuned, with_both_rates
from jblotto.learners.weights import MixedWithExploration, checked, walk_draws
from jblotto.paths.chain import Pushed, push_weights
from jblotto.paths.estimators import chain_inverse
from jblotto.paths.lanes import over_lanes
from jblotto.pytrees import Info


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


class Flow(MixedWithExploration):
    """A learner with EDGE's kind of bound, which needs no linear solver.

    It mixes the edges' marginals, x = (1 - γ) x(ν) + γ x(μ), and plays from the Markov chain that
    has them. That chain's co-occurrence matrix has a closed-form inverse Q(x), so the weights are
    multiplied by exp(-η · loss · Q(x) p), where p is the path played.

    Args:
        graph: A graph from `blotto_graph` or `dag`.
        exploration: μ, as a `Design` or as (E,) log-weights.
        gamma: γ, the share of exploration in a round.
        eta: η, the learning rate.

    >>> import jblotto as jb
    >>> graph = jb.blotto_graph(troops=2, battlefields=3)
    >>> float(Flow(graph, jb.design(graph, "uniform"), gamma=0.1, eta=0.01).eta)
    0.01
    """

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


def build(request: Request) -> Tuned:
    """Build the learner `flow`."""
    if request.rule == "paper":
        # The paper's bound is about EDGE's estimates, and does not cover flow's.
        return Tuned(with_both_rates(Flow, request).learner)
    return with_both_rates(
        Flow,
        request,
        lambda: leverage_tuning(request.graph, request.design.flow_leverage, request.rounds),
    )
