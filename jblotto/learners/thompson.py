"""Linear Thompson sampling. It assumes an opponent who does not react, and has no bound here."""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, Scalar

from jblotto.errors import InputError
from jblotto.graphs.base import Graph
from jblotto.learners.base import Feedback, Learner
from jblotto.learners.building import Request, Tuned
from jblotto.learners.priors import prior_of
from jblotto.paths.shortest import best_against
from jblotto.settings.learners import LEARNERS
from jblotto.settings.limits import require_options
from jblotto.tracing.precision import matmul
from jblotto.tracing.pytrees import Info, as_leaf

_FIRST_NOISE = 0.2**2  # The guess at the noise's variance, which counts as one round.
_LEAST_NOISE = 1e-3**2  # Added to the estimate, so that a game with no noise stays well posed.
# Under a discount, this replaces _LEAST_NOISE. Otherwise rounds with no noise would weigh so much
# that the discount would take far longer to forget them.
_DRIFT_NOISE = 0.1**2
# The estimate of the noise may rise this far above what a round was weighed with. Past that, the
# belief is widened. At 1, every wobble of the estimate would widen it a little more.
_NOISE_SLACK = 1.5


class Belief(NamedTuple):
    """A Gaussian over the flat table of losses, with covariance root @ rootᵀ."""

    mean: Float[Array, " entries"]
    root: Float[Array, "entries entries"]

    def given(self, loading: Array, surprise: Array, noise: Array) -> "Belief":
        """Condition on one linear reading φ, given φᵀ root, by Potter's rank-one update."""
        variance = matmul(loading, loading) + noise
        gain = matmul(self.root, loading) / variance
        shrink = gain / (1 + jnp.sqrt(noise / variance))
        return Belief(self.mean + gain * surprise, self.root - shrink[:, None] * loading)


class ThompsonState(NamedTuple):
    """The belief, and the running estimate of the noise's variance."""

    belief: Belief
    noise: Scalar
    least_noise: Scalar  # No round counts in the belief as if it had less noise than this.
    least_loss: Scalar
    rounds: Int[Array, ""]


class Thompson(Learner):
    """Draw a table of losses from a Gaussian posterior, and play the best against it.

    There is one feature for each (battlefield, troops sent), or for each edge of another graph,
    and at most 4,096 of them.

    Args:
        graph: A graph from `blotto_graph` or `dag`.
        discount: A round that is k rounds old counts discount^k times.
        spread: Multiplies the prior's standard deviations.

    References:
        Agrawal and Goyal (2013), "Thompson sampling for contextual bandits with linear payoffs".

    >>> import jblotto as jb
    >>> graph = jb.blotto_graph(troops=2, battlefields=3)
    >>> Thompson(graph, discount=0.99).init().belief.root.shape
    (9, 9)
    """

    prior: Belief
    discount: Scalar
    prior_readings: Float[Array, "entries entries"] | None  # The root's inverse, under a discount.

    off_policy: ClassVar[bool] = True

    def __init__(self, graph: Graph, *, discount: float = 1.0, spread: float = 1.0) -> None:
        require_options(LEARNERS["thompson"], spread=spread)
        mean, root = prior_of(graph, spread)
        # `_forget` restores one feature a round. None may fade below 1e-6 between its turns.
        least_discount = 1e-6 ** (1 / len(mean))
        if not least_discount <= discount <= 1:
            raise InputError(
                f"a discount of {discount} cannot keep {len(mean):,} features in mind; "
                f"choose one from {np.ceil(1e4 * least_discount) / 1e4} to 1"
            )
        self.graph = graph
        self.prior = Belief(as_leaf(mean), as_leaf(root))
        self.discount = as_leaf(discount)
        self.prior_readings = as_leaf(np.linalg.inv(root)) if discount < 1 else None

    def init(self) -> ThompsonState:
        """Start from the prior."""
        return ThompsonState(
            jax.tree.map(jnp.asarray, self.prior),
            jnp.full((), _FIRST_NOISE, float),
            jnp.ones(()),
            jnp.ones(()),
            jnp.zeros((), jnp.int32),
        )

    def act(self, state: ThompsonState, key: PRNGKeyArray) -> tuple[Int[Array, " play"], None]:
        """Play the best against one draw of the table."""
        mean, root = state.belief
        return self._best(mean + matmul(root, jax.random.normal(key, mean.shape))), None

    def _best(self, table: Array) -> Array:
        return best_against(self.graph, table.reshape(self.graph.table_shape))

    def update(
        self, state: ThompsonState, memo: None, feedback: Feedback
    ) -> tuple[ThompsonState, Info]:
        """Condition on the total, and move the noise toward what is left unexplained."""
        belief = self._forget(state)
        used = self.graph.features(feedback.play).ravel()
        # The k-th entry that is used comes after as many as have fewer than k used up to them.
        rows = (jnp.cumsum(used) <= jnp.arange(self.graph.longest)[:, None]).sum(1)
        loading = belief.root.at[rows].get(mode="fill", fill_value=0).sum(0)
        surprise = feedback.loss - (belief.mean * used).sum()
        noise = state.noise + (_LEAST_NOISE if self.prior_readings is None else _DRIFT_NOISE)

        variance = matmul(loading, loading)
        noise_share = noise / (variance + noise)
        unexplained = (noise_share * surprise) ** 2 + noise_share * variance
        weight = jnp.maximum(2 / (state.rounds + 3).astype(noise.dtype), 1 - self.discount)
        estimate = state.noise + weight * (unexplained - state.noise)

        least_loss = jnp.minimum(state.least_loss, feedback.loss).astype(noise.dtype)
        noise += self._hidden_noise(variance, feedback.loss - least_loss)
        mean, root = belief.given(loading, surprise, noise)
        # One unlucky round that was taken for nearly exact would rule its play out for ever.
        least_noise = jnp.minimum(state.least_noise, noise)
        widening = jnp.maximum(estimate / (_NOISE_SLACK * least_noise), 1)
        belief = Belief(mean, root * jnp.sqrt(widening))
        after = ThompsonState(
            belief, estimate, least_noise * widening, least_loss, state.rounds + 1
        )
        return after, Info(failed=~jnp.isfinite(belief.mean.sum()))

    def _hidden_noise(self, variance: Array, excess: Array) -> Array:
        """Return the noise that a play may have of its own, though the other plays have none.

        A mean that is known only to within s may hide rare losses with a variance of about s. All
        of that is allowed for if the play is one edge, or lost far more than the least so far. The
        shares were chosen by experiment, to cost little in games with no such noise.
        """
        share: Any = 1 / self.graph.longest**2
        if self.prior_readings is None:  # A discount brings a bad play back to be tried anyway.
            share = jnp.minimum(share + 8 * excess**4, 1)
        return share * jnp.sqrt(variance)

    def _forget(self, state: ThompsonState) -> Belief:
        """Discount all that is known, then restore one coordinate of the prior, each in turn.

        Without that, the variance of what is never played would grow without bound.
        """
        if self.prior_readings is None:
            return state.belief
        mean, root = state.belief.mean, state.belief.root / jnp.sqrt(self.discount)
        reading = jnp.asarray(self.prior_readings)[state.rounds % len(mean)]
        noise = 1 / (len(mean) * (1 - self.discount))
        return Belief(mean, root).given(
            matmul(reading, root), matmul(reading, self.prior.mean - mean), noise
        )

    def recommend(self, state: ThompsonState) -> Int[Array, " play"]:
        """Return the play with the least loss under the posterior mean."""
        return self._best(state.belief.mean)


def build(request: Request) -> Tuned:
    """Build the learner `thompson`."""
    return Tuned(Thompson(request.graph, **request.options))
