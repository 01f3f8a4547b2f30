"""A bound on the regret itself, with high probability and against any opponent."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray, Scalar, ScalarLike

from jblotto.exploration.record import Design
from jblotto.exploration.tuning import CENTRE, PHI, Terms, Tuning, balanced
from jblotto.graphs.base import Graph
from jblotto.graphs.blotto import BlottoGraph
from jblotto.learners.base import Feedback
from jblotto.learners.building import Request, Tuned, require_horizon
from jblotto.learners.flow import Flow
from jblotto.learners.memos import Memo
from jblotto.learners.weights import Centrable, DesignLike
from jblotto.native.lanes import over_lanes
from jblotto.paths.chain import Chain, Pushed
from jblotto.tracing.pytrees import Info, as_leaf


class FlowP(Flow):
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

    def __init__(
        self, graph: Graph, exploration: DesignLike, *, gamma: ScalarLike, eta: ScalarLike
    ) -> None:
        Centrable.__init__(self, graph, exploration, gamma=gamma, eta=eta, centred_on=CENTRE)

    @staticmethod
    def tuning(exploration: Design, rounds: int) -> Tuning:
        """Return γ, η, the bound 2 √(2 V T ln P) on the mean regret, and the least horizon."""
        return guarantees(exploration, rounds)[0]

    def update(
        self, state: Float[Array, "*edges"], memo: Memo, feedback: Feedback
    ) -> tuple[Float[Array, "*edges"], Info]:
        """Charge the edges as `Flow` does, and add the bonus."""
        log_weights, info = super().update(state, memo, feedback)
        return self._with_bonus(log_weights, memo), info

    @over_lanes
    def _with_bonus(self, log_weights: Array, memo: Pushed) -> Array:
        return self._mixture(memo).reward_leverage(log_weights, PHI / 4 * self.eta**2)


class PacedState(NamedTuple):
    """The log-weights, and the pressure u, which grows with what she has spent above the pace."""

    log_weights: Float[Array, "*edges"]
    pressure: Scalar


class PacedFlowP(FlowP):
    """`FlowP` under a budget for the whole horizon. The last battlefield holds what she keeps back.

    She adds λ s to each play's loss, where s is the share of her troops that it sends. The price λ
    is the pressure, if that is positive. It fades to 0 as her mean spend falls from the pace ρ to
    half of that, since weights that were pushed any further would take too long to come back.
    """

    graph: BlottoGraph
    pace: Scalar
    price_step: Scalar

    def __init__(
        self, graph: Graph, exploration: DesignLike, *, pace: float, rounds: int, **rates: Any
    ) -> None:
        super().__init__(graph, exploration, **rates)
        self.pace, self.price_step = as_leaf(pace), as_leaf(1 / (pace * math.sqrt(rounds)))

    def init(self) -> Any:
        """Start with troops that cost nothing."""
        return PacedState(super().init(), jnp.zeros(()))

    def act(self, state: Any, key: PRNGKeyArray) -> tuple[Int[Array, " play"], Memo]:
        """Draw a play."""
        return super().act(state.log_weights, key)

    def update(self, state: Any, memo: Memo, feedback: Feedback) -> tuple[Any, Info]:
        """Update as `FlowP` does, charge every play for its troops, and move the price."""
        graph = self.graph
        log_weights, info = super().update(state.log_weights, memo, feedback)
        # To reward the troops that are kept back is to charge those that are sent.
        kept = graph.spread(jnp.zeros(graph.table_shape).at[-1].set(graph.levels / graph.troops))
        mean_spend = 1 - graph.total(self._mixture(memo).marginals * kept)
        price = jnp.maximum(state.pressure, 0) * jnp.clip(2 * mean_spend / self.pace - 1, 0, 1)
        log_weights += self.eta * price * kept
        spend = 1 - feedback.play[-1].astype(state.pressure.dtype) / graph.troops
        pressure = state.pressure + self.price_step * (spend - self.pace)
        return PacedState(log_weights, jnp.minimum(pressure, 1 / self.pace)), info

    def log_probability(self, state: Any, memo: Pushed, play: Int[Array, " play"]) -> Scalar:
        """Return the log-probability that `act` draws a play."""
        return super().log_probability(state.log_weights, memo, play)

    def log_weights(self, state: Any) -> Float[Array, " edges"]:
        """Return the (E,) log-weights of ν, the distribution that she has learnt."""
        return super().log_weights(state.log_weights)

    def estimate(self, state: Any, memo: Memo, feedback: Feedback) -> Float[Array, " edges"]:
        """Return the round's (E,) estimate of the losses, which leaves out the price."""
        return super().estimate(state.log_weights, memo, feedback)

    def _drawn_from(self, state: Any, memo: Pushed) -> Chain:
        return super()._drawn_from(state.log_weights, memo)

    def recommend(self, state: Any) -> Int[Array, " play"]:
        """Return the likeliest play, which alone need not keep the pace."""
        return super().recommend(state.log_weights)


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
    if request.pace is None:
        learner = FlowP(request.graph, request.design, **rates)
    else:
        pacing: Any = {"pace": request.pace, "rounds": request.rounds}
        learner = PacedFlowP(request.graph, request.design, **pacing, **rates)
    return Tuned(learner, bound, request.design, bound_p95)
