"""Rounds of a game that does not react, made by its own code before the learner plays them.

Every array here has the axes (..., rounds, trials).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jblotto.games.base import Game, has_context, is_additive
from jblotto.games.blotto import has_our_tables
from jblotto.games.comparators import comparator_of
from jblotto.games.players import learning_opponents
from jblotto.games.reaction import behaviour_of
from jblotto.graphs.blotto import BlottoGraph
from jblotto.graphs.general import Dag
from jblotto.paths.draws import as_key, keys_of_rounds
from jblotto.tracing import meshes
from jblotto.trials.loops import over_rounds
from jblotto.trials.skeleton import Lanes, Skeleton, each_trial
from jblotto.trials.trial import has_a_negative_loss


class Tables(NamedTuple):
    """What a game does in each round, whatever the learner plays."""

    table: Array
    statistic: Any  # What its comparator adds up.
    failed: Array
    has_a_negative_loss: Array


def can_be_made_ahead(game: Game) -> bool:
    """Return whether a shortcut can play a game: an additive one with no context or reaction."""
    if type(game.graph) not in (BlottoGraph, Dag) or not is_additive(game) or has_context(game):
        return False
    if learning_opponents(game):  # Even one who ignores the learner is scored against her plays.
        return False
    reacts, table = behaviour_of(game)
    # Round by round, a table is summed in its own precision, which a shortcut would not match.
    is_float = jnp.issubdtype(table.dtype, jnp.floating)
    return not reacts and not (is_float and table.dtype != jnp.result_type(float))


def with_first_faults(before: Array, found: list[Any], end: Array) -> Array:
    """Return `TrialState.faults`, given each kind's first round. From `end` on, none counts."""
    earliest = jnp.stack(jnp.broadcast_arrays(*found), -1)
    return jnp.where((before == 0) & (earliest < end), earliest + 1, before)


def first_round_with(is_fault: Array, first: Array) -> Array:
    """Return each trial's first round with a fault, or else the round after the last."""
    places = jnp.arange(len(is_fault), dtype=first.dtype)[:, None]
    return first + jnp.where(is_fault, places, len(is_fault)).min(0)


@dataclass(frozen=True)
class Ahead:
    """Makes up to `length` rounds of a block's games at a time."""

    skeleton: Skeleton
    lanes: Lanes
    length: int
    stride: int  # Of the loop over the rounds of a game that keeps a state.

    def rounds(
        self, read: Callable[[Array, Any], Any], keys: Array, state: Any, first: Array, end: Array
    ) -> tuple[Any, Any, Array]:
        """Return the state after the rounds, and each one's read(table, memo) and failure."""

        def one_round(_: Any, game: Game, words: Array, state: Any) -> tuple[Any, Any]:
            table, memo = game.act(state, as_key(words))
            # The game takes no notice of the play, so any will do.
            after, info = game.update(state, memo, jnp.zeros(game.graph.play_size, jnp.int32))
            return after, (read(table, memo), jnp.asarray(info.failed, bool))

        words = keys_of_rounds(keys, first, self.length)
        if not jax.tree.leaves(state):
            return state, *self._for_all_rounds(partial(one_round, state=state), words)[1]

        in_step = each_trial(self.skeleton, self.lanes, one_round, -1, 0, out=(0, -1))

        def note_round(number: Array, so_far: tuple[Any, Any]) -> tuple[Any, Any]:
            place = number - first

            def noted(rounds: Array, now: Array) -> Array:
                return lax.dynamic_update_index_in_dim(rounds, now, place, rounds.ndim - 2)

            after, now = in_step(words[:, place], so_far[0])
            return after, jax.tree.map(noted, so_far[1], now)

        def empty(one: Any) -> Array:
            return jnp.zeros((*one.shape[:-1], self.length, one.shape[-1]), one.dtype)

        _, shapes = jax.eval_shape(in_step, words[:, 0], state)
        before = state, jax.tree.map(empty, shapes)
        state, made = over_rounds(first, end, note_round, before, self.stride)
        return state, *made

    def tables(self, keys: Array, state: Any, first: Array, end: Array) -> tuple[Any, Tables]:
        """Return the state after the rounds, and their tables."""
        state, made, failed = self.rounds(lambda table, _: table, keys, state, first, end)

        def seen(_: Any, game: Game, table: Array) -> tuple[Array, Any]:
            return game._whole(table), comparator_of(game).round_statistic(table, None)

        def searched() -> Array:
            return self._for_all_rounds(lambda _, *given: has_a_negative_loss(*given), made)

        is_negative = jnp.zeros_like(failed)
        if not has_our_tables(self.skeleton.pair[1]):  # The search costs a pass over the edges.
            is_negative = meshes.cond((made < 0).any(), searched, lambda: jnp.zeros_like(failed))
        whole, statistic = self._for_all_rounds(seen, made)
        return state, Tables(whole, statistic, failed, is_negative)

    def _for_all_rounds(self, function: Callable[..., Any], array: Array) -> Any:
        def of_trial(learner: Any, game: Game, own: Array) -> Any:
            return jax.vmap(partial(function, learner, game), -1, -1)(own)

        return each_trial(self.skeleton, self.lanes, of_trial, -1, out=-1)(array)
