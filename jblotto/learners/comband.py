"""ComBand, Algorithm 1 of the paper, over the list of all paths: the reference for EDGE."""

from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jax.scipy.linalg import cho_factor, cho_solve
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, Scalar, ScalarLike

from jblotto.errors import InputError, counted
from jblotto.exploration.record import Design
from jblotto.graphs.base import Graph
from jblotto.learners.base import Feedback, Learner
from jblotto.learners.building import Request, Tuned, with_both_rates
from jblotto.learners.exp3 import row_of
from jblotto.learners.exploring import centred, exploration_of, rates_to_hold, share_of
from jblotto.learners.weights import PerEdge, Play, scaled
from jblotto.settings.learners import LEARNERS
from jblotto.tracing.precision import matmul
from jblotto.tracing.pytrees import Info, as_leaf

MAX_PATHS = 100_000
MAX_ENTRIES = 40_000_000  # Paths times edges.


PerPath = Float[Array, " paths"]


def require_few_paths(graph: Graph) -> None:
    """Refuse a graph whose paths are too many to list."""
    most = min(MAX_PATHS, MAX_ENTRIES // graph.num_edges)
    if graph.num_paths > most:
        raise InputError(
            f"comband lists every path, and takes at most {most:,} on a graph of this size, not "
            f"{counted(graph.num_paths)}; use `learner='edge'`, which learns the same distribution"
        )


class ComBand(Learner):
    """The paper's Algorithm 1, which keeps a weight for every path. It learns as `Edge` does.

    It inverts C = E_d[p pᵀ] directly, on a set of edges whose use determines a path. So it needs
    float64, and takes at most 100,000 paths.

    Args:
        graph: A graph from `blotto_graph` or `dag`.
        exploration: μ, as a `Design`.
        gamma: γ, the share of exploration in a round.
        eta: η, the learning rate.
        centred_on: A number to subtract from each loss. The centred tuning takes 0.5.

    References:
        Cesa-Bianchi and Lugosi (2012), "Combinatorial bandits", which the paper restates.

    >>> import jblotto as jb
    >>> graph = jb.blotto_graph(troops=2, battlefields=3)
    >>> ComBand(graph, jb.design(graph, "uniform"), gamma=0.1, eta=0.01).init().shape
    (6,)
    """

    plays: Int[Any, "paths play"]
    paths: Bool[Any, "paths edges"]
    pivots: Int[Any, " rank"]  # The edges that serve as a path's coordinates.
    exploration: PerPath  # Log-weights.
    gamma: Scalar
    eta: Scalar
    centred_on: Scalar | None = eqx.field(default=None, kw_only=True)

    needs_float64: ClassVar[bool] = LEARNERS["comband"].needs_float64
    _scaled = scaled

    def __init__(
        self,
        graph: Graph,
        exploration: Design,
        *,
        gamma: ScalarLike,
        eta: ScalarLike,
        centred_on: ScalarLike | None = None,
    ) -> None:
        require_few_paths(graph)
        given, paths = exploration_of(graph, exploration), graph.all_paths()
        if given.paths is None:
            log_weights = paths @ given.log_weights
        else:
            number = {path.tobytes(): row for row, path in enumerate(paths)}
            rows = [number[path.tobytes()] for path in given.paths]
            chances = np.bincount(rows, np.exp(given.log_weights), len(paths))
            log_weights = np.log(np.maximum(chances, np.finfo(float).tiny))
        self.graph, self.plays, self.paths = graph, graph.all_plays(), paths
        self.pivots = scipy.linalg.qr(graph.basis.T, mode="r", pivoting=True)[1][: graph.rank]
        self.exploration = as_leaf(log_weights)
        self.gamma, self.eta, self.centred_on = rates_to_hold(gamma, eta, centred_on)

    def init(self) -> PerPath:
        """Start from the uniform distribution. The state has a log-weight for each path."""
        return jnp.zeros(len(self.plays))

    def act(self, state: PerPath, key: PRNGKeyArray) -> tuple[Play, PerPath]:
        """Draw from d = (1 - γ) ν + γ μ, which is the memo."""
        gamma = share_of(self.gamma)
        chances = (1 - gamma) * jax.nn.softmax(state) + gamma * jax.nn.softmax(self.exploration)
        return jax.random.choice(key, self.plays, p=chances), chances

    def update(self, state: PerPath, memo: PerPath, feedback: Feedback) -> tuple[PerPath, Info]:
        """Charge every path its estimated loss."""
        estimates = matmul(self._coordinates, self._estimate(memo, feedback))
        log_weights = state - self.eta * estimates
        return log_weights - log_weights.max(), Info(failed=~jnp.isfinite(estimates).all())

    def recommend(self, state: PerPath) -> Play:
        """Return the likeliest play."""
        return jnp.asarray(self.plays)[jnp.argmax(state)]

    def estimate(self, state: PerPath, memo: PerPath, feedback: Feedback) -> PerEdge:
        """Return the round's (E,) estimate of the losses. Only its sums along paths count."""
        return jnp.zeros(self.graph.num_edges).at[self.pivots].set(self._estimate(memo, feedback))

    def log_weights(self, state: PerPath) -> PerEdge:
        """Return the (E,) log-weights of ν, the distribution that she has learnt."""
        # A path's log-weight is a sum of estimates, so some weights on the edges give it exactly.
        on_pivots = self._solved(jnp.ones_like(state), matmul(state, self._coordinates))
        return jnp.zeros(self.graph.num_edges).at[self.pivots].set(on_pivots)

    def log_probability(self, state: PerPath, memo: PerPath, play: Play) -> Scalar:
        """Return the log-probability that `act` draws a play."""
        return jnp.log(memo[row_of(self.plays, play)])

    def edge_marginals(self, state: PerPath, memo: PerPath) -> PerEdge:
        """Return the (E,) probabilities that the play of `act` uses each edge."""
        return matmul(memo, self.paths)

    @property
    def _coordinates(self) -> Array:
        return jnp.asarray(self.paths)[:, self.pivots].astype(float)

    def _solved(self, chances: Array, target: Array) -> Array:
        """Return C⁻¹ target, for the co-occurrence matrix C of the pivots under some chances."""
        matrix = matmul(self._coordinates.T, chances[:, None] * self._coordinates)
        return cho_solve(cho_factor(matrix), target)

    def _estimate(self, memo: Array, feedback: Feedback) -> Array:
        played = self._coordinates[row_of(self.plays, feedback.play)]
        return centred(feedback.loss, self.centred_on) * self._solved(memo, played)

    def _drawn_from(self, state: Array, memo: Array) -> Array:
        return matmul(self.paths.T * memo, self.paths)


def build(request: Request) -> Tuned:
    """Build the learner `comband`."""
    return with_both_rates(ComBand, request)
