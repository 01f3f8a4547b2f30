"""The best allocation against a list of past allocations."""

import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Real

from jblotto.api.games import battlefield_values
from jblotto.api.opponents import rules_of
from jblotto.equilibria.duel import Side
from jblotto.equilibria.replies import best_reply
from jblotto.errors import InputError
from jblotto.files.disk import PathLike
from jblotto.games.oblivious import are_chances
from jblotto.games.rules import match_lost
from jblotto.graphs.blotto import BlottoGraph
from jblotto.settings.run import ReplySettings, Settings
from jblotto.tables.allocations import Wanted, check_totals, read_allocations
from jblotto.tracing.forking import uses_jax


class Reply(NamedTuple):
    """The allocation that loses least on average."""

    allocation: list[int]
    loss: float  # The mean share of the value lost, or under majority rule of the matches.
    rows: int
    win_rate: float  # The share of rows that it beats, a draw counting half.
    names: list[str] | None
    optimal: bool  # Whether it is proved to be the best.


@uses_jax
def best_response(
    allocations: PathLike | Sequence[Sequence[float]] | Real[ArrayLike, "rows battlefields"],
    *,
    troops: int,
    weights: str | Sequence[float] | None = None,
    **settings: Any,
) -> Reply:
    """Return the allocation that loses least against a row drawn at random.

    It is exact, except under majority rule with over 200,000 plays. There it is the best that a
    seeded local search finds.

    Args:
        allocations: A file of past allocations, or a (rows, battlefields) array of troops.
        troops: The budget of the reply.
        weights: How often each row is played, as counts or probabilities. For a file, it is the
            header or the number of their column.
        **settings: Any of `values`, `lot_size`, `least`, `most`, `seed` and the rules, such as
            `payoff`, and for a file `columns` and `decimal`. They mean what they do in `simulate`.

    Returns:
        A named tuple with the (battlefields,) `allocation`, its mean `loss`, the number of `rows`,
        the `win_rate` against them, the battlefields' `names` if the file has any, and whether
        the allocation is proved to be `optimal`.

    >>> best_response([[2, 1, 0], [0, 2, 1]], troops=3, values=[1, 2, 5]).allocation
    [0, 1, 2]
    """
    given = ReplySettings.checked(troops=troops, **settings)
    if isinstance(allocations, str | os.PathLike):
        count = len(given.values) if isinstance(given.values, tuple) else None
        if not isinstance(weights, str | int | None):
            raise InputError("for a file, `weights` is the header or the number of a column")
        wanted = Wanted(count, None, given.columns, given.troops, str(weights or ""))
        rows, names, chances = read_allocations(allocations, wanted, given.decimal)
    else:
        rows, names = np.asarray(allocations, float), None
        if rows.ndim != 2 or not len(rows) or not (np.isfinite(rows) & (rows >= 0)).all():
            raise InputError("allocations must be rows of troops, all finite and none negative")
        check_totals("allocations", rows, given.troops or 0)
        chances = None if weights is None else _chances(weights, len(rows))
    chances = np.full(len(rows), 1 / len(rows)) if chances is None else chances
    game = Settings.checked(battlefields=rows.shape[1], **given.model_dump(exclude_none=True))
    graph = BlottoGraph(game.budget)
    values = battlefield_values(game.values, graph.battlefields, game.seed)
    side = Side(graph, values, rules_of(game))

    allocation, is_proved = best_reply(side, rows, chances, game.seed)
    value_lost = side.values_lost(allocation[None], rows)
    matches_lost = float(np.ravel(match_lost(value_lost, graph.battlefields)) @ chances)
    loss = matches_lost if game.payoff == "majority" else float(np.ravel(value_lost) @ chances)
    return Reply(allocation.tolist(), loss, len(rows), 1 - matches_lost, names, is_proved)


def _chances(weights: Any, rows: int) -> np.ndarray:
    given = np.asarray([] if isinstance(weights, str) else weights, float)
    if given.shape != (rows,) or not are_chances(given):
        raise InputError(f"weights must be {rows} numbers, none negative and not all 0")
    return np.asarray(given / given.sum())
