"""Follow the perturbed leader, with geometric resampling, under semi-bandit feedback."""

import math
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, Scalar, ScalarLike

from jblotto.exploration.tuning import Tuning
from jblotto.graphs.base import Graph
from jblotto.learners.base import Feedback, Learner
from jblotto.learners.building import Request, Tuned, with_one_rate
from jblotto.learners.semi_bandit import largest_table_sum
from jblotto.paths.draws import draw_uniforms, fold_in
from jblotto.paths.shortest import best_against
from jblotto.settings.learners import LEARNERS
from jblotto.settings.limits import require_options
from jblotto.tracing import meshes
from jblotto.tracing.pytrees import Info, as_leaf

Memo = tuple[Float[Array, "*table"], PRNGKeyArray]


class Ftpl(Learner):
    """Play the shortest path under η Σ z, less a fresh exponential draw for each entry.

    It never computes the chance x of using an entry. It draws plays again until one uses the entry,
    and multiplies the entry's loss by their number, whose mean is 1/x. It gives up after M of
    them, so the estimate's mean falls short of the loss by a share (1 - x)^M.

    An entry is a battlefield with its troops, or an edge on a general graph. The rates follow the
    original proof, but with a whole path's loss at most 1 where it allows 1 for each entry.

    Args:
        graph: A graph from `blotto_graph` or `dag`.
        eta: η, the learning rate. `tuning(graph, rounds)` gives one with a bound.
        resamples: M, the most plays to draw again. That bound needs `resamples_for(graph, rounds)`.

    References:
        Neu and Bartók (2016), "Importance weighting without importance weights".

    >>> import jblotto as jb
    >>> graph = jb.blotto_graph(troops=2, battlefields=3)
    >>> Ftpl(graph, eta=0.05, resamples=Ftpl.resamples_for(graph, 10_000)).resamples
    array(18, dtype=int32)
    """

    eta: Scalar
    resamples: Int[Any, ""]

    feedback: ClassVar[str] = LEARNERS["ftpl"].feedback

    def __init__(self, graph: Graph, *, eta: ScalarLike, resamples: int) -> None:
        require_options(LEARNERS["ftpl"], eta=eta, resamples=resamples)
        self.graph, self.eta, self.resamples = graph, as_leaf(eta), np.asarray(resamples, np.int32)

    @staticmethod
    def tuning(graph: Graph, rounds: int) -> Tuning:
        """Return η = √(H / (2 K T)) and the bound 3 √(2 H K T), as the manual defines them."""
        perturbation = _mean_perturbation(graph)
        total = largest_table_sum(graph) * rounds
        eta = math.sqrt(perturbation / (2 * total))
        return Tuning(0.0, eta, 3 * math.sqrt(2 * perturbation * total), 1)

    @classmethod
    def resamples_for(cls, graph: Graph, rounds: int) -> int:
        """Return M = ⌈√(K T / (2 H)) / e⌉, at which giving up costs a third of the bound."""
        return math.ceil(1 / (2 * math.e * cls.tuning(graph, rounds).eta))

    def init(self) -> Float[Array, "*table"]:
        """Start with no losses."""
        return jnp.zeros(self.graph.table_shape)

    def _leader(self, estimates: Array, key: Array, draw: Array | int) -> Array:
        noise = -jnp.log(draw_uniforms(fold_in(key, draw), estimates.size))
        return best_against(self.graph, self.eta * estimates - noise.reshape(estimates.shape))

    def act(
        self, state: Float[Array, "*table"], key: PRNGKeyArray
    ) -> tuple[Int[Array, " play"], Memo]:
        """Return the perturbed leader. The memo is the state and the key, to draw again from."""
        return self._leader(state, key, 0), (state, key)

    def update(
        self, state: Float[Array, "*table"], memo: Memo, feedback: Feedback
    ) -> tuple[Float[Array, "*table"], Info]:
        """Add each seen loss, times the number of fresh plays drawn until one uses its entry."""
        estimates, draws = self._with_estimate(state, memo, feedback)
        return estimates, Info(~jnp.isfinite(estimates.sum()), solver_steps=draws - 1)

    def estimate(
        self, state: Float[Array, "*table"], memo: Memo, feedback: Feedback
    ) -> Float[Array, " edges"]:
        """Return the round's (E,) estimate of the losses. Only its sums along paths count."""
        table, _ = self._with_estimate(jnp.zeros_like(state), memo, feedback)
        return self.graph.edge_losses(table)

    def _with_estimate(self, sums: Array, memo: Memo, feedback: Feedback) -> tuple[Array, Array]:
        """Return some sums plus the round's estimate of the table, and the plays that it drew."""
        assert feedback.table is not None

        def unfinished(at: tuple[Array, Array, Array]) -> Array:
            draw, waiting, _ = at
            return (draw < self.resamples) & waiting.any()

        def again(at: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            draw, waiting, estimates = at
            left = jnp.where(self.graph.features(self._leader(*memo, draw)), 0, waiting)
            return draw + 1, left, estimates + left

        start = jnp.int32(1), feedback.table, sums + feedback.table
        draws, _, estimates = meshes.while_loop(unfinished, again, start)
        return estimates, draws

    def recommend(self, state: Float[Array, "*table"]) -> Int[Array, " play"]:
        """Return the play with the least estimated loss."""
        return best_against(self.graph, state)


def _mean_perturbation(graph: Graph) -> float:
    """Return H = n (1 + ln(D/n)), which bounds the mean sum of the n largest of D exponentials."""
    return graph.longest * (1 + math.log(math.prod(graph.table_shape) / graph.longest))


def build(request: Request) -> Tuned:
    """Build the learner `ftpl`."""
    return with_one_rate(Ftpl, request, resamples=Ftpl.resamples_for(request.graph, request.rounds))
