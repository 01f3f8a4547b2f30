"""EDGE's kind of guarantee with no solver: mix the marginals, not the distributions."""

from collections.abc import Callable

from jaxtyping import Array, Float, Int, Scalar

from jblotto.exploration.tuning import Tuning, leverage_tuning
from jblotto.learners.base import Feedback, Learner
from jblotto.learners.building import Request, Tuned, with_both_rates
from jblotto.learners.weights import MixedWithExploration, check_overflow
from jblotto.native.lanes import over_lanes
from jblotto.paths.chain import Chain, Pushed, push_weights
from jblotto.tracing.pytrees import Info


class Flow(MixedWithExploration):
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

    @over_lanes
    def _choose(self, log_weights: Array, draws: Array) -> tuple[Array, Pushed]:
        pushed = push_weights(self.graph, log_weights)
        return self._mixture(pushed).walk(draws), pushed

    @over_lanes
    def log_probability(
        self, state: Float[Array, "*edges"], memo: Pushed, play: Int[Array, " play"]
    ) -> Scalar:
        """Return the log-probability that `act` draws a play."""
        return self._mixture(memo).log_chance_of_walk(play)

    def _drawn_from(self, state: Array, memo: Pushed) -> Chain:
        return Chain.from_flow(self.graph, self._mixture(memo).marginals)

    @over_lanes
    def _charged(self, log_weights: Array, memo: Pushed, feedback: Feedback) -> tuple[Array, Info]:
        """Charge every edge its share of the one loss seen."""
        mixture = self._mixture(memo)
        tilted, _ = mixture.tilt_by_flow(log_weights, feedback.play, self._rate(feedback))
        return tilted, check_overflow(memo)


def with_flow_rates(kind: Callable[..., Learner], request: Request) -> Tuned:
    """Build a learner with the rates that suit flow's estimates."""
    if request.rule == "paper":
        # The paper's bound is about EDGE's estimates, and does not cover flow's.
        return Tuned(with_both_rates(kind, request).learner)

    def tuning() -> Tuning:
        leverage = request.design.flow_leverage
        return leverage_tuning(request.graph, leverage, request.rounds, rule=request.rule)

    return with_both_rates(kind, request, tuning)


def build(request: Request) -> Tuned:
    """Build the learner `flow`."""
    return with_flow_rates(Flow, request)
