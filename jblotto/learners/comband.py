"""ComBand, Algorithm 1 of the paper, over the list of all paths: the reference for EDGE."""

from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_factor, cho_solve
from jaxtyping import Array, Float, Int, PRNGKeyArray, Scalar, ScalarLike

from jblotto.errors import InputError, counted
from jblotto.exploration.record import Design
from jblotto.graphs.base import Graph
from jblotto.learners.base import Feedback
from jblotto.learners.building import Request, Tuned, with_both_rates
from jblotto.learners.exp3 import OverListedPaths
from jblotto.learners.weights import centred, checked_centre, exploration_of
from jblotto.settings.learners import LEARNERS
from jblotto.settings.limits import require_options
from jblotto.tracing.precision import matmul
from jblotto.tracing.pytrees import OPTIONAL, Info, as_leaf

MAX_PATHS = 100_000
MAX_ENTRIES = 40_000_000  # Paths times edges.


class ComBandMemo(NamedTuple):
    """Each path's coordinates times its probability under d."""

    weighted: Float[Array, "paths rank"]


def require_few_paths(graph: Graph) -> None:
    """Refuse a graph whose paths are too many to list."""
    most = min(MAX_PATHS, MAX_ENTRIES // graph.num_edges)
    if graph.num_paths > most:
        raise InputError(
            f"comband lists every path, and takes at most {most:,} on a graph of this size, not "
            f"{counted(graph.num_paths)}; use `learner='edge'`, which learns the same distribution"
        )


class ComBand(OverListedPaths):
    """The paper's Algorithm 1, which keeps a weight for every path. It learns as `Edge` does.

    It inverts C = E_d[p pᵀ] directly, in a basis of the paths' span. So it needs float64, and
    takes at most 100,000 paths.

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

    coordinates: Float[Array, "paths rank"]
    exploration: Float[Array, " paths"]
    gamma: Scalar
    eta: Scalar
    centred_on: Scalar | None = eqx.field(default=None, kw_only=True, metadata=OPTIONAL)

    needs_float64: ClassVar[bool] = LEARNERS["comband"].needs_float64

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
        exploration_of(graph, exploration)  # This refuses a design that is for another graph.
        paths = graph.all_paths()
        if exploration.log_weights is not None:
            logs = paths @ exploration.log_weights
            chances = np.exp(logs - logs.max())
        else:
            number = {path.tobytes(): row for row, path in enumerate(paths)}
            rows = [number[path.tobytes()] for path in np.asarray(exploration.paths)]
            chances = np.bincount(rows, exploration.probabilities, len(paths))
        self.graph = graph
        self.plays = graph.all_plays()
        self.coordinates = as_leaf(paths @ graph.basis)
        self.exploration = as_leaf(chances / chances.sum())
        self.gamma = as_leaf(gamma)
        self.eta = as_leaf(eta)
        self.centred_on = checked_centre(centred_on)

    def __check_init__(self) -> None:
        require_options(LEARNERS["comband"], gamma=self.gamma, eta=self.eta)

    def act(
        self, state: Float[Array, " paths"], key: PRNGKeyArray
    ) -> tuple[Int[Array, " play"], ComBandMemo]:
        """Draw from d = (1 - γ) ν + γ μ."""
        chances = self._chances(state)
        play = jax.random.choice(key, self.plays, p=chances)
        return play, ComBandMemo(chances[:, None] * self.coordinates)

    def _chances(self, log_weights: Array) -> Array:
        return (1 - self.gamma) * jax.nn.softmax(log_weights) + self.gamma * self.exploration

    def log_probability(
        self, state: Float[Array, " paths"], memo: ComBandMemo, play: Int[Array, " play"]
    ) -> Scalar:
        """Return the log-probability that `act` draws a play."""
        return jnp.log(self._chances(state)[self._row_of(play)])

    def edge_marginals(
        self, state: Float[Array, " paths"], memo: ComBandMemo
    ) -> Float[Array, " edges"]:
        """Return the (E,) probabilities that the play of `act` uses each edge."""
        return matmul(self.graph.basis, memo.weighted.sum(0))

    def update(
        self, state: Float[Array, " paths"], memo: ComBandMemo, feedback: Feedback
    ) -> tuple[Float[Array, " paths"], Info]:
        """Charge every path its estimated loss."""
        loss = centred(feedback.loss, self.centred_on)
        estimates = loss * matmul(self.coordinates, self._solved(memo, feedback.play))
        log_weights = state - self.eta * estimates
        return log_weights - log_weights.max(), Info(failed=~jnp.isfinite(estimates).all())

    def _solved(self, memo: ComBandMemo, play: Array) -> Array:
        """Return C⁻¹p, in the basis of the paths' span."""
        played = jnp.asarray(self.coordinates)[self._row_of(play)]
        return cho_solve(cho_factor(matmul(self.coordinates.T, memo.weighted)), played)

    def log_weights(self, state: Float[Array, " paths"]) -> Float[Array, " edges"]:
        """Return the (E,) log-weights of ν, the distribution that she has learnt."""
        # A path's log-weight is a sum of estimates, so some weights on the edges give it exactly.
        gram = matmul(self.coordinates.T, self.coordinates)
        return matmul(
            self.graph.basis, cho_solve(cho_factor(gram), matmul(state, self.coordinates))
        )

    def estimate(
        self, state: Float[Array, " paths"], memo: ComBandMemo, feedback: Feedback
    ) -> Float[Array, " edges"]:
        """Return the round's (E,) estimate of the losses. Only its sums along paths count."""
        loss = centred(feedback.loss, self.centred_on)
        return loss * matmul(self.graph.basis, self._solved(memo, feedback.play))

    def _drawn_from(self, state: Array, memo: ComBandMemo) -> Array:
        basis = self.graph.basis
        return matmul(matmul(basis, matmul(self.coordinates.T, memo.weighted)), basis.T)


def build(request: Request) -> Tuned:
    """Build the learner `comband`."""
    return with_both_rates(ComBand, request)
