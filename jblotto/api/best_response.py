"""The best allocation against a list of past allocations."""

import os
from typing import Any, NamedTuple

import jax
import numpy as np

from jblotto.api.opponents import battlefield_values
from jblotto.errors import InputError
from jblotto.files.allocations import Wanted, read_allocations
from jblotto.graphs.blotto import BlottoGraph
from jblotto.paths.shortest import best_against
from jblotto.settings.run import ReplySettings, Settings


class Reply(NamedTuple):
    """The allocation that loses the least value on average."""

    allocation: list[int]
    loss: float  # The mean share of the value lost.
    rows: int
    win_rate: float  # The share of rows that it beats, a draw counting half. It is not maximised.
    names: list[str] | None


def best_response(allocations: Any, *, troops: int, **settings: Any) -> Reply:
    """Return the best reply to a row drawn at random from a file or an array.

    The settings are `values`, `lot_size`, `least`, `most`, `seed`, and for a file `columns`
    and `decimal`.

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
    game = Settings.checked(battlefields=rows.shape[1], **given.model_dump(exclude_none=True))
    graph = BlottoGraph(game.budget)
    values = battlefield_values(game.values, graph.battlefields, game.seed)

    def share_lost(column: np.ndarray) -> np.ndarray:
        below, up_to = (
            np.searchsorted(np.sort(column), graph.levels, side) for side in ("left", "right")
        )
        return np.asarray(1 - (below + up_to) / (2 * len(column)))

    table = values[:, None] * np.array([share_lost(column) for column in rows.T])
    with jax.enable_x64():
        allocation = np.asarray(jax.jit(best_against)(graph, table))
    lead = np.sign(allocation - rows) @ values
    wins = np.where(abs(lead) < 1e-12, 0.5, lead > 0)
    return Reply(
        allocation.tolist(), float((1 - lead.mean()) / 2), len(rows), float(wins.mean()), names
    )
