"""EDGE in the dimensions that a Blotto game's losses really have."""

from typing import Any, ClassVar

from jaxtyping import Array, PRNGKeyArray

from jblotto.errors import InputError, note, unknown
from jblotto.exploration.pooled import pooled_design, pooled_leverage, pooled_rank
from jblotto.exploration.record import Design
from jblotto.exploration.tuning import Tuning, leverage_tuning
from jblotto.graphs.base import Graph
from jblotto.graphs.blotto import BlottoGraph
from jblotto.learners import edge, weights
from jblotto.learners.base import Feedback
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


class Pooled(MixedWeights):
    """EDGE with one estimate for all the edges that send the same troops to the same battlefield.

    Those edges lose the same, so the losses have only d = n m dimensions. It plays as `Edge` does,
    and estimates the table as loss · Σ⁺φ, where φ marks the entries played and Σ = E[φ φᵀ]. Its
    bound is EDGE's with d in place of the rank r, and the manual proves it.

    Args:
        graph: A graph from `blotto_graph`. On any other, no two edges share a loss.
        exploration: μ, as a `Design` or as (E,) log-weights. `design(graph)` gives its own.
        gamma: γ, the share of exploration in a round.
        eta: η, the learning rate. `tuning(design, rounds)` gives both rates, and the bound.
        centred_on: A number to subtract from each loss. The centred tuning takes 0.5.

    References:
        This is our variant of Vu, Loiseau and Silva (2019), Algorithm 4.

    >>> import jblotto as jb
    >>> design = Pooled.design(jb.blotto_graph(troops=2, battlefields=4))
    >>> gamma, eta, bound, _ = Pooled.tuning(design, rounds=1000)
    >>> Pooled(design.graph, design, gamma=gamma, eta=eta).feedback, bound < design.bound(1000)
    ('bandit', True)
    """

    _estimator: ClassVar[Any] = staticmethod(weights.tilt_pooled)

    def __check_init__(self) -> None:
        _blotto(self.graph)

    @staticmethod
    def design(graph: BlottoGraph) -> Design:
        """Return an exploration whose largest leverage φᵀΣ⁺φ is near its least value, d."""
        return pooled_design(_blotto(graph))

    @staticmethod
    def tuning(exploration: Design, rounds: int, rule: str = "leverage") -> Tuning:
        """Return γ, η, the regret bound and the least horizon, by "leverage" or "centred"."""
        graph = _blotto(exploration.graph)
        if rule not in (rules := ("leverage", "centred")):
            raise unknown("tuning of pooled", rule, rules)
        leverage = pooled_leverage(exploration)
        return leverage_tuning(graph, leverage, rounds, pooled_rank(graph), rule)

    def init(self) -> Weights:
        """Start from the uniform distribution over paths."""
        return self.graph.filled(0)

    def act(self, state: Weights, key: PRNGKeyArray) -> tuple[Play, Memo]:
        """Explore with probability γ, and otherwise draw by the weights."""
        draws, learnt = (
            weights.walk_draws(self.graph, key, extra=2),
            weights.pushed(self.graph, state),
        )
        return weights.walk_either(
            weights.mixture_of(self, learnt), draws[0] <= self.gamma, draws[1:]
        ), learnt

    def update(self, state: Weights, memo: Memo, feedback: Feedback) -> tuple[Weights, Info]:
        """Charge every entry of the table its share of the one loss seen."""
        rate = self.eta * centred(feedback.loss, self.centred_on)
        log_weights = weights.to_update(self, state, memo)
        return weights.tilt_pooled(weights.mixture_of(self, memo), log_weights, feedback.play, rate)

    def _update_by_sum(
        self, state: Weights, memo: Memo, paths: Weights, rounds: Array
    ) -> tuple[Weights, Info]:
        """Take a batch's updates in one solve, as `Edge` does."""
        mixture = weights.mixture_of(self, memo)
        return weights.tilt_sum_pooled(mixture, memo.log_weights, paths, self.eta)


def _blotto(graph: Graph) -> BlottoGraph:
    if not isinstance(graph, BlottoGraph):
        raise InputError("Pooled needs a Blotto graph; on any other it is the same as Edge")
    return graph


def build(request: Request) -> Tuned:
    """Build the learner `pooled`."""
    graph = request.graph
    if not isinstance(graph, BlottoGraph):
        note("no two edges of this graph share a loss, so pooled is the same as edge")
        return edge.build(request._replace(name="edge"))
    request = request._replace(exploration=request.exploration or pooled_design(graph))
    return with_both_rates(Pooled, request, pooled_leverage, pooled_rank(graph))
