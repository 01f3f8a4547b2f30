"""What a game shows the learner before she plays."""

from typing import Any

import jax
import jax.numpy as jnp

from jblotto.errors import InputError
from jblotto.games.base import Game, has_context
from jblotto.games.contextual import Contextual
from jblotto.learners.base import Learner
from jblotto.learners.per_context import PerContext
from jblotto.learners.wrapper import has_method, name_of, wrapper_in
from jblotto.tracing.pytrees import types_of


def context_of(game: Any, memo: Any) -> Any:
    """Return a round's context, or None if the game shows none."""
    return game.context(memo) if has_context(game) else None


def observed(learner: Any, state: Any, context: Any) -> Any:
    """Return the state from which a learner plays, once she has seen any context."""
    if context is None or not has_method(learner, "observe"):
        return state
    after = learner.observe(state, context)
    if types_of(after) != types_of(state):
        raise InputError(
            f"{name_of(learner)}.observe changes her state from {types_of(state)} to "
            f"{types_of(after)}; give init a place with the shape and the dtype of the context"
        )
    return after


def blank_context(game: Game) -> Any:
    """Return zeros in the shape of a game's context, or refuse one whose shape changes."""
    if not has_context(game):
        return None
    name, remedy = type(game).__name__, "it must have one shape and dtype in every round, so pad it"

    def shown(memo: Any) -> Any:
        try:
            return context_of(game, memo)
        except (TypeError, IndexError) as error:  # JAX's errors for a shape that it cannot know.
            cause = str(error).splitlines()[0]
            raise InputError(f"{name}.context cannot be traced; {remedy} ({cause})") from error

    def two_rounds() -> Any:
        memo = game.act(state := game.init(), jax.random.key(0))[1]
        state = game.update(state, memo, jnp.zeros(game.graph.play_size, jnp.int32))[0]
        first, second = shown(memo), shown(game.act(state, jax.random.key(0))[1])
        if (then := types_of(first)) != (now := types_of(second)):
            raise InputError(f"the context of {name} changes from {then} to {now}; {remedy}")
        return first

    return jax.tree.map(jnp.zeros_like, jax.eval_shape(two_rounds))


def require_enough_copies(learner: Learner, game: Game) -> None:
    """Refuse a `PerContext` in a game that has no contexts, or that is known to have more."""
    if (copies := wrapper_in(learner, PerContext)) is None:
        return
    if not has_context(game):
        raise InputError(
            f"PerContext needs a game with a context, and {type(game).__name__} has none"
        )
    if isinstance(game, Contextual) and len(game.games) > copies.contexts:
        count = len(game.games)
        raise InputError(f"the game has {count} contexts, so PerContext needs `contexts={count}`")
