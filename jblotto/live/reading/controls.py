"""A history's controls: the columns of whatever else moves the outcome, such as a price."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from jblotto.errors import InputError
from jblotto.live.state import MAX_SIZE
from jblotto.tables.layout import key_of
from jblotto.tables.table import Table

MAX_CONTROL_LEVELS = 60


def control_columns(table: Table, named: Sequence[str], known: Sequence[str]) -> dict[str, int]:
    """Return each control's column, under the name that the history knows it by."""
    found = {at: name for name in known if (at := table.headed(name)) is not None}
    new = [name for name in named if name.isdecimal() or key_of(name) not in map(key_of, known)]
    for column in table.select(new):
        found.setdefault(column, table.name(column) or str(column + 1))
    return {name: column for column, name in found.items()}


def control_values(table: Table, column: int) -> list[Any]:
    """Return a control's numbers or texts, one a row."""
    if column in table.numeric:
        numbers = table.numbers_with_gaps(column).tolist()
        return [None if np.isnan(each) else each for each in numbers]
    texts = table.texts(column, required=False)
    if len(set(texts)) > MAX_CONTROL_LEVELS:
        raise InputError(
            f"{table.path}: {table.label(column)} has {len(set(texts)):,} different texts, and a "
            f"control may have {MAX_CONTROL_LEVELS}"
        )
    return texts


def unused_values(table: Table, column: int) -> list[Any]:
    """Return what a column would give as a control, with None for a cell that gives nothing."""
    if column in table.numeric:
        numbers = table.numbers([column], lenient=True)[:, 0]
        return [number if abs(number) <= MAX_SIZE else None for number in numbers.tolist()]
    texts = table.grid.cells[:, column].tolist()
    is_a_label = len(set(texts)) > min(MAX_CONTROL_LEVELS, 2 + len(texts) / 4)
    return [None] * len(texts) if is_a_label else [" ".join(text.split()) for text in texts]


def typical_value(cells: list[Any]) -> Any:
    """Return the mean of some numbers or the commonest of some texts, ignoring empty cells."""
    known = [cell for cell in cells if cell not in (None, "")]
    if len(set(known)) < 2:
        return [*known, *cells][0]
    if isinstance(known[0], str):
        return Counter(known).most_common(1)[0][0]
    return float(np.mean(known))
