"""Exponential weights with more feedback than a total, to show what the bandit's view costs."""

import math
from typing import Any, ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float, Int, Scalar

from jblotto.exploration.tuning import Tuning, second_moment_tuning
from jblotto.graphs.base import Graph
from jblotto.graphs.blotto import BlottoGraph
from jblotto.learners.base import Feedback
from jblotto.learners.building import Request, Tuned, with_one_rate
from jblotto.learners.weights import ExponentialWeights, check_overflow
from jblotto.native.lanes import over_lanes
from jblotto.paths.chain import Pushed, push_weights, ratio
from jblotto.paths.mixtures import walk_chain
from jblotto.settings.learners import LEARNERS
from jblotto.tracing.pytrees import Info


class Hedge(ExponentialWeights):
    """Exponential weights that see every edge's loss ℓ, and multiply its weight by exp(-η ℓ).

    Args:
        graph: A graph from `blotto_graph` or `dag`.
        eta: η, the learning rate. `tuning(graph, rounds)` gives the one with the least bound.

    References:
        - Freund and Schapire (1997), "A decision-theoretic generalization of on-line learning and
          an application to boosting".
        - Takimoto and Warmuth (2003), "Path kernels and multiplicative updates".

    >>> import jblotto as jb
    >>> graph = jb.blotto_graph(troops=2, battlefields=3)
    >>> print(f"{Hedge(graph, eta=Hedge.tuning(graph, 1000).eta).eta:.3f}")
    0.120
    """

    feedback: ClassVar[str] = LEARNERS["hedge"].feedback

    @staticmethod
    def _second_moment(graph: Graph) -> float:
        """Hoeffding's lemma gives 1/4 for losses in [0, 1]."""
        return 0.25

    @classmethod
    def tuning(cls, graph: Graph, rounds: int) -> Tuning:
        """Return the η that minimises the bound ln P / η + η T K / 2, for a second moment K."""
        return second_moment_tuning(math.log(graph.num_paths), cls._second_moment(graph), rounds)

    @over_lanes
    def _choose(self, log_weights: Array, draws: Array) -> tuple[Array, Pushed]:
        pushed = push_weights(self.graph, log_weights)
        return walk_chain(pushed.chain, draws), pushed

    @over_lanes
    def log_probability(
        self, state: Float[Array, "*edges"], memo: Pushed, play: Int[Array, " play"]
    ) -> Scalar:
        """Return the log-probability that `act` draws a play."""
        return memo.log_probability(self.graph.edges_of(play, state.dtype))

    @over_lanes
    def edge_marginals(self, state: Float[Array, "*edges"], memo: Pushed) -> Float[Array, " edges"]:
        """Return the (E,) probabilities that the play of `act` uses each edge."""
        return self.graph.unpack(memo.chain.marginals)

    def _estimate(self, memo: Pushed, feedback: Any) -> Array:
        return feedback.table

    @over_lanes
    def _charged(self, log_weights: Array, memo: Pushed, feedback: Feedback) -> tuple[Array, Info]:
        """Charge every edge its loss."""
        estimate = self.graph.spread(self._estimate(memo, feedback))
        return log_weights - self.eta * estimate, check_overflow(memo)


class SemiBandit(Hedge):
    """Exponential weights that see the loss of each edge used, and divide it by its chance.

    On a Blotto graph, edges that send the same troops to the same battlefield share a loss.

    Args:
        graph: A graph from `blotto_graph` or `dag`.
        eta: η, the learning rate. `tuning(graph, rounds)` gives the one with the least bound.

    References:
        György and others (2007), "The on-line shortest path problem under partial monitoring", for
        weights on edges under this feedback. The rate and the bound here are the manual's.

    >>> import jblotto as jb
    >>> graph = jb.blotto_graph(troops=2, battlefields=3)
    >>> SemiBandit(graph, eta=0.05).feedback
    'semi-bandit'
    """

    feedback: ClassVar[str] = LEARNERS["semi-bandit"].feedback

    @staticmethod
    def _second_moment(graph: Graph) -> float:
        return largest_table_sum(graph)

    def _estimate(self, memo: Pushed, feedback: Any) -> Array:
        # An entry that she did not see may have so small a chance that its gradient would overflow.
        chances = self.graph.collect(memo.chain.marginals)
        return ratio(feedback.table, jnp.where(feedback.table == 0, 1, chances))


def largest_table_sum(graph: Graph) -> int:
    """Return K, the most that a round's table sums to. On Blotto, a column sums to at most 1."""
    return graph.lots + 1 if isinstance(graph, BlottoGraph) else int(graph.live.sum())


def build_hedge(request: Request) -> Tuned:
    """Build the learner `hedge`."""
    return with_one_rate(Hedge, request)


def build_semi_bandit(request: Request) -> Tuned:
    """Build the learner `semi-bandit`."""
    return with_one_rate(SemiBandit, request)
