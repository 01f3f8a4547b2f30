"""Exp3-OE, which learns from the battlefields that she won and lost."""

import math
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jaxtyping import PRNGKeyArray

from jblotto.errors import InputError
from jblotto.exploration.tuning import Tuning, second_moment_tuning
from jblotto.graphs.base import Graph
from jblotto.graphs.blotto import BlottoGraph
from jblotto.learners import weights
from jblotto.learners.base import SideObservations
from jblotto.learners.building import Request, Tuned, with_one_rate
from jblotto.learners.memos import Memo
from jblotto.learners.weights import (
    PerEdge,
    PlainWeights,
    Play,
    Weights,
)
from jblotto.native.lanes import over_lanes
from jblotto.paths.chain import ratio
from jblotto.settings.learners import LEARNERS
from jblotto.settings.limits import require_options
from jblotto.tracing.pytrees import Info, as_leaf


class Exp3Oe(PlainWeights):
    """Exponential weights that use all that a battlefield's outcome reveals.

    A defeat or a tie with k troops shows that every smaller number loses the battlefield, and a win
    that every larger one loses nothing. Each revealed loss is divided by β plus the chance that it
    would be revealed. With β = 0 the estimate is unbiased.

    The original finds that chance by pushing weights once for each revealing edge. Here those edges
    lie on one battlefield, so it is a sum of marginals. The rates and the bound are the manual's.

    Args:
        graph: A graph from `blotto_graph`.
        eta: η, the learning rate. `tuning(graph, rounds)` gives the one with the least bound.
        beta: β, the implicit exploration. That bound needs `beta_for(graph, rounds)`.

    References:
        Vu and others (2020), "Path planning problems with side observations", arXiv:1905.11151.

    >>> import jblotto as jb
    >>> Exp3Oe(jb.blotto_graph(troops=2, battlefields=3), eta=0.05).feedback
    'side-observations'
    """

    beta: Any = eqx.field(converter=as_leaf, default=0.0, kw_only=True)

    feedback: ClassVar[str] = LEARNERS["exp3-oe"].feedback

    def __check_init__(self) -> None:
        require_blotto(self.graph)
        require_options(LEARNERS["exp3-oe"], beta=self.beta)

    @staticmethod
    def beta_for(graph: Graph, rounds: int) -> float:
        """Return 1/T where that lowers the bound, which takes many lots, and otherwise 0."""
        return 1 / rounds if math.log(1 + rounds) < graph.table_shape[-1] else 0.0

    @classmethod
    def tuning(cls, graph: Graph, rounds: int) -> Tuning:
        """Return η and the bound √(2 K T ln P) + β K T, with K = min(lots + 1, ln(1 + T))."""
        moment = min(graph.table_shape[-1], math.log(1 + rounds))
        tuning = second_moment_tuning(math.log(graph.num_paths), moment, rounds)
        return tuning._replace(bound=tuning.bound + cls.beta_for(graph, rounds) * moment * rounds)

    def init(self) -> Weights:
        """Start from the uniform distribution over paths."""
        return self.graph.filled(0)

    def act(self, state: Weights, key: PRNGKeyArray) -> tuple[Play, Memo]:
        """Draw a play by the weights."""
        learnt = weights.pushed(self.graph, state)
        return weights.walk(self.graph, learnt.chain, weights.walk_draws(self.graph, key)), learnt

    def update(self, state: Weights, memo: Memo, feedback: Any) -> tuple[Weights, Info]:
        """Charge every edge its estimated loss."""
        log_weights, losses = weights.to_update(self, state, memo), self._table(memo, feedback)
        return weights.charge(self.graph, log_weights, losses, self.eta), weights.check_overflow(
            memo
        )

    def estimate(self, state: Weights, memo: Memo, feedback: Any) -> PerEdge:
        """Return the round's (E,) estimate of the losses."""
        return self.graph.edge_losses(self._table(memo, feedback))

    @over_lanes
    def _table(self, memo: Memo, feedback: SideObservations) -> Array:
        chances = self.graph.collect(memo.chain.marginals)
        revealing = jnp.where(feedback.revealers, chances[:, None], 0).sum(2)
        return ratio(feedback.table, jnp.where(feedback.table == 0, 1, revealing + self.beta))


def require_blotto(graph: Graph) -> None:
    """Refuse a graph that has no battlefields to win."""
    if not isinstance(graph, BlottoGraph):
        raise InputError(
            "exp3-oe learns from the battlefields won, and routes have none; use "
            "`learner='semi-bandit'`"
        )


def build(request: Request) -> Tuned:
    """Build the learner `exp3-oe`."""
    return with_one_rate(Exp3Oe, request, beta=Exp3Oe.beta_for(request.graph, request.rounds))
