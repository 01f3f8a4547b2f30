"""A learner who updates once in a batch of rounds."""

from typing import Any, ClassVar, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, PyTree

from jblotto.errors import InputError
from jblotto.exploration.pooled import pooled_rank
from jblotto.graphs.base import Graph
from jblotto.graphs.blotto import BlottoGraph
from jblotto.learners.base import Feedback, Learner, require_learner
from jblotto.learners.pooled import Pooled
from jblotto.learners.scheduled import with_one_rate_a_batch
from jblotto.learners.wrapper import Wrapper, unwrapped, wrapper_in
from jblotto.settings.run import Batching
from jblotto.tracing.pytrees import Info


class BatchedState(NamedTuple):
    """Two states of the wrapped learner."""

    held: PyTree  # As it was when the batch began.
    running: PyTree  # With the batch's rounds so far.
    rounds: Int[Array, ""]


class Batched(Wrapper):
    """Any learner, made to draw a whole batch of rounds from the state in which the batch began.

    Her `act` gets the `held` state. Her `update` applies each round's memo and feedback to the
    `running` state, which replaces the held one when the batch ends. She recommends from the
    running state.

    Args:
        learner: Any learner.
        update_every: K, the number of rounds in a batch. "auto" takes the graph's rank, or for
            `Pooled` the dimension of her estimates.

    >>> import jblotto as jb
    >>> hedge = jb.learners.Hedge(jb.blotto_graph(troops=3, battlefields=6), eta=0.1)
    >>> Batched(hedge, update_every="auto").update_every
    28
    """

    update_every: int = eqx.field(static=True)

    _states: ClassVar[tuple[str, ...]] = ("held", "running")

    def __init__(self, learner: Learner, update_every: int | Literal["auto"]) -> None:
        require_learner(learner)
        if wrapper_in(learner, Batched):
            raise InputError("this learner updates in batches already; drop `update_every`")
        is_pooled = isinstance(unwrapped(learner), Pooled)
        checked = Batching.checked(update_every=update_every).update_every
        self.update_every = batch_length(checked, learner.graph, is_pooled=is_pooled)
        self.graph, self.learner = learner.graph, with_one_rate_a_batch(learner, self.update_every)

    def _acting(self, state: BatchedState) -> tuple[Any, PyTree]:
        return self.learner, state.held

    def _learning(self, state: BatchedState) -> tuple[Any, PyTree]:
        return self.learner, state.running

    def init(self) -> BatchedState:
        """Start the first batch."""
        first = self.learner.init()
        return BatchedState(first, first, jnp.zeros((), jnp.int32))

    def update(
        self, state: BatchedState, memo: PyTree, feedback: Feedback
    ) -> tuple[BatchedState, Info]:
        """Update the running state, and hold it if that ends a batch."""
        running, info = self.learner.update(state.running, memo, feedback)
        rounds = state.rounds + 1
        is_over = rounds % self.update_every == 0
        held = jax.tree.map(lambda new, old: jnp.where(is_over, new, old), running, state.held)
        return BatchedState(held, running, rounds), info


def batch_length(update_every: int | Literal["auto"], graph: Graph, *, is_pooled: bool) -> int:
    """Return K. "auto" is the dimension of the estimates, up to which a delay costs little."""
    if update_every != "auto":
        return update_every
    return pooled_rank(graph) if is_pooled and isinstance(graph, BlottoGraph) else graph.rank
