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
from jblotto.games.rules import match_lost
from jblotto.graphs.blotto import BlottoGraph
from jblotto.settings.run import ReplySettings, Settings
from jblotto.tables.allocations import Wanted, note_far_totals, read_allocations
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
    **settings: Any,
) -> Reply:
    """Return the allocation that loses least against a row drawn at random.

    It is exact, except under majority rule with over 200,000 plays. There it is the best that a
    seeded local search finds.

    Args:
        allocations: A file of past allocations, or a (rows, battlefields) array of troops.
        troops: The budget of the reply.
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
        rows, names = read_allocations(
            allocations, Wanted(count, None, given.columns, given.troops), given.decimal
        )
    else:
        rows, names = np.asarray(allocations, float), None
        if rows.ndim != 2 or not len(rows) or not (np.isfinite(rows) & (rows >= 0)).all():
            raise InputError("allocations must be rows of troops, all finite and none negative")
        note_far_totals("allocations", rows, given.troops or 0)
    game = Settings.checked(battlefields=rows.shape[1], **given.model_dump(exclude_none=True))
    graph = BlottoGraph(game.budget)
    values = battlefield_values(game.values, graph.battlefields, game.seed)
    side = Side(graph, values, rules_of(game))

    allocation, is_proved = best_reply(side, rows, np.full(len(rows), 1 / len(rows)), game.seed)
    value_lost = side.values_lost(allocation[None], rows)
    matches_lost = float(match_lost(value_lost, graph.battlefields).mean())
    loss = matches_lost if game.payoff == "majority" else float(value_lost.mean())
    return Reply(allocation.tolist(), loss, len(rows), 1 - matches_lost, names, is_proved)
