"""EDGE's kind of guarantee with no solver: mix the marginals, not the distributions."""

from collections.abc import Callable
from typing import Any, ClassVar

from jaxtyping import Array, PRNGKeyArray

from jblotto.learners import weights
from jblotto.learners.base import Feedback, Learner
from jblotto.learners.building import Request, Tuned, with_both_rates
from jblotto.learners.exploring import (
    centred,
)
from jblotto.learners.memos import Memo
from jblotto.learners.weights import (
    MixedWeights,
    Play,
    Weights,
)
from jblotto.tracing.pytrees import Info


class Flow(MixedWeights):
    """A learner with EDGE's kind of bound, which needs no linear solver.

    It mixes the edges' marginals, x = (1 - γ) x(ν) + γ x(μ), and plays from the Markov chain that
    has them. That chain's co-occurrence matrix has a closed-form inverse Q(x), so the weights are
    multiplied by exp(-η · loss · Q(x) p), where p is the path played.

    Args:
        graph: A graph from `blotto_graph` or `dag`.
        exploration: μ, as a `Design` or as (E,) log-weights.
        gamma: γ, the share of exploration in a round.
        eta: η, the learning rate.
        centred_on: A number to subtract from each loss. The centred tuning takes 0.5.

    References:
        Maiti, Fan, Jamieson, Ratliff and Farina (COLT 2025), for estimators of this form.

    >>> import jblotto as jb
    >>> graph = jb.blotto_graph(troops=2, battlefields=3)
    >>> float(Flow(graph, jb.design(graph, "uniform"), gamma=0.1, eta=0.01).eta)
    0.01
    """

    _plays_marginals: ClassVar[bool] = True
    _estimator: ClassVar[Any] = staticmethod(weights.tilt_by_flow)

    def init(self) -> Weights:
        """Start from the uniform distribution over paths."""
        return self.graph.filled(0)

    def act(self, state: Weights, key: PRNGKeyArray) -> tuple[Play, Memo]:
        """Draw a play from the chain that has the mixed marginals."""
        draws, learnt = weights.walk_draws(self.graph, key), weights.pushed(self.graph, state)
        return weights.walk_mixed(weights.mixture_of(self, learnt), draws), learnt

    def update(self, state: Weights, memo: Memo, feedback: Feedback) -> tuple[Weights, Info]:
        """Charge every edge its share of the one loss seen."""
        rate = self.eta * centred(feedback.loss, self.centred_on)
        mixture, log_weights = weights.mixture_of(self, memo), weights.to_update(self, state, memo)
        tilted, _ = weights.tilt_by_flow(mixture, log_weights, feedback.play, rate)
        return tilted, weights.check_overflow(memo)

    def _update_by_sum(
        self, state: Weights, memo: Memo, paths: Weights, rounds: Array
    ) -> tuple[Weights, Info]:
        """Take a batch's updates at once, as `Edge` does."""
        mixture = weights.mixture_of(self, memo)
        tilted = weights.tilt_sum_by_flow(mixture, memo.log_weights, paths, self.eta)
        return tilted, weights.check_overflow(memo)


def with_flow_rates(kind: Callable[..., Learner], request: Request) -> Tuned:
    """Build a learner with the rates that suit flow's estimates."""
    if request.rule == "paper":
        # The paper's bound is about EDGE's estimates, and does not cover flow's.
        return Tuned(with_both_rates(kind, request).learner)

    return with_both_rates(kind, request, lambda design: design.flow_leverage)


def build(request: Request) -> Tuned:
    """Build the learner `flow`."""
    return with_flow_rates(Flow, request)
