"""The opponents who learn, each of whom has a loss and a regret of her own."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jblotto.games.adversary import Adversary, Battle, loss_table
from jblotto.games.base import Game
from jblotto.games.blotto import Blotto
from jblotto.games.campaign import without_budget
from jblotto.games.comparators import can_list
from jblotto.games.majority import matches_lost
from jblotto.games.reactive import LearningOpponent
from jblotto.games.rules import match_lost
from jblotto.learners.base import Learner
from jblotto.paths.shortest import least_loss
from jblotto.tracing.authors import author_of, is_built_in


def opponents_in(game: Any) -> tuple[Adversary, ...]:
    """Return a game's opponents, or none if a user's `act` decides what becomes of their draws."""
    blotto = without_budget(game)
    is_ours = is_built_in(game, "act") and is_built_in(blotto, "act")
    return blotto.adversaries if is_ours and isinstance(blotto, Blotto) else ()


def learner_in(opponent: Any) -> Learner | None:
    """Return the learner whose plays an opponent sends, if there is one."""
    return opponent.learner if author_of(opponent, "act") is LearningOpponent else None


def learning_opponents(game: Game) -> dict[int, Any]:
    """Return the graph of each opponent who learns, under her place among all the opponents."""
    opponents = enumerate(opponents_in(game) if is_built_in(without_budget(game), "update") else ())
    return {place: her.graph for place, each in opponents if (her := learner_in(each)) is not None}


def _is_by_majority(game: Any) -> bool:
    blotto: Any = without_budget(game)
    return bool(blotto.battle_rules.payoff == "majority")


def has_regret(game: Game, graph: Any) -> bool:
    """Return whether the best fixed play of an opponent with this graph can be found."""
    return not _is_by_majority(game) or can_list(graph)


def scores_of(game: Game, table: Array, memo: Any, play: Array) -> list[tuple[Array, Array]]:
    """Return each learning opponent's loss in a round, with what her comparator adds up."""
    scores = []
    for place, graph in learning_opponents(game).items():
        is_plain = without_budget(game) is game
        battle, memos = memo if is_plain else memo[1]
        hers = play if is_plain else game._carried_out(table, play)[:-1]
        rivals = jnp.concatenate([hers[None], battle.rivals[:place], battle.rivals[place + 1 :]])
        losses = loss_table(graph.levels, Battle(rivals, battle.values, battle.rules))
        loss = graph.additive_loss(losses, memos[place][0])
        if _is_by_majority(game):
            loss = match_lost(loss, graph.battlefields)
            losses = matches_lost(graph, losses) if can_list(graph) else jnp.full(1, jnp.nan)
        scores.append((loss, losses))
    return scores


def regrets_of(game: Game, sums: list[tuple[Array, Array]]) -> list[Array]:
    """Return each learning opponent's regret from the sums of her scores, or NaN if it has none."""
    return [
        loss - (totals.min() if _is_by_majority(game) else least_loss(graph, totals))
        for graph, (loss, totals) in zip(learning_opponents(game).values(), sums, strict=True)
    ]
