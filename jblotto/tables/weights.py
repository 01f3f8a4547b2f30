"""The column that says how often each allocation is played, which must never be dropped unasked."""

import re
from collections.abc import Iterable

import numpy as np

from jblotto.tables.layout import key_of
from jblotto.tables.table import Table

WEIGHTS_HEADER = re.compile(
    r"(.* )?(counts?|freq|frequency|weights?|prob|probability|chance|likelihood|occurrences)( .*)?"
    r"|(.* )?times( played)?|plays"
)
SHORT_HEADER = re.compile(r"[npw]|share|(.* )?(players|entries)")  # They may head other things.
_NUMBER = ("#", "num", "number")


def are_chances(values: np.ndarray) -> bool:
    """Return whether a column's numbers could be probabilities."""
    return bool(abs(values.sum() - 1) < 0.02 and values.max() < 1)


def _is_an_id(values: np.ndarray, *, is_first: bool) -> bool:
    """Return whether numbers are whole and all differ, and either rise or lead in no order."""
    is_distinct = len(np.unique(values)) == len(values) and (np.round(values) == values).all()
    steps = np.diff(values)
    return bool(is_distinct and ((steps > 0).all() or (is_first and not (steps < 0).all())))


def weights_among(table: Table, unread: Iterable[int], odd: Iterable[int]) -> int | None:
    """Return the first unread column that may be unequal weights.

    The `odd` columns stand among the battlefields, but their figures are no battlefield's.
    """
    for column in unread:
        values, name = table.numbers([column], lenient=True)[:, 0], table.name(column)
        values = values[np.isfinite(values)]
        if len(values) < 2 or values.min() < 0 or not np.ptp(values):
            continue
        key, is_id = key_of(name), _is_an_id(values, is_first=column == table.numeric[0])
        counts_up = (np.diff(values) == 1).all()
        is_named = WEIGHTS_HEADER.fullmatch(key) or (SHORT_HEADER.fullmatch(key) and not counts_up)
        if is_named or are_chances(values) or (not is_id and (column in odd or key in _NUMBER)):
            return column
    return None


def chances_in(table: Table, column: int) -> np.ndarray:
    """Return a column of counts or probabilities, scaled to add up to 1."""
    weights = table.numbers([column])[:, 0]
    for row in np.flatnonzero(weights < 0).tolist():
        raise table.fault(row, column, "is negative, and a weight cannot be")
    if not weights.any():
        raise table.fault(0, column, "is a weight of 0, as are all the others")
    weights = weights / weights.max()
    return np.asarray(weights / weights.sum())
