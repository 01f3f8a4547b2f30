"""LinUCB: optimism under a linear model. It assumes a steady opponent, and has no bound here."""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, Scalar, ScalarLike

from jblotto.errors import note
from jblotto.graphs.base import Graph
from jblotto.graphs.blotto import BlottoGraph
from jblotto.learners.base import Feedback, Learner
from jblotto.learners.building import Request, Tuned
from jblotto.learners.priors import require_few_features
from jblotto.learners.thompson import Belief
from jblotto.paths.shortest import best_against
from jblotto.settings.learners import LEARNERS
from jblotto.settings.limits import require_options
from jblotto.tracing import meshes
from jblotto.tracing.precision import matmul
from jblotto.tracing.pytrees import Info, as_leaf

MAX_LISTED_ENTRIES = 1_000_000  # Paths times the entries of a table.

_ASCENT_STEPS = 3
_TIE = 2.0**-30  # Symmetric plays tie, and rounding must not choose among them.


class LinUcbState(NamedTuple):
    """The ridge regression, as θ and a root of A⁻¹, and φᵀA⁻¹φ for each listed play."""

    belief: Belief
    variances: Float[Array, " paths"]


class LinUcb(Learner):
    """Play the allocation whose loss could be least: the one that minimises θᵀφ - α √(φᵀA⁻¹φ).

    φ marks the entries of the table that a play uses. θ is the ridge regression of the losses on
    φ, and A = λ I + Σ φ φᵀ.

    The square root makes that choice no shortest path. It is exact while the paths times the
    table's entries are at most a million. Past that it is a local search, which starts from the
    greedy play and from the best against one random table. A step replaces the root by its tangent
    at the current play and takes the shortest path, which cannot raise the objective.

    Here all plays share one θ, and losses replace rewards. The local search is our own.

    Args:
        graph: A graph from `blotto_graph` or `dag`, with at most 4,096 entries in its table.
        alpha: α, the width of the confidence interval.
        ridge: λ, the weight of the penalty on θ.
        search: Whether to search even where the plays could be listed.

    References:
        Li and others (2010), "A contextual-bandit approach to personalized news article
        recommendation", arXiv:1003.0146.

    >>> import jblotto as jb
    >>> LinUcb(jb.blotto_graph(troops=2, battlefields=3)).init().variances.tolist()
    [3.0, 3.0, 3.0, 3.0, 3.0, 3.0]
    """

    alpha: Scalar
    ridge: Scalar
    plays: Int[Any, "paths play"]  # These two have no rows if it searches.
    features: Bool[Any, "paths entries"]

    off_policy: ClassVar[bool] = True
    needs_float64: ClassVar[bool] = LEARNERS["linucb"].needs_float64

    def __init__(
        self,
        graph: Graph,
        *,
        alpha: ScalarLike = 1.0,
        ridge: ScalarLike = 1.0,
        search: bool = False,
    ) -> None:
        require_options(LEARNERS["linucb"], alpha=alpha, ridge=ridge)
        entries = require_few_features(graph, "linucb")
        self.graph, self.alpha, self.ridge = graph, as_leaf(alpha), as_leaf(ridge)
        can_list = not search and graph.num_paths * entries <= MAX_LISTED_ENTRIES
        self.plays = graph.all_plays() if can_list else np.zeros((0, graph.play_size), np.int32)
        used = self.plays
        if isinstance(graph, BlottoGraph):
            used = self.plays[..., None] == graph.levels
        self.features = used.reshape(len(self.plays), entries) > 0

    def init(self) -> LinUcbState:
        """Start from θ = 0 and A = λ I."""
        entries = self.features.shape[1]
        belief = Belief(jnp.zeros(entries), jnp.eye(entries) / jnp.sqrt(self.ridge))
        return LinUcbState(belief, jnp.sum(self.features, axis=1) / self.ridge)

    def act(self, state: LinUcbState, key: PRNGKeyArray) -> tuple[Int[Array, " play"], None]:
        """Return the most optimistic play, and the first of any that tie."""
        mean = state.belief.mean
        if len(self.plays):
            plays = jnp.asarray(self.plays)
            indices = matmul(self.features, mean) - self.alpha * jnp.sqrt(state.variances)
        else:
            starts = jnp.stack([jnp.zeros_like(mean), jax.random.normal(key, mean.shape)])
            plays, indices = jax.vmap(lambda start: self._search(state.belief, start))(starts)
        return plays[jnp.argmax(indices <= indices.min() + _TIE)], None

    def _used(self, play: Array) -> Array:
        return self.graph.features(play).ravel().astype(jnp.result_type(self.alpha))

    def _best(self, table: Array) -> Array:
        return best_against(self.graph, jnp.round(table / _TIE).reshape(self.graph.table_shape))

    def _search(self, belief: Belief, direction: Array) -> tuple[Array, Array]:
        """Return a play and its objective. ‖rootᵀφ‖ is the largest uᵀrootᵀφ for a unit vector u."""

        def step(direction: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
            play = self._best(belief.mean - self.alpha * matmul(belief.root, direction))
            loading = matmul(self._used(play), belief.root)
            width = jnp.linalg.norm(loading)
            index = matmul(self._used(play), belief.mean) - self.alpha * width
            return loading / width, (play, index)

        plays, indices = meshes.scan(step, direction, length=_ASCENT_STEPS)[1]
        return plays[-1], indices[-1]

    def update(
        self, state: LinUcbState, memo: None, feedback: Feedback
    ) -> tuple[LinUcbState, Info]:
        """Add the round to the regression."""
        used = self._used(feedback.play)
        mean, root = state.belief
        loading = matmul(used, root)
        belief = state.belief.given(loading, feedback.loss - matmul(used, mean), jnp.ones(()))
        shared = matmul(self.features, matmul(root, loading))
        variances = state.variances - shared**2 / (1 + matmul(loading, loading))
        failed = ~jnp.isfinite(belief.mean.sum()) | (variances < 0).any()
        return LinUcbState(belief, variances), Info(failed=failed)

    def recommend(self, state: LinUcbState) -> Int[Array, " play"]:
        """Return the play with the least loss under θ."""
        return self._best(state.belief.mean)


def build(request: Request) -> Tuned:
    """Build the learner `linucb`."""
    learner = LinUcb(request.graph, **request.options)
    if not len(learner.plays) and not request.options.get("search"):
        note("linucb cannot list this many plays, so a local search chooses each, and may err")
    return Tuned(learner)
