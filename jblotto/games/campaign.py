"""Blotto with one budget of troops for all the rounds together."""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, Scalar

from jblotto.errors import InputError
from jblotto.games.base import Game
from jblotto.games.blotto import Blotto
from jblotto.graphs.blotto import BlottoGraph
from jblotto.graphs.semirings import MAX
from jblotto.tracing.pytrees import Info, is_traced


class CampaignState(NamedTuple):
    """The opponents' states, and the troops that the learner has sent so far."""

    blotto: Any
    spent: Int[Array, ""]


class Campaign(Game):
    """A Blotto game in which the learner may hold troops back, and has a total to spend.

    Her graph has one more battlefield than the game, the *reserve*, which is worth nothing. Once
    fewer than a round's troops are left, she sends none, whatever she plays. A table says so in the
    reserve's row, which is 0 until then and 1 after. Its other rows are always the true losses.

    References:
        Leon and Etesami (2021), "Bandit learning for dynamic Colonel Blotto game with a budget
        constraint".
    """

    graph: BlottoGraph
    blotto: Blotto
    total_troops: Int[np.ndarray, ""]
    rounds: Int[np.ndarray, ""]

    own_benchmark: ClassVar[bool] = True

    def __init__(self, graph: BlottoGraph, blotto: Blotto, total_troops: int, rounds: int) -> None:
        self.graph, self.blotto = graph, blotto
        self.total_troops, self.rounds = np.array(total_troops, "i4"), np.array(rounds, "i4")

    def init(self) -> CampaignState:
        """Start with nothing spent."""
        return CampaignState(self.blotto.init(), jnp.zeros((), jnp.int32))

    def act(self, state: CampaignState, key: PRNGKeyArray) -> tuple[Float[Array, "*table"], Any]:
        """Let the opponents move."""
        table, memo = self.blotto.act(state.blotto, key)
        is_spent = self.total_troops - state.spent < self.graph.troops
        table = jnp.concatenate([table, jnp.full_like(table[:1], is_spent)])
        return table, (table, memo)

    def _carried_out(self, table: Array, play: Array) -> Array:
        held_back = jnp.zeros_like(play).at[-1].set(self.graph.troops)
        return jnp.where(table[-1, 0] > 0, held_back, play)

    def loss(self, table: Float[Array, "*table"], play: Int[Array, " play"]) -> Scalar:
        """Return what the troops that are really sent lose."""
        return self.blotto.loss(table[:-1], self._carried_out(table, play)[:-1])

    def update(
        self, state: CampaignState, memo: Any, play: Int[Array, " play"]
    ) -> tuple[CampaignState, Info]:
        """Show the opponents the troops that were sent, and count them."""
        table, inner = memo
        sent = self._carried_out(table, play)[:-1]
        blotto, info = self.blotto.update(state.blotto, inner, sent)
        return CampaignState(blotto, state.spent + sent.sum().astype(jnp.int32)), info

    def round_statistic(self, table: Float[Array, "*table"]) -> Float[Array, "*table"]:
        """Return the true losses."""
        return jnp.asarray(table).at[-1].set(0)

    def comparator(self, totals: Float[Array, "*table"]) -> Scalar:
        """Return the least loss of any fixed mixture of plays that keeps the budget in the mean.

        With one constraint, a best mixture has two plays: one that spends at most the pace, and
        perhaps one that spends more. Each is the best play for what it spends.
        """
        graph, totals = self.graph, jnp.asarray(totals, float)
        pace = self.total_troops.astype(totals.dtype) / self.rounds / graph.lot_size  # In lots.
        gains = graph.masked(-graph.spread(totals), -jnp.inf)
        reached = graph.forward(gains, graph.only_at("source", 0, -jnp.inf, gains), MAX)
        least = totals[-1, ::-1] - reached[-2]  # For each number of lots sent.
        fewer, more = jnp.ogrid[: graph.lots + 1, : graph.lots + 1]
        share = jnp.where(more > pace, (pace - fewer) / jnp.maximum(more - fewer, 1), 0)
        mixed = (1 - share) * least[fewer] + share * least[more]
        return jnp.where(fewer <= pace, mixed, jnp.inf).min()

    def summary(self, state: CampaignState) -> dict[str, Array]:
        """Return the troops that she sent in all."""
        return {"troops_spent": state.spent}

    def _require_horizon(self, rounds: Any, *, exactly: bool = False) -> None:
        if is_traced((rounds, self.rounds)):
            return
        if rounds > self.rounds or (exactly and rounds < self.rounds):
            raise InputError(
                f"the game's total_troops are for {int(self.rounds):,} rounds, not "
                f"{int(rounds):,}; prepare it again with those `rounds`"
            )

    def _withholds(self, feedback: str) -> str | None:
        return self.blotto._withholds(feedback)


def without_budget(game: Game) -> Game:
    """Return the Blotto game inside a campaign, and any other game as it is."""
    return game.blotto if isinstance(game, Campaign) else game


def settings_in(game: Any, rounds: int) -> dict[str, Any]:
    """Return the settings that a campaign holds, which must be for these rounds, or else none."""
    if not isinstance(game, Campaign):
        return {}
    game._require_horizon(rounds, exactly=True)
    # Its own graph has the reserve, which results do not see.
    sizes = game.blotto.graph.budget.model_dump(mode="json", include={"battlefields", "most"})
    return sizes | {"total_troops": int(game.total_troops)}
