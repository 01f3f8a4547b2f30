"""What a learner is, and what it is told."""

from abc import abstractmethod
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree, Scalar

from jblotto.errors import InputError, unknown
from jblotto.graphs.base import Graph
from jblotto.tracing.pytrees import Info as Info

FEEDBACK_KINDS = ("bandit", "semi-bandit", "side-observations", "full")


class Feedback(NamedTuple):
    """One round, as the learner sees it.

    Attributes:
        play: What she played: (battlefields,) troops on a Blotto graph, and an (E,) path of 0 and 1
            on any other.
        loss: Her total loss, between 0 and 1.
        table: The round's table of losses, of shape `graph.table_shape`. It is None under bandit
            feedback, and 0 off her play under semi-bandit feedback.

    >>> Feedback(play=jnp.array([2, 0, 1]), loss=jnp.array(0.25)).table is None
    True
    """

    play: Int[Array, " play"]
    loss: Scalar
    table: Float[Array, "*table"] | None = None


class SideObservations(NamedTuple):
    """One round of Blotto, for a learner who sees how each battlefield went.

    Where she lost anything, in a defeat or a tie, she also learns what fewer troops would have
    lost. Where she won, more troops would have lost nothing either.

    Attributes:
        play: The (battlefields,) troops that she sent.
        loss: Her total loss, between 0 and 1.
        table: The losses that were revealed, with 0 for the rest. Its entry for her own troops is
            0 on the battlefields that she won.
        revealers: (battlefields, lots + 1, lots + 1) booleans. Where entry (i, k) of `table` is
            positive, entry (i, k, j) says whether sending j lots would have revealed it too.

    >>> import jblotto as jb
    >>> learner = jb.learners.Exp3Oe(jb.blotto_graph(troops=2, battlefields=2), eta=0.1)
    >>> losses = jnp.array([[0.5, 0.25, 0], [0.5, 0.5, 0.5]])  # Against 1 and 3 troops.
    >>> reveal(learner, jnp.array([1, 1]), 0.75, losses).table.tolist()
    [[0.5, 0.25, 0.0], [0.5, 0.5, 0.0]]
    """

    play: Int[Array, " battlefields"]
    loss: Scalar
    table: Float[Array, "battlefields levels"]
    revealers: Bool[Array, "battlefields levels levels"]


class Learner(eqx.Module):
    """A learning rule for one trial, with pure methods. The simulator compiles and vectorises it.

    Write `init`, `act`, `update` and `recommend`. Keep numbers in arrays: a Python number is part
    of the compiled code, so changing it compiles again. For `expected_regret` and `tune`, also
    write `log_probability(state, memo, play)`, the log-probability that `act` draws that play.
    To see a game's context, write `observe(state, context)`. It returns the state that `act` and
    `update` then get.

    Args:
        graph: The graph whose paths are her plays. A subclass adds its own fields.

    Attributes:
        feedback: What she is told: "bandit" for her total loss, "semi-bandit" for the entries of
            the table that she used, "side-observations" for all that her wins and defeats reveal,
            or "full" for the whole table.
        off_policy: Whether she can learn from plays that she did not choose.
        needs_float64: Whether a run in float32 should be refused.
        in_lanes: Whether to put the trials last in her arrays, which suits the toolkit's functions.

    >>> import jblotto as jb
    >>> class Stubborn(Learner):
    ...     play: Array
    ...     def init(self):
    ...         return None
    ...     def act(self, state, key):
    ...         return self.play, None
    ...     def update(self, state, memo, feedback):
    ...         return state, Info()
    ...     def recommend(self, state):
    ...         return self.play
    >>> jb.check_learner(Stubborn(jb.blotto_graph(troops=2, battlefields=2), jnp.array([1, 1])))
    """

    graph: Graph

    feedback: ClassVar[str] = "bandit"
    off_policy: ClassVar[bool] = False
    needs_float64: ClassVar[bool] = False
    in_lanes: ClassVar[bool] = False  # Whether its state is quicker with the trials last.

    @abstractmethod
    def init(self) -> PyTree:
        """Return the state before the first round."""

    @abstractmethod
    def act(self, state: PyTree, key: PRNGKeyArray) -> tuple[Int[Array, " play"], PyTree]:
        """Return a play, and a memo of any work that `update` should not repeat."""

    @abstractmethod
    def update(self, state: PyTree, memo: PyTree, feedback: Feedback) -> tuple[PyTree, Info]:
        """Return the next state, with the shapes and types of the last, and how the update went."""

    @abstractmethod
    def recommend(self, state: PyTree) -> Int[Array, " play"]:
        """Return the play that looks best so far."""


def reveal(learner: Learner, play: Array, loss: Array, table: Array) -> Any:
    """Return as much of a round as the learner declares that it needs, and no more."""
    match learner.feedback:
        case "bandit":
            return Feedback(play, loss)
        case "semi-bandit":
            return Feedback(play, loss, jnp.where(learner.graph.features(play), table, 0))
        case "side-observations":
            return _side_observations(learner.graph, play, loss, table)
        case "full":
            return Feedback(play, loss, table)
    raise unknown("kind of feedback", learner.feedback, FEEDBACK_KINDS)


def _side_observations(graph: Graph, play: Array, loss: Array, table: Array) -> SideObservations:
    lots = jnp.arange(table.shape[-1])
    # Entry (i, k, j) is true if sending j lots to battlefield i reveals a loss for sending k.
    reveals = (lots[:, None] <= lots) & (table[:, None] > 0) & (table[:, :, None] > 0)
    is_revealed = (reveals & graph.features(play)[:, None]).any(2)
    revealed = jnp.where(is_revealed, table, 0)
    return SideObservations(play, loss, revealed, reveals & is_revealed[:, :, None])


def require_learner(learner: object) -> None:
    """Refuse anything but a `Learner`, such as her name."""
    if not isinstance(learner, Learner):
        raise InputError("learner must be an instance of a Learner; prepare builds one by name")
