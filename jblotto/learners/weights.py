"""What the learners that keep a weight on each edge have in common."""

from abc import abstractmethod
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray, Scalar, ScalarLike

from jblotto.errors import InputError
from jblotto.exploration.record import Design, Exploration
from jblotto.graphs.base import Graph
from jblotto.learners.base import BuiltIn, Feedback
from jblotto.learners.memos import Memo, memo_of, memo_to_start_from
from jblotto.native.lanes import over_lanes
from jblotto.paths.chain import Chain, Pushed, push_weights
from jblotto.paths.draws import draw_uniforms
from jblotto.paths.functions import chain_of
from jblotto.paths.listed import PathList
from jblotto.paths.mixtures import Mixture
from jblotto.paths.shortest import likeliest_play
from jblotto.settings.learners import LEARNERS
from jblotto.settings.limits import require_options
from jblotto.tracing.pytrees import OPTIONAL, Info, as_leaf

DesignLike = Design | Float[Any, " edges"]  # A design, or its log-weights.

push_in_lanes = over_lanes(push_weights)


class WithExploration(BuiltIn):
    """A learner who has an exploration μ, its share γ and a learning rate η."""

    exploration: Exploration
    gamma: Scalar
    eta: Scalar

    def __init__(
        self, graph: Graph, exploration: DesignLike, *, gamma: ScalarLike, eta: ScalarLike
    ) -> None:
        self.graph, self.exploration = graph, exploration_of(graph, exploration)
        self.gamma, self.eta = as_leaf(gamma), as_leaf(eta)
        if isinstance(gamma, jax.core.Tracer):  # It cannot be refused, so it fails the trial.
            self.gamma = jnp.where(gamma <= 1, gamma, jnp.nan)

    def __check_init__(self) -> None:
        require_options(LEARNERS["edge"], gamma=self.gamma, eta=self.eta)


class Centrable(WithExploration):
    """The same, who may estimate from each loss less a constant, which lowers the variance."""

    centred_on: Scalar | None = eqx.field(default=None, kw_only=True, metadata=OPTIONAL)

    def __init__(
        self,
        graph: Graph,
        exploration: DesignLike,
        *,
        gamma: ScalarLike,
        eta: ScalarLike,
        centred_on: ScalarLike | None = None,
    ) -> None:
        super().__init__(graph, exploration, gamma=gamma, eta=eta)
        self.centred_on = checked_centre(centred_on)


def checked_centre(centred_on: ScalarLike | None) -> Scalar | None:
    """Return the argument `centred_on` as a learner holds it."""
    require_options(LEARNERS["edge"], centred_on=centred_on)
    return None if centred_on is None else as_leaf(centred_on)


def centred(loss: Scalar, centred_on: Scalar | None) -> Scalar:
    """Return the loss that a learner estimates from."""
    return loss if centred_on is None else loss - centred_on


class ExponentialWeights(BuiltIn):
    """The state is the edges' log-weights. A path is drawn by the product of its weights."""

    eta: Any = eqx.field(converter=as_leaf, kw_only=True)

    in_lanes: ClassVar[bool] = True
    _extra_draws: ClassVar[int] = 0  # Those that `_choose` takes before the draws of its walk.

    def __check_init__(self) -> None:
        require_options(LEARNERS["hedge"], eta=self.eta)

    def init(self) -> Float[Array, "*edges"]:
        """Start from the uniform distribution over paths."""
        return self.graph.filled(0)

    def act(
        self, state: Float[Array, "*edges"], key: PRNGKeyArray
    ) -> tuple[Int[Array, " play"], Memo]:
        """Draw a play."""
        play, pushed = self._choose(state, walk_draws(self.graph, key, self._extra_draws))
        return play, memo_of(pushed, state)

    @abstractmethod
    def _choose(self, log_weights: Array, draws: Array) -> tuple[Array, Pushed]:
        """Return the play that uniform draws pick, and the pushed weights."""

    def update(
        self, state: Float[Array, "*edges"], memo: Memo, feedback: Feedback
    ) -> tuple[Float[Array, "*edges"], Info]:
        """Estimate the losses of the memo's round, and charge them to the state's edges."""
        pushed = memo_to_start_from(self, state, memo) or push_in_lanes(self.graph, state)
        return self._charged(pushed.log_weights, memo, feedback)

    @abstractmethod
    def _charged(self, log_weights: Array, memo: Pushed, feedback: Any) -> tuple[Array, Info]:
        """Return the log-weights less η times the round's estimate."""

    def log_weights(self, state: Float[Array, "*edges"]) -> Float[Array, " edges"]:
        """Return the (E,) log-weights of ν, the distribution that she has learnt."""
        return self.graph.unpack(state)

    def estimate(
        self, state: Float[Array, "*edges"], memo: Memo, feedback: Feedback
    ) -> Float[Array, " edges"]:
        """Return the round's (E,) estimate of the losses. Only its sums along paths count."""
        at_unit_rate = eqx.tree_at(lambda learner: learner.eta, self, jnp.ones((), state.dtype))
        charged, _ = at_unit_rate._charged(jnp.zeros_like(state), memo, feedback)
        return self.graph.unpack(0 - self.graph.masked(charged))

    def _drawn_from(self, state: Array, memo: Pushed) -> Chain | Mixture:
        """Return the distribution of the play of `act`."""
        return memo.chain

    def recommend(self, state: Float[Array, "*edges"]) -> Int[Array, " play"]:
        """Return the likeliest play, which has the least estimated loss."""
        return likeliest_play(self.graph, state)


class MixedWithExploration(Centrable, ExponentialWeights):
    """Exponential weights that give a share γ of their play to a fixed exploration μ."""

    eta: Any = eqx.field(converter=as_leaf, kw_only=True)  # Stored digests hold the converter.

    @over_lanes
    def edge_marginals(self, state: Float[Array, "*edges"], memo: Pushed) -> Float[Array, " edges"]:
        """Return the (E,) probabilities that the play of `act` uses each edge."""
        return self.graph.unpack(self._mixture(memo).marginals)

    def _mixture(self, pushed: Pushed) -> Mixture:
        return Mixture(pushed.chain, self.exploration, self.gamma)

    def _rate(self, feedback: Feedback) -> Scalar:
        """Return what multiplies the solution of the round's linear system."""
        return self.eta * centred(feedback.loss, self.centred_on)


def walk_draws(graph: Graph, key: Array, extra: int = 0) -> Array:
    """Draw the numbers that one walk needs, after some extra ones."""
    return draw_uniforms(key, extra + graph.draws_per_walk)


def check_overflow(pushed: Pushed) -> Info:
    """Report a failure if the weights that a play was drawn from had overflowed."""
    return Info(failed=~jnp.isfinite(pushed.log_shift + pushed.log_mass))


def exploration_of(graph: Graph, given: Any) -> Exploration:
    """Return the distribution that a design, or flat log-weights, stand for."""
    if not isinstance(given, Design | Chain | PathList):
        return chain_of(graph, given)
    if given.graph != graph:
        raise InputError(f"the exploration was made for {given.graph!r}, not for {graph!r}")
    return given.distribution if isinstance(given, Design) else given
