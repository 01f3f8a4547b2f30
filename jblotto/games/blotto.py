"""The Colonel Blotto game against any number of opponents."""

from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, Real

from jblotto.errors import InputError
from jblotto.games.adversary import Adversary, Battle, loss_table
from jblotto.games.base import Game
from jblotto.games.reactive import LearningOpponent
from jblotto.games.rules import Rules
from jblotto.graphs.blotto import BlottoGraph
from jblotto.learners.wrapper import name_of
from jblotto.native.compiling import with_fresh_traces
from jblotto.tracing.authors import author_of, is_all_built_in, is_built_in
from jblotto.tracing.dependence import OPPONENT_ACTS
from jblotto.tracing.pytrees import Info, as_leaf, with_fresh_views, worst_of

Memo = tuple[Battle, tuple[Any, ...]]


class Blotto(Game):
    """The Colonel Blotto game, in which a battlefield goes to whoever sends the most troops.

    The learner loses the value of each battlefield where she is outnumbered. Where she ties for
    the most with α opponents, she loses α/(α + 1) of it.

    Args:
        graph: The learner's allocations, from `blotto_graph`.
        adversaries: One opponent, or several who play at once.
        values: The (battlefields,) positive values, which are scaled to sum to 1. By default they
            are equal.
        contest: "auction" for that rule, or "lottery", in which each player wins the share of a
            battlefield that her troops are of all troops there.
        head_start: Troops that are added to the learner's on each battlefield, or if negative to
            each opponent's. It is one number, or (battlefields,).

    >>> import jblotto as jb
    >>> game = Blotto(jb.blotto_graph(troops=2, battlefields=2), jb.games.Fixed([1, 2]), [3, 1])
    >>> table, _ = game.act(game.init(), jax.random.key(0))
    >>> float(game.loss(table, jnp.array([2, 0])))
    0.25
    """

    graph: BlottoGraph
    adversaries: tuple[Adversary, ...]
    values: Float[Array, " battlefields"]
    battle_rules: Rules = eqx.field(kw_only=True)

    _payoff: ClassVar[str] = "sum"

    def __init__(
        self,
        graph: BlottoGraph,
        adversaries: Adversary | Sequence[Adversary],
        values: Real[Any, " battlefields"] = None,
        *,
        contest: str = "auction",
        head_start: Real[Any, "#battlefields"] = None,
    ) -> None:
        given = as_leaf(np.ones(graph.battlefields) if values is None else values)
        is_positive = isinstance(given, jax.core.Tracer) or (np.isfinite(given) & (given > 0)).all()
        if given.shape != (graph.battlefields,) or not is_positive:
            raise InputError(f"values must be {graph.battlefields} positive numbers, not {values}")
        self.graph = graph
        self.values = given / given.sum()
        self.adversaries = (
            (adversaries,) if isinstance(adversaries, Adversary) else tuple(adversaries)
        )
        self.battle_rules = Rules(graph.battlefields, contest, self._payoff, head_start)
        learners = [each.learner for each in self.adversaries if isinstance(each, LearningOpponent)]
        for learner in learners:
            if reason := self._rules_withhold(learner.feedback):
                raise InputError(f"for the opponent, {name_of(learner)} {reason}")

    def init(self) -> Any:
        """Return each opponent's state."""
        return tuple(adversary.init() for adversary in self.adversaries)

    def act(self, state: Any, key: PRNGKeyArray) -> tuple[Float[Array, "*table"], Memo]:
        """Let every opponent move, and return what each number of troops would lose."""
        values = jnp.asarray(self.values)
        allocations, memos = [], []
        for number, (adversary, own) in enumerate(zip(self.adversaries, state, strict=True)):
            # One of several must not get `key` itself: splitting it would give the others' keys.
            own_key = key if len(self.adversaries) == 1 else jax.random.fold_in(key, number)
            with jax.named_scope(OPPONENT_ACTS.format(number)):
                allocation, memo = adversary.act(own, own_key)
            if jnp.shape(allocation) != values.shape:
                raise InputError(
                    f"{type(adversary).__name__} sends troops in the shape "
                    f"{jnp.shape(allocation)}, but there are {len(values)} battlefields"
                )
            values = adversary.values(own, values)
            allocations.append(allocation)
            memos.append(memo)
        battle = Battle(jnp.stack(allocations), values, self.battle_rules, is_learners=True)
        return loss_table(self.graph.levels, battle), (battle, tuple(memos))

    def update(self, state: Any, memo: Memo, play: Int[Array, " battlefields"]) -> tuple[Any, Info]:
        """Show each opponent what all the others sent."""
        (sent, values), memos = memo
        states, infos = [], [Info(failed=~(sent >= 0).all())]
        for number, adversary in enumerate(self.adversaries):
            rivals = jnp.concatenate([play[None], sent[:number], sent[number + 1 :]])
            battle = Battle(rivals, values, self.battle_rules)
            own, info = adversary.update(state[number], memos[number], battle)
            states.append(own)
            infos.append(info)
        return tuple(states), worst_of(infos)

    def _withholds(self, feedback: str) -> str | None:
        if reason := self._rules_withhold(feedback):
            return reason
        return None if is_built_in(self, "act") else super()._withholds(feedback)

    def _rules_withhold(self, feedback: str) -> str | None:
        """Return why the payoff or the contest rules out a kind of feedback, or None."""
        if self._payoff == "majority" and feedback != "bandit":
            return (
                "learns from a table of losses that add up, and under majority rule a match is no "
                "sum over battlefields; choose a learner who sees only her loss, such as ftrl"
            )
        return super()._withholds(feedback) if self.battle_rules.contest == "lottery" else None


def has_our_tables(game: Game) -> bool:
    """Return whether no code of a user's sets a game's losses, by its rules or by its values."""

    def is_users(node: Any) -> bool:
        return isinstance(node, Adversary | Game) and not is_built_in(node)

    opponents = filter(is_users, jax.tree.leaves(game, is_leaf=is_users))
    return is_built_in(game) and all(is_built_in(each, "values") for each in opponents)


def first_values(adversaries: Sequence[Adversary], usual: Any) -> np.ndarray:
    """Return the battlefields' values in the first round, once each opponent has had its say."""
    values = np.asarray(usual, float)
    with jax.enable_x64():
        for adversary in with_fresh_views(adversaries):
            if author_of(adversary, "values") is not Adversary:
                said = adversary.values
                said = said if is_all_built_in(adversary) else with_fresh_traces(said)
                values = np.asarray(said(adversary.init(), jnp.asarray(values.view())), float)
    return values
