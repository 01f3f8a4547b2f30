"""The comparator of a game: the best fixed play in hindsight, which regret is measured against."""

from collections.abc import Callable
from functools import lru_cache
from inspect import signature
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jblotto.errors import InputError, counted
from jblotto.games.base import Game, has_context
from jblotto.graphs.base import Graph
from jblotto.tracing.authors import author_of, is_written_for

MAX_LISTED_PLAYS = 20_000
MAX_LISTED_ENTRIES = 4_000_000  # Plays times the entries of a table.


class Comparator(NamedTuple):
    """What to add up in each round, and how to get the best fixed play's loss from the sums."""

    round_statistic: Callable[[Any, Any], Any]  # Of the table, and the context or None.
    best_loss: Callable[[Any], Array]


def has_own_comparator(game: Game) -> bool:
    """Return whether the game's `comparator` was written for its `loss` and `round_statistic`.

    It was not if a subclass overrides either of those and inherits `comparator`.
    """
    return is_written_for(game, "comparator", "loss", "round_statistic")


def most_listed_plays(graph: Graph) -> int:
    """Return the most plays that can be listed on a graph with tables of this size."""
    return min(MAX_LISTED_PLAYS, MAX_LISTED_ENTRIES // int(np.prod(graph.table_shape)))


def can_list(graph: Graph) -> bool:
    """Return whether a graph's plays are few enough to list."""
    return graph.num_paths <= most_listed_plays(graph)


def has_comparator(game: Game) -> bool:
    """Return whether `comparator_of` can find the game's best fixed play."""
    return has_own_comparator(game) or can_list(game.graph)


def require_comparator(game: Game) -> None:
    """Refuse a game whose regret could not be computed, unless it is played for its loss alone."""
    is_written = has_own_comparator(game) and author_of(game, "comparator") is not Game
    if game.own_benchmark and not is_written:
        raise InputError(
            f"{type(game).__name__} sets own_benchmark, but has no comparator that was written for "
            "its loss and round_statistic; write one, or drop own_benchmark"
        )
    if not (has_comparator(game) or game._may_lack_a_comparator):
        raise InputError(
            f"{type(game).__name__} has its own loss but no comparator for it, and its "
            f"{counted(game.graph.num_paths)} plays are more than the "
            f"{most_listed_plays(game.graph):,} that can be listed, so its regret is unknown; "
            "write its round_statistic and comparator methods, or use a smaller graph"
        )


def require_regret(game: Game) -> None:
    """Refuse every game whose regret could not be computed."""
    require_comparator(game)
    if not has_comparator(game):
        raise InputError(
            f"the regret needs a list of all {counted(game.graph.num_paths)} plays, and at most "
            f"{most_listed_plays(game.graph):,} can be listed; use a larger `lot_size`, or settle "
            "for the loss that a plain run reports"
        )


def comparator_of(game: Game) -> Comparator:
    """Return the game's own comparator, or else one that lists every play.

    A game that may lack one gets a stand-in that loses nothing, so its "regret" is its total loss.
    """
    require_comparator(game)
    if has_own_comparator(game):
        own: Any = game.round_statistic
        takes_it = has_context(game) and len(signature(own).parameters) > 1
        return Comparator(own if takes_it else lambda table, _: own(table), game.comparator)
    if not can_list(game.graph):
        return Comparator(lambda *_: jnp.zeros(()), lambda zero: zero)
    return listing_comparator(game)


def listing_comparator(game: Game) -> Comparator:
    """Return the comparator that adds up the loss of every play, and takes the least."""

    def every_loss(table: Any, _: Any) -> Array:
        return jax.vmap(lambda play: game.loss(table, play))(all_plays(game.graph))

    return Comparator(every_loss, lambda totals: totals.min())


@lru_cache(maxsize=8)
def all_plays(graph: Graph) -> np.ndarray:
    """Return a graph's plays, which are listed once."""
    return graph.all_plays()
