"""Opponents who fight back."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jblotto.games.adversary import Adversary, Battle, loss_table
from jblotto.games.rules import match_lost
from jblotto.graphs.blotto import BlottoGraph
from jblotto.learners.base import Learner, reveal
from jblotto.paths.shortest import best_against
from jblotto.settings.limits import require_options
from jblotto.settings.opponents import OPPONENTS
from jblotto.tracing.dependence import LEARNS
from jblotto.tracing.pytrees import Info, as_leaf


class BestResponse(Adversary):
    """An opponent who plays the best allocation against the others' recent play.

    Args:
        graph: The opponent's own allocations, from `blotto_graph`.
        memory: A round that is k rounds old counts (1 - 1/memory)^k times.

    >>> import jblotto as jb
    >>> graph = jb.blotto_graph(troops=2, battlefields=3)
    >>> BestResponse(graph, memory=10).init().shape
    (3, 3)
    """

    graph: BlottoGraph
    memory: Any = eqx.field(converter=as_leaf, default=100.0, kw_only=True)

    def __check_init__(self) -> None:
        require_options(OPPONENTS["best-response"], memory=self.memory)

    def init(self) -> Float[Array, "*table"]:
        """Start with no losses in mind."""
        return jnp.zeros(self.graph.table_shape)

    def act(
        self, state: Float[Array, "*table"], key: PRNGKeyArray
    ) -> tuple[Int[Array, " battlefields"], None]:
        """Return the allocation that would have lost least of late."""
        return best_against(self.graph, state), None

    def update(
        self, state: Float[Array, "*table"], memo: None, battle: Battle
    ) -> tuple[Float[Array, "*table"], Info]:
        """Fade the old losses, and add this round's."""
        return (1 - 1 / self.memory) * state + loss_table(self.graph.levels, battle), Info()


class LearningOpponent(Adversary):
    """An opponent who is a learner too, and is told only the feedback that it declares.

    Args:
        learner: Any learner on a Blotto graph. That graph sets the opponent's budget.

    >>> import jblotto as jb
    >>> graph = jb.blotto_graph(troops=2, battlefields=3)
    >>> LearningOpponent(jb.learners.Hedge(graph, eta=0.1)).graph.troops
    2
    """

    learner: Learner

    @property
    def graph(self) -> BlottoGraph:
        """The allocations that this opponent can make."""
        assert isinstance(self.learner.graph, BlottoGraph)
        return self.learner.graph

    def init(self) -> Any:
        """Return the learner's first state."""
        return self.learner.init()

    def act(self, state: Any, key: PRNGKeyArray) -> tuple[Int[Array, " battlefields"], Any]:
        """Return the learner's play."""
        play, memo = self.learner.act(state, key)
        return play, (play, memo)

    def update(self, state: Any, memo: Any, battle: Battle) -> tuple[Any, Info]:
        """Tell the learner what it lost."""
        play, learner_memo = memo
        table = loss_table(self.graph.levels, battle)
        loss = self.graph.additive_loss(table, play)
        if battle.rules.payoff == "majority":
            loss = match_lost(loss, self.graph.battlefields)
        with jax.named_scope(LEARNS):
            return self.learner.update(state, learner_memo, reveal(self.learner, play, loss, table))
