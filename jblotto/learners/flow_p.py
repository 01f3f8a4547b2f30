"""A bound on the regret itself, with high probability and against any opponent."""

import math
from typing import Any, ClassVar

import equinox as eqx
from jaxtyping import Array, PRNGKeyArray, Scalar, ScalarLike

from jblotto.exploration.record import Design
from jblotto.exploration.tuning import CENTRE, PHI, Terms, Tuning, balanced
from jblotto.graphs.base import Graph
from jblotto.learners import weights
from jblotto.learners.base import Feedback, Learner
from jblotto.learners.building import Request, Tuned, require_horizon
from jblotto.learners.exploring import (
    DesignLike,
    centred,
)
from jblotto.learners.memos import Memo
from jblotto.learners.paced import Paced
from jblotto.learners.weights import (
    MixedWeights,
    Play,
    Weights,
)
from jblotto.tracing.pytrees import Info


class FlowP(MixedWeights):
    """Centred `Flow` with a bonus for leverage. Her bounds hold against an opponent who reacts.

    A path that she seldom plays has a large leverage, and so a noisy estimate. The bonus keeps
    that noise from making any path look much worse than it is. On a chain a path's leverage is a
    sum of c_e = 1/x_e - 1/x_tail over its edges, so a round is still O(E):

        log w ← log w - η (loss - ½) Q(x) p + (φ/4) η² c,    with φ = (e² - 3)/4.

    Args:
        graph: A graph from `blotto_graph` or `dag`.
        exploration: μ, as a `Design` or as (E,) log-weights. "flow-optimal" gives the least bound.
        gamma: γ, the share of exploration in a round.
        eta: η, the learning rate. `tuning(design, rounds)` gives both rates, and the bound.

    References:
        The bonus follows the idea of Exp3.P, in Auer, Cesa-Bianchi, Freund and Schapire (2002),
        "The nonstochastic multiarmed bandit problem". The rule and its proof are the manual's.

    >>> import jblotto as jb
    >>> design = jb.design(jb.blotto_graph(troops=3, battlefields=6), "flow-optimal")
    >>> gamma, eta, bound, _ = FlowP.tuning(design, rounds=100_000)
    >>> FlowP(design.graph, design, gamma=gamma, eta=eta).feedback, round(bound, -2)
    ('bandit', 9600.0)
    """

    # Under a schedule she updates with η = 1, and her bonus then takes the round's η from here.
    bonus_eta: Scalar | None = eqx.field(default=None, kw_only=True)

    _plays_marginals: ClassVar[bool] = True
    _estimator: ClassVar[Any] = staticmethod(weights.tilt_by_flow)

    def __init__(
        self, graph: Graph, exploration: DesignLike, *, gamma: ScalarLike, eta: ScalarLike
    ) -> None:
        super().__init__(graph, exploration, gamma=gamma, eta=eta, centred_on=CENTRE)

    @staticmethod
    def tuning(exploration: Design, rounds: int) -> Tuning:
        """Return γ, η, the bound 2 √(2 V T ln P) on the mean regret, and the least horizon."""
        return guarantees(exploration, rounds)[0]

    def init(self) -> Weights:
        """Start from the uniform distribution over paths."""
        return self.graph.filled(0)

    def act(self, state: Weights, key: PRNGKeyArray) -> tuple[Play, Memo]:
        """Draw a play from the chain that has the mixed marginals."""
        draws, learnt = weights.walk_draws(self.graph, key), weights.pushed(self.graph, state)
        return weights.walk_mixed(weights.mixture_of(self, learnt), draws), learnt

    def update(self, state: Weights, memo: Memo, feedback: Feedback) -> tuple[Weights, Info]:
        """Charge the edges as `Flow` does, and add the bonus."""
        rate = self.eta * centred(feedback.loss, self.centred_on)
        mixture, log_weights = weights.mixture_of(self, memo), weights.to_update(self, state, memo)
        tilted, _ = weights.tilt_by_flow(mixture, log_weights, feedback.play, rate)
        return weights.reward_leverage(mixture, tilted, self._bonus), weights.check_overflow(memo)

    def _update_by_sum(
        self, state: Weights, memo: Memo, paths: Weights, rounds: Array
    ) -> tuple[Weights, Info]:
        """Take a batch's updates at once, with the bonus of each of its rounds."""
        mixture = weights.mixture_of(self, memo)
        tilted = weights.tilt_sum_by_flow(mixture, memo.log_weights, paths, self.eta)
        rewarded = weights.reward_leverage(mixture, tilted, rounds * self._bonus)
        return rewarded, weights.check_overflow(memo)

    @property
    def _bonus(self) -> Array:
        return PHI / 4 * (self.eta * (self.eta if self.bonus_eta is None else self.bonus_eta))


def guarantees(exploration: Design, rounds: int, pace: float | None = None) -> tuple[Tuning, float]:
    """Return the tuning with its bound on the mean regret, and the bound at 95%."""
    graph, exploring = exploration.graph, exploration.flow_leverage / 4
    log_paths, most_price = math.log(graph.num_paths), 1 / pace if pace else 0
    width = 1 + most_price  # Of the range of a loss with its price.
    cost = PHI * graph.rank / 2 + width * exploring + (width + 2 * PHI) ** 2 / 8
    tuning = balanced(2 * log_paths, Terms(exploring, cost), rounds)
    bound = tuning.bound + most_price * (math.sqrt(rounds) + 1)
    if not tuning.eta:
        return tuning._replace(bound=bound), bound
    log_odds = math.log(3 / 0.05)  # The proof has three events, which share the 5%.
    margin = 2 * log_odds / tuning.eta + width * math.sqrt(rounds * log_odds / 2)
    return tuning._replace(bound=bound), bound + margin


def build(request: Request) -> Tuned:
    """Build the learner `flow-p`."""
    rates, bound, bound_p95 = request.options, None, None
    if not rates:
        tuning, bound_p95 = guarantees(request.design, request.rounds, request.pace)
        require_horizon(tuning, request, request.design.method)
        rates, bound = {"gamma": tuning.gamma, "eta": tuning.eta}, tuning.bound
    learner: Learner = FlowP(request.graph, request.design, **rates)
    if request.pace is not None:
        learner = Paced(learner, pace=request.pace, rounds=request.rounds)
    return Tuned(learner, bound, request.design, bound_p95)
