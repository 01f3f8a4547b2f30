"""Exponential weights that see the loss of each edge that was used."""

import math
from typing import Any, ClassVar

import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jblotto.exploration.tuning import Tuning, second_moment_tuning
from jblotto.graphs.base import Graph
from jblotto.graphs.blotto import BlottoGraph
from jblotto.learners import weights
from jblotto.learners.base import Feedback
from jblotto.learners.building import Request, Tuned, with_one_rate
from jblotto.learners.memos import Memo
from jblotto.learners.weights import (
    PerEdge,
    PlainWeights,
    Play,
    Weights,
)
from jblotto.paths.chain import ratio
from jblotto.settings.learners import LEARNERS
from jblotto.tracing.pytrees import Info


class SemiBandit(PlainWeights):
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
    def tuning(graph: Graph, rounds: int) -> Tuning:
        """Return the η that minimises the bound ln P / η + η T K / 2, and that bound."""
        return second_moment_tuning(math.log(graph.num_paths), largest_table_sum(graph), rounds)

    def init(self) -> Weights:
        """Start from the uniform distribution over paths."""
        return self.graph.filled(0)

    def act(self, state: Weights, key: PRNGKeyArray) -> tuple[Play, Memo]:
        """Draw a play by the weights."""
        learnt = weights.pushed(self.graph, state)
        return weights.walk(self.graph, learnt.chain, weights.walk_draws(self.graph, key)), learnt

    def update(self, state: Weights, memo: Memo, feedback: Feedback) -> tuple[Weights, Info]:
        """Charge every edge its estimated loss."""
        log_weights, losses = weights.to_update(self, state, memo), self._table(memo, feedback)
        return weights.charge(self.graph, log_weights, losses, self.eta), weights.check_overflow(
            memo
        )

    def estimate(self, state: Weights, memo: Memo, feedback: Feedback) -> PerEdge:
        """Return the round's (E,) estimate of the losses."""
        return self.graph.edge_losses(self._table(memo, feedback))

    def _table(self, memo: Memo, feedback: Any) -> Array:
        # An entry that she did not see may have so small a chance that its gradient would overflow.
        chances = weights.entry_chances(self.graph, memo.chain)
        return ratio(feedback.table, jnp.where(feedback.table == 0, 1, chances))


def largest_table_sum(graph: Graph) -> int:
    """Return K, the most that a round's table sums to. On Blotto, a column sums to at most 1."""
    return graph.lots + 1 if isinstance(graph, BlottoGraph) else int(graph.live.sum())


def build(request: Request) -> Tuned:
    """Build the learner `semi-bandit`."""
    return with_one_rate(SemiBandit, request)
