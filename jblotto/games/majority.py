"""Blotto as tournaments score it: a round is a match, which goes to whoever wins more value."""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int, Scalar

from jblotto.errors import InputError, counted
from jblotto.games.adversary import Battle, loss_table
from jblotto.games.blotto import Blotto, Memo
from jblotto.games.comparators import all_plays, can_list, most_listed_plays
from jblotto.games.reactive import BestResponse
from jblotto.games.rules import match_lost
from jblotto.games.self_play import SelfPlay
from jblotto.graphs.blotto import BlottoGraph
from jblotto.tracing.pytrees import Info


class Majority(Blotto):
    """The Blotto game in which the learner loses 1 if she loses more than half of the value.

    She loses 1/2 if she loses exactly half. That is no sum over the battlefields, so no regret
    bound holds, and a learner who needs a table of losses is refused. The best fixed play is found
    by listing the plays. If they are too many, `simulate` reports the loss and no regret.

    It takes the arguments of `Blotto`.

    >>> import jax
    >>> import jblotto as jb
    >>> game = Majority(jb.blotto_graph(troops=3, battlefields=3), jb.games.Fixed([1, 1, 1]))
    >>> table, _ = game.act(game.init(), jax.random.key(0))
    >>> [float(game.loss(table, jnp.array(play))) for play in ([3, 0, 0], [2, 1, 0])]
    [1.0, 0.5]
    """

    _payoff: ClassVar[str] = "majority"
    _may_lack_a_comparator: ClassVar[bool] = True

    def loss(self, table: Float[Array, "*table"], play: Int[Array, " battlefields"]) -> Scalar:
        """Return 1 for a match that is lost, 1/2 for a draw, and 0 for a win."""
        return jnp.asarray(match_lost(super().loss(table, play), self.graph.battlefields))


def matches_lost(graph: BlottoGraph, table: Array) -> Array:
    """Return how each of the graph's plays would have done in a round's match."""
    used = all_plays(graph) // graph.lot_size
    value_lost = sum(table[field, used[:, field]] for field in range(graph.battlefields))
    return jnp.asarray(match_lost(value_lost, graph.battlefields))


class MajorityResponse(BestResponse):
    """An opponent who plays whichever allocation would have lost the fewest recent matches."""

    def __check_init__(self) -> None:
        if not can_list(self.graph):
            raise InputError(
                f"under majority rule, best-response lists its {counted(self.graph.num_paths)} "
                f"plays, and can take {most_listed_plays(self.graph):,}; choose another opponent"
            )

    def init(self) -> Array:
        """Start with no matches in mind."""
        return jnp.zeros(self.graph.num_paths)

    def act(self, state: Array, key: Array) -> tuple[Array, None]:
        """Return the allocation that would have lost least of late."""
        return jnp.asarray(all_plays(self.graph))[jnp.argmin(state)], None

    def update(self, state: Array, memo: None, battle: Battle) -> tuple[Array, Info]:
        """Fade the old matches, and add this round's."""
        lost = matches_lost(self.graph, loss_table(self.graph.levels, battle))
        return (1 - 1 / self.memory) * state + lost, Info()


class _Scores(NamedTuple):
    """Twice the matches that each play of either side would have lost to the other's so far.

    They are doubled so that a draw counts as a whole number.
    """

    opponent: Any  # The opponent's state.
    own: Array
    theirs: Array
    rounds: Array


class MajoritySelfPlay(Majority):
    """Majority rule against one `LearningOpponent`, where the plays of both can be listed.

    A match depends on more than a strategy's marginals. So the bounds on the game's value come
    from the best reply to all the plays that each side really made.
    """

    their_graph: ClassVar[Any] = SelfPlay.their_graph

    def init(self) -> _Scores:
        """Start with no match played."""
        own = jnp.zeros(self.graph.num_paths, jnp.uint32)
        theirs = jnp.zeros(self.their_graph.num_paths, jnp.uint32)
        return _Scores(super().init(), own, theirs, jnp.zeros((), jnp.int32))

    def act(self, state: _Scores, key: Array) -> tuple[Array, Memo]:
        """Let the opponent move."""
        return super().act(state.opponent, key)

    def update(self, state: _Scores, memo: Memo, play: Array) -> tuple[_Scores, Info]:
        """Let the opponent learn, and score every play of each side against the other's."""
        opponent, info = super().update(state.opponent, memo, play)
        (sent, values), _ = memo

        def scores(graph: BlottoGraph, rivals: Array, *, is_learners: bool) -> Array:
            table = loss_table(graph.levels, Battle(rivals, values, self.battle_rules, is_learners))
            return (2 * matches_lost(graph, table)).astype(jnp.uint32)

        own = state.own + scores(self.graph, sent, is_learners=True)
        theirs = state.theirs + scores(self.their_graph, play[None], is_learners=False)
        return _Scores(opponent, own, theirs, state.rounds + 1), info

    def summary(self, state: _Scores) -> dict[str, Array]:
        """Return the bounds on the learner's minimax loss."""
        halves = 2 * jnp.maximum(state.rounds, 1).astype(float)
        low = state.own.min() / halves
        high = 1 - state.theirs.min() / halves
        return {"value_low": low, "value_high": high, "exploitability": high - low}
