"""Score Blotto's usual rules from one opponent's troops, which cost far less than a table."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jblotto.games.adversary import Adversary
from jblotto.games.base import Game
from jblotto.games.blotto import Blotto, Memo, has_our_tables
from jblotto.tracing.authors import author_of


def only_rival(game: Game) -> Any:
    """Return a game's one opponent, if the usual rules hold and the values never change."""
    if type(game) is not Blotto or len(game.adversaries) > 1 or not has_our_tables(game):
        return None
    (rival,), rules = game.adversaries, game.battle_rules
    if rules.contest != "auction" or rules.has_head_start:
        return None
    keeps_values = author_of(rival, "values") is Adversary
    return rival if keeps_values or not jax.tree.leaves(jax.eval_shape(rival.init)) else None


def values_against(game: Any) -> Array:
    """Return the battlefields' values in such a game."""
    (rival,) = game.adversaries
    return jnp.asarray(rival.values(rival.init(), jnp.asarray(game.values)), float)


def ranks_of(graph: Any, memo: Memo) -> Array:
    """Return the learner's levels below the rival's troops, plus those that are at most as many."""
    battle, _ = memo
    troops = battle.rivals[0]
    lots, rest = jnp.divmod(troops.astype(jnp.result_type(troops, jnp.int32)), graph.lot_size)
    ranks = 2 * jnp.clip(lots, -1, graph.lots + 1).astype(jnp.int32) + 1 + (rest > 0)
    return jnp.clip(ranks, 0, 2 * (graph.lots + 1))
