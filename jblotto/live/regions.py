"""Rounds that are regions of one date, and their sum: a history may hold one or the other."""

from collections import Counter
from typing import Any

import numpy as np

from jblotto.errors import InputError
from jblotto.live.history import History, corrected, plain
from jblotto.live.state import allocations_of
from jblotto.tables.layout import places_of
from jblotto.tables.numbers import as_written


def _as_first_recorded(entry: Any) -> list[float]:
    corrections = entry.get("corrections", [])
    return [*allocations_of(entry)[0], corrections[0]["was"] if corrections else entry["outcome"]]


def with_regions_summed(
    history: History, rows: list[Any], dates: list[str], after: int
) -> tuple[History, int]:
    """Put each row in the place of the rounds of its date, if they add up to it.

    Returns:
        The new history, and the number of rounds that were replaced.
    """
    replaced = 0
    on_date, rounds = places_of(history.dates), dict(enumerate(history.rounds))
    for row, date in zip(rows, dates, strict=True):
        if len(parts := on_date.get(date, [])) > 1:
            held = [history.rounds[at] for at in parts]
            now = as_written([*history.spend[parts].sum(0), history.outcomes[parts].sum()])
            first = np.sum([_as_first_recorded(entry) for entry in held], axis=0)
            whole = [*row["allocation"], row["outcome"]]
            if not any(np.allclose(each, whole, rtol=1e-9, atol=0) for each in (now, first)):
                raise InputError(
                    f"the history has {len(parts)} rounds on {row['date']:.40}, which do not "
                    "add up to the table's rows of that date; import it into a new state"
                )
            rounds[parts[0]] = row
            if not np.allclose(now, whole, rtol=1e-9, atol=0):  # Its corrections still hold.
                changes = {"allocation": plain(now[:-1]), "outcome": float(now[-1])}
                rounds[parts[0]] = corrected(row, changes, after)
            for at in parts[1:]:
                del rounds[at]
            replaced += len(parts)
    return History(list(rounds.values()), history.channels), replaced


def refuse_parts_of_sums(history: History, spend: np.ndarray, dates: list[str]) -> None:
    """Refuse a table's rows of one date, if the history has their sum as that date's round."""
    rows, rounds = places_of(dates), Counter(history.dates)
    for date, held in zip(history.dates, history.spend, strict=True):
        is_split = date and len(rows.get(date, [])) > 1 and rounds[date] == 1 and held.any()
        if is_split and np.allclose(spend[rows[date]].sum(0), held, rtol=1e-9, atol=0):
            raise InputError(
                f"the history has the sum of the table's rows of {date:.40}; import it with "
                "`sum_by_date`"
            )
