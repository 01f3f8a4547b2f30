"""What the learners that keep a weight on each edge have in common."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, Scalar, ScalarLike

from jblotto.graphs.base import Graph
from jblotto.learners.base import Feedback, Learner
from jblotto.learners.exploring import (
    DesignLike,
    Exploration,
    centred,
    distribution_of,
    exploration_of,
    rates_to_hold,
    share_of,
)
from jblotto.learners.memos import Memo, memo_of, memo_to_start_from
from jblotto.native.lanes import over_lanes
from jblotto.paths import pooling
from jblotto.paths.chain import Chain, Pushed, push_weights
from jblotto.paths.draws import draw_uniforms
from jblotto.paths.mixtures import Mixture, walk_chain
from jblotto.paths.shortest import likeliest_play
from jblotto.settings.learners import LEARNERS
from jblotto.settings.limits import require_options
from jblotto.tracing.pytrees import Info, as_leaf

Weights = Float[Array, "*edges"]  # Log-weights, in the graph's own layout.
PerEdge = Float[Array, " edges"]
Play = Int[Array, " play"]


def _over_lanes(operation: Callable[..., Any]) -> Callable[..., Any]:
    """Mark an operation on a mixture, so that a block's trials share its exploration."""

    @over_lanes
    @wraps(operation)
    def marked(shared: tuple[Any, Array], learnt: Chain, *arguments: Any) -> Any:
        return operation(Mixture(learnt, *shared), *arguments)

    return lambda mixture, *arguments: marked(mixture[1:], mixture.learnt, *arguments)


push = over_lanes(push_weights)
walk = over_lanes(lambda graph, chain, draws: walk_chain(chain, draws))
walk_mixed, walk_either = _over_lanes(Mixture.walk), _over_lanes(Mixture.walk_either)
tilt_exactly, tilt_pooled = _over_lanes(Mixture.tilt_exactly), _over_lanes(pooling.tilt_pooled)
tilt_by_flow = _over_lanes(Mixture.tilt_by_flow)
tilt_sum_exactly = _over_lanes(Mixture.tilt_sum_exactly)
tilt_sum_by_flow = _over_lanes(Mixture.tilt_sum_by_flow)
tilt_sum_pooled = _over_lanes(pooling.tilt_sum_pooled)
reward_leverage = _over_lanes(Mixture.reward_leverage)
log_chance_of_walk = _over_lanes(Mixture.log_chance_of_walk)
log_chance_of_either = _over_lanes(Mixture.log_chance_of_either)
chances_of = _over_lanes(lambda mixture: mixture.marginals)
marginals_of = _over_lanes(lambda mixture: mixture.learnt.graph.unpack(mixture.marginals))


def scaled(_: Learner, log_weights: Array, eta: Scalar) -> Array:
    """Return the log-weights of a learner at some η, from those that she would have at η = 1."""
    return eta * log_weights


class PlainWeights(Learner):
    """A learner who plays from ν, where a path's chance follows the product of its weights."""

    eta: Any = eqx.field(converter=as_leaf, kw_only=True)

    in_lanes: ClassVar[bool] = True
    _scaled = scaled

    def __check_init__(self) -> None:
        require_options(LEARNERS["hedge"], eta=self.eta)

    @over_lanes
    def log_probability(self, state: Weights, memo: Pushed, play: Play) -> Scalar:
        """Return the log-probability that `act` draws a play."""
        return memo.log_probability(self.graph.edges_of(play, state.dtype))

    @over_lanes
    def edge_marginals(self, state: Weights, memo: Pushed) -> PerEdge:
        """Return the (E,) probabilities that the play of `act` uses each edge."""
        return self.graph.unpack(memo.chain.marginals)

    def log_weights(self, state: Weights) -> PerEdge:
        """Return the (E,) log-weights of ν, the distribution that she has learnt."""
        return self.graph.unpack(state)

    def recommend(self, state: Weights) -> Play:
        """Return the likeliest play, which has the least estimated loss."""
        return likeliest_play(self.graph, state)

    def _drawn_from(self, state: Weights, memo: Pushed) -> Chain:
        return memo.chain


class MixedWeights(Learner):
    """A learner who plays from such a ν, and gives a share γ of her play to an exploration μ."""

    exploration: Exploration
    gamma: Scalar
    eta: Scalar
    centred_on: Scalar | None = eqx.field(default=None, kw_only=True)

    in_lanes: ClassVar[bool] = True
    _estimator: ClassVar[Any]  # The tilt that her `update` makes.
    _plays_marginals: ClassVar[bool] = False  # Whether she walks the chain with d's marginals.
    _scaled = scaled

    def __init__(
        self,
        graph: Graph,
        exploration: DesignLike,
        *,
        gamma: ScalarLike,
        eta: ScalarLike,
        centred_on: ScalarLike | None = None,
    ) -> None:
        self.graph, self.exploration = graph, exploration_of(graph, exploration)
        self.gamma, self.eta, self.centred_on = rates_to_hold(gamma, eta, centred_on)

    def estimate(self, state: Any, memo: Any, feedback: Feedback) -> PerEdge:
        """Return the round's (E,) estimate of the losses. Only its sums along paths count."""
        loss = centred(feedback.loss, self.centred_on)
        return estimate_by(self._estimator, mixture_of(self, memo), feedback.play, loss)

    def log_probability(self, state: Any, memo: Any, play: Play) -> Scalar:
        """Return the log-probability that `act` draws a play."""
        if self._plays_marginals:
            return log_chance_of_walk(mixture_of(self, memo), play)
        return log_chance_of_either(mixture_of(self, memo), memo, play)

    def _drawn_from(self, state: Any, memo: Any) -> Any:
        mixture = mixture_of(self, memo)
        return Chain.from_flow(self.graph, mixture.marginals) if self._plays_marginals else mixture

    def edge_marginals(self, state: Any, memo: Pushed) -> PerEdge:
        """Return the (E,) probabilities that the play of `act` uses each edge."""
        return marginals_of(mixture_of(self, memo))

    def log_weights(self, state: Any) -> PerEdge:
        """Return the (E,) log-weights of ν, the distribution that she has learnt."""
        return self.graph.unpack(state)

    def recommend(self, state: Any) -> Play:
        """Return the likeliest play, which has the least estimated loss."""
        return likeliest_play(self.graph, state)


def mixture_of(learner: MixedWeights, memo: Pushed) -> Mixture:
    """Return d = (1 - γ) ν + γ μ, for the ν of a memo."""
    return Mixture(memo.chain, distribution_of(learner.exploration), share_of(learner.gamma))


def pushed(graph: Graph, state: Weights) -> Memo:
    """Return ν, as the memo of an `act` that was given this state."""
    return memo_of(push(graph, state), state)


def to_update(learner: Learner, state: Weights, memo: Memo) -> Weights:
    """Return a state's log-weights, shifted by pushing so that they stay bounded."""
    return (memo_to_start_from(learner, state, memo) or push(learner.graph, state)).log_weights


def estimate_by(tilt: Callable[..., Any], mixture: Mixture, play: Play, loss: Scalar) -> PerEdge:
    """Return the (E,) estimate that a tilt takes from the log-weights when η is 1."""
    graph = mixture.learnt.graph
    return graph.unpack(graph.masked(tilt(mixture, graph.filled(0), play, -loss)[0]))


@over_lanes
def charge(graph: Graph, log_weights: Weights, table: Array, eta: Scalar) -> Weights:
    """Return the log-weights less η times each edge's entry of a table."""
    return log_weights - eta * graph.spread(table)


@over_lanes
def entry_chances(graph: Graph, chain: Chain) -> Float[Array, "*table"]:
    """Return the probability that a chain's path uses each entry of the table."""
    return graph.collect(chain.marginals)


def walk_draws(graph: Graph, key: Array, extra: int = 0) -> Array:
    """Draw the numbers that one walk needs, after some extra ones."""
    return draw_uniforms(key, extra + graph.draws_per_walk)


def check_overflow(memo: Pushed) -> Info:
    """Report a failure if the weights that a play was drawn from had overflowed."""
    return Info(failed=~jnp.isfinite(memo.log_shift + memo.log_mass))
