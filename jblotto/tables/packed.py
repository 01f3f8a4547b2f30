"""Allocations that are packed in one cell each, such as "[6, 3, 1, 0]" or 6-3-1-0."""

import re
from collections.abc import Sequence

import numpy as np

from jblotto.errors import InputError
from jblotto.tables.layout import key_of, numeric_columns
from jblotto.tables.table import Table

_SAMPLE_ROWS = 50
_WRAPPER = re.compile(r"\b[a-z][\w.]{0,20}(?=\()")  # As in array([6, 3]) and np.int64(6).
_NUMBER = r"\d{1,15}+(?:\.\d*+)?+"
_PACKED = re.compile(rf"[\[({{\s]*+{_NUMBER}(?:(?:[\[\](){{}}\s,;|/]++|-){_NUMBER})++[\])}}\s,]*+")
_OPENS_A_LIST = re.compile(r"[\[({]\s*-?\d[\d.]*+[ ,;]")
# Cells under these headers may look like lists, as 3-1-0 does, but are no allocations.
_OTHER_HEADERS = re.compile(r"\b(record|scores?|results?|date|time|w l( [dt])?)\b")


def unpack(cell: str) -> list[float]:
    """Return the numbers in a list, which may be nested or stand amid words, or else []."""
    bare = _WRAPPER.sub("", cell)
    if bracketed := re.match(r"[^\[({]*+(.*[\])}])", bare):
        bare = bracketed[1]
    if re.search("[;|/]", bare):  # Then a comma groups thousands, or is a decimal mark.
        bare = re.sub(r"(?<=\d),(?=\d)", ".", re.sub(r"(?<=\d),(?=\d{3}(?!\d))", "", bare))
    return list(map(float, re.findall(_NUMBER, bare))) if _PACKED.fullmatch(bare) else []


def header_of_lists(cells: np.ndarray) -> set[str]:
    """Return the keys of the row above the first list, if the table has no column of numbers."""
    if len(numeric_columns(cells)):
        return set()
    top = enumerate(cells[:_SAMPLE_ROWS])
    first = next(
        (at for at, row in top if any(_OPENS_A_LIST.search(c) or unpack(c) for c in row)), 0
    )
    return set(map(key_of, cells[first - 1])) if first else set()


def sample_of(table: Table, column: int) -> list[list[float]]:
    """Return the lists in a column's first rows, or none unless most of them hold one."""
    lists = list(map(unpack, table.grid.cells[:_SAMPLE_ROWS, column]))
    is_packed = 2 * sum(map(bool, lists)) >= len(lists)
    return list(filter(None, lists)) if is_packed else []


def packed_column(table: Table, troops: float | None, numeric: list[int]) -> int | None:
    """Return the column of lists that holds the allocations, unless the `numeric` columns do."""

    def fits(rows: Sequence[Sequence[float]], slack: float = 0) -> bool:
        near = [abs(sum(row) - troops) <= slack * troops for row in rows] if troops else []
        return 2 * sum(near) > len(rows)

    lists = {
        column: rows
        for column in sorted(set(table.used) - set(numeric))
        if not _OTHER_HEADERS.search(key_of(table.name(column)))
        and (rows := sample_of(table, column))
    }
    if not lists:
        return None
    # Without brackets, a list may be a date or a score such as 3-1-0.
    bracketed = [c for c in lists if any(map(_OPENS_A_LIST.search, table.grid.cells[:5, c]))]
    fitting = [column for column in lists if fits(lists[column])]
    found = [column for column in bracketed if column in fitting]
    if not found and len(numeric) < 2:
        found = fitting or bracketed or list(lists)
    elif not found and not fits(table.numbers(numeric, lenient=True)[:_SAMPLE_ROWS].tolist(), 0.25):
        found = fitting or bracketed
    if len(found) > 1:
        raise InputError(
            f"{table.path}: {' and '.join(map(table.label, found[:2]))} both hold lists; name the "
            "one with the allocations in `columns`"
        )
    return found[0] if found else None


def read_packed(table: Table, column: int) -> np.ndarray:
    """Return a column of lists as (rows, battlefields) troops."""
    lengths = list(map(len, sample_of(table, column)))
    usual = max(lengths, key=lengths.count)
    rows = np.empty((len(table), usual))
    for row, cell in enumerate(table.grid.cells[:, column]):
        if len(troops := unpack(cell)) != usual:
            raise table.fault(row, column, f"is not a list of {usual} numbers of troops")
        rows[row] = troops
    return rows
