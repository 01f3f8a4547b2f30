"""Thompson sampling from each entry's own loss. It assumes a steady game, and has no bound."""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jblotto.learners.base import Feedback, Learner
from jblotto.learners.building import Request, Tuned
from jblotto.paths.shortest import best_against
from jblotto.settings.learners import LEARNERS
from jblotto.tracing.pytrees import Info

# An entry is taken for free until it has had _TRIES · ln(rounds / (_PATIENCE · entries)) rounds.
_TRIES, _PATIENCE = 2.5, 4
_SHARE_OF_VARIANCE = 0.5  # With those tries as a safeguard, narrower draws lose less.


class Samples(NamedTuple):
    """What each entry of the table has lost in the rounds that used it."""

    counts: Int[Array, "*table"]
    means: Float[Array, "*table"]
    deviations: Float[Array, "*table"]  # Their squares could underflow.
    floors: Float[Array, "*table"]  # 0, or the entry's least loss if that is negative.
    rounds: Int[Array, ""]


class SemiThompson(Learner):
    """Draw each entry's mean loss from its own posterior, and play the shortest path.

    Each entry starts with two imagined losses, 0 and twice the mean of the entries' means, so no
    scale need be known. Its draw is from the gamma distribution with the mean of its losses and
    half the variance of that mean, by Wilson and Hilferty's approximation. A few unlucky rounds
    cannot rule an entry out, since each is tried a number of times that grows as the logarithm of
    the round.

    Args:
        graph: A graph from `blotto_graph` or `dag`.

    >>> import jblotto as jb
    >>> SemiThompson(jb.blotto_graph(troops=2, battlefields=3)).init().means.shape
    (3, 3)
    """

    feedback: ClassVar[str] = LEARNERS["semi-thompson"].feedback
    off_policy: ClassVar[bool] = True

    def init(self) -> Samples:
        """Start with no loss seen."""
        zeros = jnp.zeros(self.graph.table_shape)
        return Samples(zeros.astype(jnp.int32), zeros, zeros, zeros, jnp.int32(0))

    def _posterior(self, state: Samples) -> tuple[Array, Array]:
        """Return the mean of each entry's loss above its floor, and the shape of its gamma."""
        counts, means = state.counts.astype(state.means.dtype), state.means - state.floors
        usual = means.sum() / jnp.maximum((counts > 0).sum(), 1)
        usual = jnp.where(usual > 0, usual, 1)  # In this unit, the imagined losses are 0 and 2.
        mean = (counts * means / usual + 2) / (counts + 2)
        own = (state.deviations / usual) ** 2 + (means / usual - mean) ** 2
        variance = (counts * own + mean**2 + (2 - mean) ** 2) / (counts + 2) / (counts + 1)
        return usual * mean, mean**2 / (_SHARE_OF_VARIANCE * variance)

    def act(self, state: Samples, key: PRNGKeyArray) -> tuple[Int[Array, " play"], None]:
        """Play the best against one draw of the table."""
        mean, shape = self._posterior(state)
        root = 1 - 1 / (9 * shape) + jax.random.normal(key, mean.shape) / (3 * jnp.sqrt(shape))
        is_tried = state.counts >= _TRIES * jnp.log(state.rounds / (_PATIENCE * mean.size))
        drawn = jnp.where(is_tried, mean * jnp.maximum(root, 0) ** 3, 0)
        return best_against(self.graph, state.floors + drawn), None

    def update(self, state: Samples, memo: None, feedback: Feedback) -> tuple[Samples, Info]:
        """Add each entry that she used to its running mean and variance, by Welford's method."""
        used, table = self.graph.features(feedback.play), jnp.asarray(feedback.table)
        counts = state.counts + used
        share, step = used / jnp.maximum(counts, 1).astype(state.means.dtype), table - state.means
        means = state.means + share * step
        deviations = jnp.sqrt(1 - share) * jnp.hypot(state.deviations, jnp.sqrt(share) * step)
        floors = jnp.minimum(state.floors, table)
        after = Samples(counts, means, deviations, floors, state.rounds + 1)
        return after, Info(failed=~jnp.isfinite(means.sum()))

    def recommend(self, state: Samples) -> Int[Array, " play"]:
        """Return the play with the least loss under the posterior means."""
        return best_against(self.graph, state.floors + self._posterior(state)[0])


def build(request: Request) -> Tuned:
    """Build the learner `semi-thompson`."""
    return Tuned(SemiThompson(request.graph))
