"""Histories in long format, which have a row for each date and channel."""

import re

import numpy as np

from jblotto.errors import InputError, note, unknown
from jblotto.tables.allocations import Wanted
from jblotto.tables.layout import key_of
from jblotto.tables.numbers import as_written
from jblotto.tables.table import Table

# If the channels agree on more than this share of the dates, their outcome is the date's total.
_REPEATING_SHARE = 0.8


def refuse_long_format(table: Table, wanted: Wanted, outcome: int) -> None:
    """Say how to read a table that has the channels' names in a column, not in its header."""
    names = set(map(key_of, wanted.columns or wanted.names or ()))
    if not table.header or names & set(map(key_of, table.header)):
        return
    for column in set(table.used) - set(table.numeric):
        if names & set(map(key_of, table.grid.cells[:1000, column])):
            others = [at for at in table.numeric if at != outcome]
            spends = [at for at in others if re.search("spen|cost", key_of(table.name(at)))]
            pair = table.spelt([column, *[*spends, *others][:1]]) + ",SPEND" * (not others)
            raise InputError(
                f"{table.path} has a row for each channel; name the columns of the channels and of "
                f"their spend, as in `long='{pair}'`"
            )


def long_rows(
    table: Table, wanted: Wanted, channel: int, spend: int, outcome: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each row as an allocation to its one channel, and its outcome or NaN."""
    names = wanted.columns or wanted.names
    if not names or len(names) != wanted.battlefields:
        raise InputError(
            f"a table in long format needs the {wanted.battlefields} channels' names, in order; "
            "give them as `columns`"
        )
    places = {key_of(name): place for place, name in enumerate(names)}
    texts = table.texts(channel)
    if strange := [text for text in dict.fromkeys(texts) if key_of(text) not in places]:
        raise unknown(f"channel in {table.path}", strange[0], names)
    present = set(map(key_of, set(texts)))
    for name in names:
        if key_of(name) not in present:
            note("%s has no row for %s, so it spent 0", table.path, name)
    table.settle_mark([spend], wanted.troops and wanted.troops / len(names))
    amounts = table.numbers([spend])[:, 0]
    for row in np.flatnonzero(amounts < 0).tolist():
        raise table.fault(row, spend, "is negative, and a spend cannot be")
    rows = np.zeros((len(table), len(names)))
    rows[np.arange(len(table)), [places[key_of(text)] for text in texts]] = amounts
    return rows, table.numbers_with_gaps(outcome)


def _mostly_repeat(dates: list[np.ndarray]) -> bool:
    agree = [not np.ptp(outcomes) for outcomes in dates if len(outcomes) > 1 and outcomes.any()]
    return sum(agree) > _REPEATING_SHARE * len(agree)


def once_if_repeated(
    table: Table, column: int, outcomes: np.ndarray, groups: list[list[int]], channels: np.ndarray
) -> list[np.ndarray] | None:
    """Return each date's outcome, if each of its rows repeats that total, or each channel's do."""
    by_row, by_channel = [], []
    for rows in groups:
        known = np.array(rows)[np.isfinite(outcomes[rows])]
        places = np.unique(channels[known], return_inverse=True)[1]
        by_row.append(outcomes[known])
        by_channel.append(as_written(np.bincount(places, outcomes[known])))
    totals = next(filter(_mostly_repeat, (by_row, by_channel)), None)
    if totals is None:
        return None
    for rows, each in zip(groups, totals, strict=True):
        if np.ptp(each):
            what = "differs between this date's channels, where the other dates repeat one total"
            raise table.fault(rows[0], column, what)
    note(
        "%s: %s is the same for all of a date's channels, so it was taken once and not summed",
        table.path,
        table.label(column),
    )
    return [each[:1] for each in totals]
