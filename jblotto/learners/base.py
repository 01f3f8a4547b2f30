"""What a learner is, and what it is told."""

from abc import abstractmethod
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jblotto.errors import unknown
from jblotto.graphs.base import Graph
from jblotto.pytrees import Info

FEEDBACK_KINDS = ("bandit", "semi-bandit", "full")


class Feedback(NamedTuple):
    """One round, as the learner sees it."""

    play: Array  # An allocation in troops on a Blotto graph, and an (E,) path on any other.
    loss: Array  # The total, in [0, 1].
    table: Array | None = None  # None for "bandit", and 0 off the play for "semi-bandit".


class Learner(eqx.Module):
    """A learning rule for one trial, with pure methods. The simulator batches it.

    Keep its numbers in arrays: a Python number is part of the compiled code.
    """

    graph: Graph

    feedback: ClassVar[str] = "bandit"  # One of FEEDBACK_KINDS.
    off_policy: ClassVar[bool] = False  # Whether it can learn from plays that it did not choose.
    in_lanes: ClassVar[bool] = False  # Whether its state is quicker with the trials last.

    @abstractmethod
    def init(self) -> Any:
        """Return the state before the first round."""

    @abstractmethod
    def act(self, state: Any, key: Array) -> tuple[Array, Any]:
        """Return a play, and a memo of any work that `update` should not repeat."""

    @abstractmethod
    def update(self, state: Any, memo: Any, feedback: Feedback) -> tuple[Any, Info]:
        """Return the next state, with the shapes and types of the last, and how the update went."""

    @abstractmethod
    def recommend(self, state: Any) -> Array:
        """Return the play that looks best so far."""


def reveal(learner: Learner, play: Array, loss: Array, table: Array) -> Feedback:
    """Return as much of a round as the learner declares that it needs, and no more."""
    match learner.feedback:
        case "bandit":
            return Feedback(play, loss)
        case "semi-bandit":
            return Feedback(play, loss, jnp.where(learner.graph.features(play), table, 0))
        case "full":
            return Feedback(play, loss, table)
    raise unknown("kind of feedback", learner.feedback, FEEDBACK_KINDS)
