"""A game that draws one of several games in each round, and shows the learner which."""

from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, Real, Scalar

from jblotto.errors import InputError
from jblotto.games.base import Game, has_context, is_additive
from jblotto.games.oblivious import are_chances
from jblotto.games.table import LossTable, on_one_scale
from jblotto.paths.draws import choose_row, draw_uniforms
from jblotto.paths.shortest import least_loss
from jblotto.tracing.pytrees import Info, as_leaf


class Contextual(Game):
    """Draws one of several games in each round, and shows its number as the round's context.

    Regret is against the best fixed play for each context. Only the game that was drawn moves on.

    Args:
        games: Games on one graph, whose losses are sums of their tables' entries. Tables of losses
            are brought to one unit.
        probabilities: Their chances, up to a factor. By default they are equal.

    >>> import jblotto as jb
    >>> graph = jb.blotto_graph(troops=2, battlefields=2)
    >>> left, right = (jb.games.Blotto(graph, jb.games.Fixed(sent)) for sent in ([2, 0], [0, 2]))
    >>> game = Contextual([left, right], [0, 1])
    >>> int(game.context(game.act(game.init(), jax.random.key(0))[1]))
    1
    """

    games: tuple[Game, ...]
    probabilities: Float[Array, " games"]

    own_benchmark: ClassVar[bool] = True

    def __init__(self, games: Sequence[Game], probabilities: Real[Any, " games"] = None) -> None:
        games = tuple(games)
        if not games or not all(isinstance(g, Game) and g.graph == games[0].graph for g in games):
            raise InputError("Contextual needs a list of games that are all on one graph")
        for game in games:
            if not is_additive(game) or has_context(game):
                raise InputError(
                    f"Contextual cannot draw a {type(game).__name__}, which has its own loss or "
                    "context; write a game with the method context instead"
                )
        chances = as_leaf(np.ones(len(games)) if probabilities is None else probabilities)
        if chances.shape != (len(games),) or not are_chances(chances):
            raise InputError(f"probabilities must be {len(games)} numbers, with none negative")
        self.games = on_one_scale(games) if any(isinstance(g, LossTable) for g in games) else games
        self.graph, self.probabilities = games[0].graph, chances

    def init(self) -> tuple[Any, ...]:
        """Return each game's state."""
        return tuple(game.init() for game in self.games)

    def act(self, state: Any, key: PRNGKeyArray) -> tuple[Float[Array, "*table"], Any]:
        """Draw a game, and return its table."""
        choice, key = jax.random.split(key)
        drawn = choose_row(jnp.asarray(self.probabilities), draw_uniforms(choice, 1))
        moves = [game.act(own, key) for game, own in zip(self.games, state, strict=True)]
        tables = jnp.stack([self._whole(table) for table, _ in moves])
        return tables[drawn], (jnp.int32(drawn), [memo for _, memo in moves])

    def context(self, memo: Any) -> Int[Array, ""]:
        """Return the number of the game that was drawn, counted from 0."""
        return jnp.asarray(memo[0])

    def update(self, state: Any, memo: Any, play: Int[Array, " play"]) -> tuple[Any, Info]:
        """Show the play to the game that was drawn."""
        (drawn, memos), states, failed = memo, [], jnp.array(False)
        for number, (game, own, kept) in enumerate(zip(self.games, state, memos, strict=True)):
            moved, info = game.update(own, kept, play)
            states.append(jax.tree.map(partial(jnp.where, drawn == number), moved, own))
            failed |= (drawn == number) & info.failed
        return tuple(states), Info(failed=failed)

    def round_statistic(  # type: ignore[override]
        self, table: Float[Array, "*table"], context: Int[Array, ""]
    ) -> Float[Array, "games ..."]:
        """Return a table for each context, of which only this round's is not 0."""
        return jnp.stack([jnp.where(context == at, table, 0) for at in range(len(self.games))])

    def comparator(self, totals: Float[Array, "games ..."]) -> Scalar:
        """Return the total loss of the best fixed play for each context."""
        return jnp.stack([least_loss(self.graph, own) for own in totals]).sum()

    def _withholds(self, feedback: str) -> str | None:
        return next(filter(None, (game._withholds(feedback) for game in self.games)), None)
