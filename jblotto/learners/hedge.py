"""Exponential weights that see every loss, to show what the bandit's view costs."""

import math
from typing import Any, ClassVar

from jaxtyping import PRNGKeyArray

from jblotto.exploration.tuning import Tuning, second_moment_tuning
from jblotto.graphs.base import Graph
from jblotto.learners import weights
from jblotto.learners.building import Request, Tuned, with_one_rate
from jblotto.learners.memos import Memo
from jblotto.learners.weights import (
    PerEdge,
    PlainWeights,
    Play,
    Weights,
)
from jblotto.settings.learners import LEARNERS
from jblotto.tracing.pytrees import Info


class Hedge(PlainWeights):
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
    def tuning(graph: Graph, rounds: int) -> Tuning:
        """Return η = √(8 ln P / T), and its bound. Hoeffding's lemma gives the 1/4."""
        return second_moment_tuning(math.log(graph.num_paths), 1 / 4, rounds)

    def init(self) -> Weights:
        """Start from the uniform distribution over paths."""
        return self.graph.filled(0)

    def act(self, state: Weights, key: PRNGKeyArray) -> tuple[Play, Memo]:
        """Draw a play by the weights."""
        learnt = weights.pushed(self.graph, state)
        return weights.walk(self.graph, learnt.chain, weights.walk_draws(self.graph, key)), learnt

    def update(self, state: Weights, memo: Memo, feedback: Any) -> tuple[Weights, Info]:
        """Charge every edge its loss."""
        log_weights, losses = weights.to_update(self, state, memo), feedback.table
        return weights.charge(self.graph, log_weights, losses, self.eta), weights.check_overflow(
            memo
        )

    def estimate(self, state: Weights, memo: Memo, feedback: Any) -> PerEdge:
        """Return the round's (E,) estimate of the losses."""
        return self.graph.edge_losses(feedback.table)


def build(request: Request) -> Tuned:
    """Build the learner `hedge`."""
    return with_one_rate(Hedge, request)
