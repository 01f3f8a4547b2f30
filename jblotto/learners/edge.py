"""EDGE, the paper's Algorithm 4, exactly and with no E×E matrix."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float, Int, Scalar

from jblotto.learners.base import Feedback
from jblotto.learners.building import Request, Tuned, with_both_rates
from jblotto.learners.weights import MixedWithExploration
from jblotto.native.lanes import over_lanes
from jblotto.paths.chain import Pushed, push_weights
from jblotto.paths.listed import PathList
from jblotto.paths.mixtures import Mixture, log_mixed
from jblotto.tracing.pytrees import Info


class Edge(MixedWithExploration):
    """The paper's learner, computed exactly and in O(E) a step of its linear solver.

    It plays from d = (1 - γ) ν + γ μ, where ν is the distribution that its weights give. Then it
    multiplies the weights by exp(-η · loss · C⁺p), where p is the path played and C = E_d[p pᵀ].

    Args:
        graph: A graph from `blotto_graph` or `dag`.
        exploration: μ, as a `Design` or as (E,) log-weights.
        gamma: γ, the share of exploration in a round.
        eta: η, the learning rate.
        centred_on: A number to subtract from each loss. The centred tuning takes 0.5.

    References:
        Vu, Loiseau and Silva (2019), "Combinatorial bandits for sequential learning in Colonel
        Blotto games", Algorithm 4.

    >>> import jblotto as jb
    >>> graph = jb.blotto_graph(troops=2, battlefields=3)
    >>> design = jb.design(graph, "uniform")
    >>> tuning = design.tuning(rounds=1000)
    >>> learner = Edge(graph, design, gamma=tuning.gamma, eta=tuning.eta)
    >>> print(f"{learner.gamma:.3f}")
    0.060
    """

    _extra_draws: ClassVar[int] = 2

    @over_lanes
    def _choose(self, log_weights: Array, draws: Array) -> tuple[Array, Pushed]:
        """Explore with probability γ, and otherwise draw by the weights (Algorithm 2)."""
        pushed = push_weights(self.graph, log_weights)
        # The first draw decides whether to explore, and the second picks from a list of paths.
        explores = draws[0] <= self.gamma
        if isinstance(self.exploration, PathList):
            steps = jnp.where(explores, self.exploration.steps_given(draws[1]), pushed.chain.steps)
            return self.graph.walk(steps, draws[2:]), pushed
        # A share of exactly 0 or 1 makes the mixture one chain or the other.
        either = Mixture(pushed.chain, self.exploration, explores.astype(draws.dtype))
        return either.walk(draws[2:]), pushed

    @over_lanes
    def log_probability(
        self, state: Float[Array, "*edges"], memo: Pushed, play: Int[Array, " play"]
    ) -> Scalar:
        """Return the log-probability that `act` draws a play."""
        path = self.graph.edges_of(play, state.dtype)
        return log_mixed(
            memo.log_probability(path), self.exploration.log_probability(path), self.gamma
        )

    def _drawn_from(self, state: Array, memo: Pushed) -> Mixture:
        return self._mixture(memo)

    @over_lanes
    def _charged(self, log_weights: Array, memo: Pushed, feedback: Feedback) -> tuple[Array, Info]:
        """Charge every edge its share of the one loss seen."""
        mixture = self._mixture(memo)
        return mixture.tilt_exactly(log_weights, feedback.play, self._rate(feedback))


def build(request: Request) -> Tuned:
    """Build the learner `edge`."""
    return with_both_rates(Edge, request)
