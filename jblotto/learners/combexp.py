"""CombEXP: exponential weights on the edges' marginals, projected after each update."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray, Scalar, ScalarLike

from jblotto.graphs.base import Graph
from jblotto.learners.base import Feedback
from jblotto.learners.building import Request, Tuned
from jblotto.learners.exploring import (
    DesignLike,
    Exploration,
    distribution_of,
    exploration_of,
    rates_to_hold,
    share_of,
)
from jblotto.learners.flow import with_flow_rates
from jblotto.learners.flows import FlowLearner, FlowState, log_weights_of, raised_to, shares_of
from jblotto.learners.weights import PerEdge, Play, walk, walk_draws
from jblotto.native.lanes import over_lanes
from jblotto.paths.chain import Chain
from jblotto.paths.projection import Entropy, balanced, flow_of
from jblotto.settings.learners import LEARNERS
from jblotto.tracing.pytrees import Info


class CombExp(FlowLearner):
    """CombEXP: mirror descent on the edges' marginals, with the entropy as its distance.

    It keeps a unit flow q, which starts at the marginals of μ. It plays from the flow
    x = (1 - γ) q + γ x(μ), multiplies q by exp(-η · loss · Q(x) p), and projects the result on the
    unit flows in the Kullback-Leibler divergence.

    The original decomposes x into a few paths and inverts their co-occurrence matrix. Here x is
    played as a Markov chain, whose inverse Q has a closed form, and Newton's method projects. The
    defaults are a G-optimal μ and the rates of `flow`, not the original's uniform μ and rates, so
    its bound does not apply and none is reported.

    Args:
        graph: A graph from `blotto_graph` or `dag`.
        exploration: μ, as a `Design` or as (E,) log-weights.
        gamma: γ, the share of exploration in a round.
        eta: η, the learning rate.

    References:
        Combes and others (2015), "Combinatorial bandits revisited", arXiv:1502.03475.

    >>> import jblotto as jb
    >>> graph = jb.blotto_graph(troops=2, battlefields=3)
    >>> int(CombExp(graph, jb.design(graph, "uniform"), gamma=0.1, eta=0.01).init().rounds)
    0
    """

    exploration: Exploration
    gamma: Scalar
    eta: Scalar

    needs_float64: ClassVar[bool] = LEARNERS["combexp"].needs_float64

    def __init__(
        self, graph: Graph, exploration: DesignLike, *, gamma: ScalarLike, eta: ScalarLike
    ) -> None:
        self.graph, self.exploration = graph, exploration_of(graph, exploration)
        self.gamma, self.eta = rates_to_hold(gamma, eta)

    def init(self) -> FlowState:
        """Start from the exploration's marginals."""
        marginals = self.graph.masked(distribution_of(self.exploration).marginals, 1.0)
        return FlowState(-jnp.log(marginals), jnp.zeros((), jnp.int32))

    def act(self, state: FlowState, key: PRNGKeyArray) -> tuple[Play, Chain]:
        """Draw a play from the chain with the marginals x."""
        chain = _mixed_chain((distribution_of(self.exploration), share_of(self.gamma)), state)
        return walk(self.graph, chain, walk_draws(self.graph, key)), chain

    @over_lanes
    def update(self, state: FlowState, memo: Chain, feedback: Feedback) -> tuple[FlowState, Info]:
        """Tilt the flow by this round's estimate, and project it."""
        graph = self.graph
        costs = state.reduced_costs + self.eta * feedback.loss * shares_of(memo, feedback.play)
        # A large step can leave costs far below 0, and so flows far above 1.
        reduced, info, _ = balanced(graph, Entropy(), raised_to(graph, costs, 0))
        return FlowState(reduced, state.rounds + 1), info

    def estimate(self, state: FlowState, memo: Chain, feedback: Feedback) -> PerEdge:
        """Return the round's (E,) estimate of the losses. Only its sums along paths count."""
        return self.graph.unpack(feedback.loss * shares_of(memo, feedback.play))

    def log_weights(self, state: FlowState) -> PerEdge:
        """Return the (E,) log-weights of the chain whose marginals are q."""
        return log_weights_of(self.graph, flow_of(self.graph, Entropy(), state.reduced_costs)[0])


@over_lanes
def _mixed_chain(exploring: tuple[Any, Array], state: FlowState) -> Chain:
    exploration, gamma = exploring
    learnt, _ = flow_of(exploration.graph, Entropy(), state.reduced_costs)
    return Chain.from_flow(exploration.graph, (1 - gamma) * learnt + gamma * exploration.marginals)


def build(request: Request) -> Tuned:
    """Build the learner `combexp`."""
    return Tuned(with_flow_rates(CombExp, request).learner)
