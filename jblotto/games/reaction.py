"""Whether a game reacts to the learner, which is read from its traced program."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jblotto.games.base import Game
from jblotto.tracing.dependence import may_depend


class Behaviour(NamedTuple):
    """What one traced round of a game shows."""

    reacts: bool  # Whether anything that `update` returns may depend on the play.
    table: Any  # The shape and the type of what `act` returns.


def behaviour_of(game: Game) -> Behaviour:
    """Follow the play through a round of the game. Where in doubt, the game reacts."""

    def one_round(play: Array) -> tuple[Any, Any]:
        state = jax.tree.map(jnp.asarray, game.init())
        table, memo = game.act(state, jax.random.key(0))
        return table, game.update(state, memo, play)

    play = jax.ShapeDtypeStruct((game.graph.play_size,), jnp.int32)
    traced, (table, _) = jax.make_jaxpr(one_round, return_shape=True)(play)
    # A game with side effects could show the host a play, and get it back in a later round.
    return Behaviour(bool(traced.effects) or any(may_depend(traced.jaxpr, [True])), table)
