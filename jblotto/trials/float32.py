"""Which learners and games float32 is too coarse for."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from jblotto.errors import InputError
from jblotto.games.base import Game
from jblotto.games.contextual import Contextual
from jblotto.games.table import require_float32_suffices
from jblotto.learners.base import Learner
from jblotto.settings.description import float32_error


def require_fit_for_float32(learner: Learner | None, game: Game, rounds: int, trials: int) -> None:
    """Refuse trials whose numbers would be wrong in float32."""
    for each in _learners_in((learner, game)):
        if each.needs_float64:
            raise float32_error(type(each).__name__)
    for own in game.games if isinstance(game, Contextual) else [game]:
        require_float32_suffices(own, rounds, trials)


def require_precision(learner: Learner | None, game: Game, rounds: int, trials: int) -> None:
    """Make that check for a pure function, which has JAX's precision and no keyword `dtype`."""
    if is_float64():
        return
    try:
        require_fit_for_float32(learner, game, rounds, trials)
    except InputError as error:
        remedy = "use float64, by making the call inside `with jax.enable_x64():`"
        raise InputError(str(error).replace("use `dtype='float64'`", remedy)) from None


def is_float64() -> bool:
    """Return whether JAX computes in float64 here."""
    return bool(jnp.result_type(float) == jnp.float64)


def _learners_in(tree: Any) -> Iterator[Learner]:
    """Yield every learner in a pytree: the player, her opponents, and any that they contain."""
    for leaf in jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Learner)):
        if isinstance(leaf, Learner):
            yield leaf
            yield from _learners_in(eqx.tree_flatten_one_level(leaf)[0])
