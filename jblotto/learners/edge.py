"""EDGE, the paper's Algorithm 4, exactly and with no E×E matrix."""

from typing import Any, ClassVar

from jaxtyping import Array, PRNGKeyArray

from jblotto.learners import weights
from jblotto.learners.base import Feedback
from jblotto.learners.building import Request, Tuned, with_both_rates
from jblotto.learners.exploring import centred
from jblotto.learners.memos import Memo
from jblotto.learners.weights import (
    MixedWeights,
    Play,
    Weights,
)
from jblotto.tracing.pytrees import Info


class Edge(MixedWeights):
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

    _estimator: ClassVar[Any] = staticmethod(weights.tilt_exactly)

    def init(self) -> Weights:
        """Line 1: every edge has the weight 1. The state holds their logarithms."""
        return self.graph.filled(0)

    def act(self, state: Weights, key: PRNGKeyArray) -> tuple[Play, Memo]:
        """Lines 4 to 6: draw a play. The memo is ν."""
        draws, learnt = (
            weights.walk_draws(self.graph, key, extra=2),
            weights.pushed(self.graph, state),
        )
        # Line 4: explore with probability γ.
        explores = draws[0] <= self.gamma
        # Lines 5 and 6: draw a path from μ if so, and otherwise from ν.
        return weights.walk_either(weights.mixture_of(self, learnt), explores, draws[1:]), learnt

    def update(self, state: Weights, memo: Memo, feedback: Feedback) -> tuple[Weights, Info]:
        """Lines 7 to 10: charge every edge its share of the one loss seen."""
        # Line 7: observe the loss. The paper does not centre it.
        loss = centred(feedback.loss, self.centred_on)
        # Line 8: C = (1 - γ) M(ν) + γ M(μ). The mixture multiplies by it without forming it.
        mixture = weights.mixture_of(self, memo)
        # Lines 9 and 10: estimate the losses as loss · C⁺p, and multiply by exp(-η · estimate).
        log_weights = weights.to_update(self, state, memo)
        return weights.tilt_exactly(mixture, log_weights, feedback.play, self.eta * loss)

    def _update_by_sum(
        self, state: Weights, memo: Memo, paths: Weights, rounds: Array
    ) -> tuple[Weights, Info]:
        """Take a batch's updates in one solve. `paths` sums each path times its centred loss."""
        mixture = weights.mixture_of(self, memo)
        return weights.tilt_sum_exactly(mixture, memo.log_weights, paths, self.eta)


def build(request: Request) -> Tuned:
    """Build the learner `edge`."""
    return with_both_rates(Edge, request)
