"""The flow learner with nothing to tune and no horizon. No bound is proved for it."""

import math
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray, Scalar

from jblotto.exploration.record import Design
from jblotto.graphs.base import Graph
from jblotto.learners import weights
from jblotto.learners.base import Feedback, Learner
from jblotto.learners.building import Request, Tuned
from jblotto.learners.exploring import (
    Exploration,
    distribution_of,
    exploration_of,
    with_distributions,
)
from jblotto.learners.memos import Memo, memo_of, memo_to_start_from
from jblotto.learners.weights import (
    PerEdge,
    Play,
    Weights,
)
from jblotto.native.lanes import over_lanes
from jblotto.paths.chain import Chain, Pushed, push_weights
from jblotto.paths.estimators import leverage_costs
from jblotto.paths.mixtures import Mixture
from jblotto.paths.shortest import likeliest_play
from jblotto.settings.learners import LEARNERS
from jblotto.settings.limits import require_options
from jblotto.tracing.pytrees import Info, as_leaf


class AdaptiveState(NamedTuple):
    """Sums over the rounds so far."""

    estimates: Float[Array, "*edges"]
    gap: Scalar  # Δ, which starts at 1.
    loss: Scalar
    rounds: Int[Array, ""]


class AdaptiveMemo(NamedTuple):
    """What a play was drawn from."""

    pushed: Memo
    gamma: Scalar


class Adaptive(Learner):
    """Flow with AdaHedge's rate, decaying exploration, centred losses and a little optimism.

        η_t = ln P / Δ        γ_t = min(1/2, √(g/t) / 4)        ν_t ∝ exp(-η_t Σ z)
        z_t = (loss - mean of earlier losses) · Q(x) p - optimism · √(ln P / (r t)) · c(x)

    Δ sums the mixability gaps, and c(x) sums to a path's leverage. That last term favours paths
    whose estimates are noisy, so that one which was written off by bad luck is tried again.

    Args:
        graph: A graph from `blotto_graph` or `dag`.
        exploration: The `Design` that it mixes in, with the largest leverage g.
        optimism: The weight of the bonus for noisy paths. 0 turns it off.

    References:
        De Rooij and others (2014), "Follow the leader if you can, hedge if you must", for the rate.

    >>> import jblotto as jb
    >>> graph = jb.blotto_graph(troops=2, battlefields=3)
    >>> int(Adaptive(graph, jb.design(graph, "uniform"), optimism=0).init().rounds)
    0
    """

    exploration: Exploration
    leverage: Scalar
    optimism: Scalar

    in_lanes: ClassVar[bool] = True

    def __init__(self, graph: Graph, exploration: Design, *, optimism: float = 0.015) -> None:
        self.graph, self.exploration = graph, exploration_of(graph, exploration)
        self.leverage, self.optimism = as_leaf(exploration.max_leverage), as_leaf(optimism)

    def __check_init__(self) -> None:
        require_options(LEARNERS["adaptive"], optimism=self.optimism)

    @property
    def _log_paths(self) -> float:
        return math.log(max(self.graph.num_paths, 2))

    def init(self) -> AdaptiveState:
        """Start from the uniform distribution over paths."""
        return AdaptiveState(
            self.graph.filled(0), jnp.ones(()), jnp.zeros(()), jnp.zeros((), jnp.int32)
        )

    def act(self, state: AdaptiveState, key: PRNGKeyArray) -> tuple[Play, AdaptiveMemo]:
        """Draw a play."""
        learnt = memo_of(weights.push(self.graph, self._weights(state)), state)
        gamma = jnp.minimum(0.5, 0.25 * jnp.sqrt(self.leverage / (state.rounds + 1)))
        memo = AdaptiveMemo(learnt, gamma)
        return weights.walk_mixed(self._mixture(memo), weights.walk_draws(self.graph, key)), memo

    def update(
        self, state: AdaptiveState, memo: AdaptiveMemo, feedback: Feedback
    ) -> tuple[AdaptiveState, Info]:
        """Add the round's estimate to the sums, and its mixability gap to Δ, which lowers η."""
        start = memo_to_start_from(self, state, memo)
        other = None
        if start is not memo:
            other = start.pushed if start else weights.push(self.graph, self._weights(state))
        return with_distributions(self)._learn(state, other, memo, feedback)

    @over_lanes
    def _learn(
        self, state: AdaptiveState, other: Pushed | None, memo: AdaptiveMemo, feedback: Feedback
    ) -> tuple[AdaptiveState, Info]:
        """`other` holds the state's pushed weights, if the play was not drawn from them."""
        graph, before = self.graph, other or memo.pushed
        eta = self._log_paths / state.gap
        rounds = state.rounds + 1
        loss = _centred(state, feedback)
        mixture = self._mixture(memo)
        log_weights, mean_share = mixture.tilt_by_flow(
            before.log_weights, feedback.play, eta * loss
        )
        mean_estimate = loss * mean_share
        if other is not None:  # The gap is that of the weights which are tilted.
            tilt = graph.masked(other.log_weights - log_weights)
            mean_estimate = graph.total(other.chain.marginals * tilt) / eta

        tilted = push_weights(graph, log_weights)
        log_moment = tilted.log_shift + tilted.log_mass - before.log_mass
        gap = state.gap + jnp.maximum(0, mean_estimate + log_moment / eta)

        bonus = self.optimism * jnp.sqrt(self._log_paths / graph.rank / rounds.astype(eta.dtype))
        estimates = -tilted.log_weights / eta - bonus * leverage_costs(graph, mixture.marginals)
        after = AdaptiveState(estimates, gap, state.loss + feedback.loss, rounds)
        return after, weights.check_overflow(tilted)

    def log_probability(self, state: AdaptiveState, memo: AdaptiveMemo, play: Play) -> Scalar:
        """Return the log-probability that `act` draws a play."""
        return weights.log_chance_of_walk(self._mixture(memo), play)

    def edge_marginals(self, state: AdaptiveState, memo: AdaptiveMemo) -> PerEdge:
        """Return the (E,) probabilities that the play of `act` uses each edge."""
        return weights.marginals_of(self._mixture(memo))

    def log_weights(self, state: AdaptiveState) -> PerEdge:
        """Return the (E,) log-weights of ν, the distribution that she has learnt."""
        return self.graph.unpack(self._weights(state))

    def estimate(self, state: AdaptiveState, memo: AdaptiveMemo, feedback: Feedback) -> PerEdge:
        """Return the round's (E,) estimate of the losses. Only its sums along paths count."""
        return weights.estimate_by(
            weights.tilt_by_flow, self._mixture(memo), feedback.play, _centred(state, feedback)
        )

    def _weights(self, state: AdaptiveState) -> Weights:
        return -self._log_paths / state.gap * state.estimates

    def _mixture(self, memo: AdaptiveMemo) -> Mixture:
        return Mixture(memo.pushed.chain, distribution_of(self.exploration), memo.gamma)

    def _drawn_from(self, state: AdaptiveState, memo: AdaptiveMemo) -> Chain:
        return Chain.from_flow(self.graph, self._mixture(memo).marginals)

    def recommend(self, state: AdaptiveState) -> Play:
        """Return the likeliest play."""
        return likeliest_play(self.graph, -state.estimates)


def _centred(state: AdaptiveState, feedback: Feedback) -> Array:
    return feedback.loss - state.loss / jnp.maximum(state.rounds, 1)


def build(request: Request) -> Tuned:
    """Build the learner `adaptive`."""
    return Tuned(Adaptive(request.graph, request.design, **request.options))
