"""What a game is: a source of one table a round, with the rules that turn it into losses."""

from abc import abstractmethod
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree, Scalar, Shaped

from jblotto.errors import InputError
from jblotto.graphs.base import Graph
from jblotto.native.lanes import over_lanes
from jblotto.paths.shortest import least_loss
from jblotto.tracing.authors import author_of
from jblotto.tracing.pytrees import Info

NO_SIDE_OBSERVATIONS = (
    "needs side observations, which hold only where the most troops win a battlefield; use "
    "`learner='semi-bandit'`"
)

_additive_loss = over_lanes(Graph.additive_loss)


class Game(eqx.Module):
    """One trial's environment, with pure methods. It sets a round's table before it sees the play.

    Write `init`, `act` and `update`. By default the game is *additive*: a play loses the sum of
    the table's entries that it uses, and the best fixed play is a shortest path. For any other
    payoff, override `loss`. The best fixed play is then found by listing the plays, if there
    are at most 20,000. With more, also write `round_statistic` and `comparator`.

    A method `context(memo)` may return any pytree of arrays, which the learner sees before she
    plays. Your `round_statistic` is then given it too, if it has a second argument.

    Args:
        graph: The graph whose paths are the learner's plays. A subclass adds its own fields.

    Attributes:
        own_benchmark: Set it to True in your class if its `comparator` is meant to give something
            other than the loss of the best fixed play. `check_game` then accepts that.

    >>> import jax, jblotto as jb
    >>> class Tolls(Game):
    ...     def init(self):
    ...         return None
    ...     def act(self, state, key):
    ...         return jax.random.uniform(key, self.graph.table_shape) / self.graph.longest, None
    ...     def update(self, state, memo, play):
    ...         return state, Info()
    >>> jb.check_game(Tolls(jb.blotto_graph(troops=2, battlefields=3)))
    """

    graph: Graph

    own_benchmark: ClassVar[bool] = False
    # Whether to simulate the game, for its loss alone, when its best fixed play cannot be found.
    _may_lack_a_comparator: ClassVar[bool] = False

    @abstractmethod
    def init(self) -> PyTree:
        """Return the state before the first round, as any pytree of arrays."""

    @abstractmethod
    def act(self, state: PyTree, key: PRNGKeyArray) -> tuple[Float[Array, "*table"], PyTree]:
        """Return this round's table, of shape `graph.table_shape`, and a memo for `update`."""

    @abstractmethod
    def update(self, state: PyTree, memo: PyTree, play: Int[Array, " play"]) -> tuple[PyTree, Info]:
        """Return the next state, having seen the learner's play, and how the update went."""

    def loss(self, table: Float[Array, "*table"], play: Int[Array, " play"]) -> Scalar:
        """Return what a play loses under a round's table, which must lie between 0 and 1."""
        return _additive_loss(self.graph, self._whole(table), play)

    def round_statistic(self, table: Float[Array, "*table"]) -> PyTree:
        """Return what `comparator` needs of a round, as arrays that the simulator adds up."""
        return self._whole(table)

    def comparator(self, totals: PyTree) -> Scalar:
        """Return the total loss of the best fixed play, from the sums of `round_statistic`."""
        return least_loss(self.graph, totals)

    def summary(self, state: PyTree) -> dict[str, Shaped[Array, "..."]]:
        """Return any figures of the game's own at the end of a trial. A result keeps them."""
        return {}

    def _carried_out(self, table: Array, play: Array) -> Array:
        """Return what becomes of a play, which is the play itself unless the game overrules it."""
        return play

    def _require_horizon(self, rounds: Any) -> None:
        """Refuse to be played for more rounds than the game was made for."""

    def _withholds(self, feedback: str) -> str | None:
        """Return why a learner cannot be given this kind of feedback, or None if she can."""
        return NO_SIDE_OBSERVATIONS if feedback == "side-observations" else None

    def _whole(self, table: Array) -> Array:
        """Broadcast a table to the graph's shape, or refuse it."""
        try:
            return jnp.broadcast_to(table, self.graph.table_shape)
        except ValueError:
            raise InputError(
                f"{type(self).__name__} gives a table of shape {jnp.shape(table)}, but "
                f"{self.graph!r} has tables of shape {self.graph.table_shape}"
            ) from None


def is_additive(game: Game) -> bool:
    """Return whether a play loses the sum of its entries, as every regret bound assumes."""
    return author_of(game, "loss") is Game


def has_context(game: Game) -> bool:
    """Return whether a game shows the learner something before she plays."""
    return author_of(game, "context") is not object
