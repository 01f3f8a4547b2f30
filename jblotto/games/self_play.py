"""Two learners against each other, and what their average strategies say of the game's value."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray, Real, Shaped

from jblotto.games.adversary import Battle, loss_table
from jblotto.games.base import is_additive
from jblotto.games.blotto import Blotto, Memo
from jblotto.games.reactive import LearningOpponent
from jblotto.graphs.blotto import BlottoGraph
from jblotto.graphs.semirings import safe_log
from jblotto.paths.chain import Chain
from jblotto.paths.shortest import least_loss
from jblotto.tracing.pytrees import Info


class SelfPlayState(NamedTuple):
    """The opponent's state, and how often each player has used each edge of its own graph."""

    opponent: Any
    own_uses: Int[Array, "*edges"]
    their_uses: Int[Array, "*their_edges"]


class SelfPlay(Blotto):
    """A Blotto game against one `LearningOpponent`, which also keeps both average strategies.

    A loss is a sum over battlefields, so it depends on a strategy through its marginals alone.
    The chain with a player's average marginals is therefore as good as her average play.
    `summary` gives both chains as log-weights, and the bounds that they put on the game's value.

    Args:
        graph: The learner's allocations, from `blotto_graph`.
        opponent: The other learner.
        values: The battlefields' values, as for `Blotto`.
        contest: The rule on a battlefield, likewise.
        head_start: The learner's head starts, likewise.

    >>> import jblotto as jb
    >>> theirs = jb.blotto_graph(troops=3, battlefields=3)
    >>> opponent = LearningOpponent(jb.learners.Hedge(theirs, eta=0.1))
    >>> SelfPlay(jb.blotto_graph(troops=2, battlefields=3), opponent).their_graph.troops
    3
    """

    def __init__(
        self,
        graph: BlottoGraph,
        opponent: LearningOpponent,
        values: Real[Any, " battlefields"] = None,
        *,
        contest: str = "auction",
        head_start: Real[Any, "#battlefields"] = None,
    ) -> None:
        super().__init__(graph, opponent, values, contest=contest, head_start=head_start)

    @property
    def their_graph(self) -> BlottoGraph:
        """The allocations that the opponent can make."""
        (opponent,) = self.adversaries
        assert isinstance(opponent, LearningOpponent)
        return opponent.graph

    def init(self) -> SelfPlayState:
        """Start with no edge used."""
        return SelfPlayState(
            super().init(), self.graph.filled(0, jnp.int32), self.their_graph.filled(0, jnp.int32)
        )

    def act(self, state: SelfPlayState, key: PRNGKeyArray) -> tuple[Float[Array, "*table"], Memo]:
        """Let the opponent move."""
        return super().act(state.opponent, key)

    def update(
        self, state: SelfPlayState, memo: Memo, play: Int[Array, " battlefields"]
    ) -> tuple[SelfPlayState, Info]:
        """Let the opponent learn, and count both plays."""
        opponent, info = super().update(state.opponent, memo, play)
        battle, _ = memo
        own = state.own_uses + self.graph.edges_of(play, jnp.int32)
        theirs = state.their_uses + self.their_graph.edges_of(battle.rivals[0], jnp.int32)
        return SelfPlayState(opponent, own, theirs), info

    def summary(self, state: SelfPlayState) -> dict[str, Shaped[Array, "..."]]:
        """Return both strategies as log-weights, and the bounds on the learner's minimax loss."""
        own = Chain.from_flow(self.graph, state.own_uses.astype(float))
        theirs = Chain.from_flow(self.their_graph, state.their_uses.astype(float))
        strategies = {
            "strategy": safe_log(self.graph.unpack(own.steps)),
            "opponent_strategy": safe_log(self.their_graph.unpack(theirs.steps)),
        }
        if not is_additive(self):
            return strategies  # Under another payoff, the marginals bound nothing.
        low = self._best_reply_loss(self.graph, theirs, is_learners=True)
        high = 1 - self._best_reply_loss(self.their_graph, own, is_learners=False)
        return {"value_low": low, "value_high": high, "exploitability": high - low, **strategies}

    def _best_reply_loss(self, replier: BlottoGraph, rival: Chain, *, is_learners: bool) -> Array:
        """Return the least mean loss of any of the replier's plays against a rival's chain."""

        def table_against(troops: Array) -> Array:
            sent = jnp.full((1, replier.battlefields), troops)
            battle = Battle(sent, jnp.asarray(self.values), self.battle_rules, is_learners)
            return loss_table(replier.levels, battle)

        assert isinstance(rival.graph, BlottoGraph)
        tables = jax.vmap(table_against, out_axes=-1)(jnp.asarray(rival.graph.levels))
        chances = rival.graph.collect(rival.marginals)  # (battlefields, the rival's levels)
        return least_loss(replier, (tables * chances[:, None]).sum(-1))
