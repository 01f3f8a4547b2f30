"""Find the header and the data in a grid, and note whatever is left out."""

import re
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np

from jblotto.errors import InputError, note
from jblotto.files.disk import PathLike
from jblotto.files.grid import Grid
from jblotto.files.numbers import is_number, to_number

_TOP_ROWS = 50
_LABELS = {"id", "name", "player", "entry", "date", "round", "row"}
_TOTAL = re.compile(r"(grand |sub ?)?totals?:?")
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|average|mean)( .*)?")


def key_of(name: str) -> str:
    """Return a name without its case, spacing and punctuation between words."""
    plain = unicodedata.normalize("NFKC", name).casefold().replace("→", "->")
    return re.sub(r"\s*-?>\s*", "->", re.sub(r"([\s_]|(?<=\w)-(?=\w))+", " ", plain)).strip()


def _sample(cells: np.ndarray, size: int = 200) -> np.ndarray:
    return cells[:: max(1, len(cells) // size)]


def is_numeric(column: np.ndarray) -> bool:
    """Return whether a column's filled cells are mostly numbers."""
    filled = [cell for cell in _sample(column) if cell.strip()]
    return bool(filled) and 2 * sum(map(is_number, filled)) >= len(filled)


def header_and_data(
    path: PathLike, grid: Grid, is_header: Callable[[set[str]], bool] | None
) -> tuple[list[str] | None, Grid]:
    """Return the header, if there is one, and the rows of data."""
    top = [[cell.strip() for cell in row] for row in grid.cells[:_TOP_ROWS]]
    header = next(
        (at for at, row in enumerate(top) if is_header and is_header(set(map(key_of, row)))), None
    )
    header, start = _header_by_shape(grid.cells, top) if header is None else (header, header + 1)
    if titles := start - (header is not None):
        note("%s: ignored %s above the table", path, _rows_text(grid.row_numbers[:titles]))
    names = None if header is None else top[header]
    keep = start + np.flatnonzero(
        ~_asides(path, grid.cells[start:], grid.row_numbers[start:], names)
    )
    if not len(keep):
        raise InputError(f"{path} has no rows of data")
    return names, Grid(grid.cells[keep], grid.row_numbers[keep], grid.widths[keep], grid.delimiter)


def _rows_text(numbers: Sequence[int] | np.ndarray) -> str:
    listed = ", ".join(map(str, numbers[:8])) + (
        f" and {len(numbers) - 8} more" if len(numbers) > 8 else ""
    )
    return f"row{'s' * (len(numbers) > 1)} {listed}"


def _header_by_shape(cells: np.ndarray, top: list[list[str]]) -> tuple[int | None, int]:
    """Return the header's row, if any, and the first row of data."""
    numeric = [
        column for column in range(cells.shape[1]) if is_numeric(cells[len(top) // 2 :, column])
    ]
    first = next((at for at, row in enumerate(top) if sum(map(bool, row)) > 1), 0)
    if not numeric:
        return None, first
    numbers = [sum(is_number(row[column]) for column in numeric) for row in top]
    data = next((at for at, count in enumerate(numbers) if 2 * count > len(numeric)), 0)
    filled = [sum(bool(row[column]) for column in numeric) for row in top[:data]]
    wordy = [
        at
        for at, count in enumerate(filled)
        if at >= first and count - numbers[at] > len(numeric) / 2
    ]
    if wordy:
        header = max(wordy, key=lambda at: (not numbers[at], filled[at], -at))
        return header, header + 1
    # A short row of numbers is bad data, not a title.
    start = next(
        (at for at, row in enumerate(top) if at == data or is_number(next(filter(None, row)))), data
    )
    labelled = len(top) > 1 and any(key_of(cell) in _LABELS for cell in top[start])
    if labelled or _numbers_its_columns(
        [[row[column] for column in numeric] for row in top[start:]]
    ):
        return start, start + 1
    return None, start


def _numbers_its_columns(rows: list[list[str]]) -> bool:
    """Return whether the first row counts from 0 or 1, with a total unlike the others'."""
    names = [cell for cell in rows[0] if is_number(cell)]
    counts = [[str(number) for number in range(origin, origin + len(names))] for origin in (0, 1)]
    if len(names) < 3 or names not in counts or len(rows) < 2:
        return False
    totals = [
        sum(
            to_number(cell, ".") for cell, name in zip(row, rows[0], strict=True) if is_number(name)
        )
        for row in rows
    ]
    return totals[0] not in totals[1:]


def _asides(
    path: PathLike, cells: np.ndarray, row_numbers: np.ndarray, header: list[str] | None
) -> np.ndarray:
    """Mark comments, repeats of the header, and the totals and footnotes at the end."""
    aside = np.zeros(len(cells), bool)
    repeat = header[0] if header else None
    for at in (
        at
        for at, cell in enumerate(cells[:, 0])
        if "#" in cell or "tal" in cell.lower() or cell.strip() == repeat
    ):
        row = [cell.strip() for cell in cells[at]]
        total = _TOTAL.fullmatch(key_of(row[0])) and all(map(is_number, filter(None, row[1:])))
        aside[at] = (
            bool(total)
            or row == header
            or (re.match(r"#(\s|$)", row[0]) is not None and not any(map(is_number, row)))
        )
    for at in range(len(cells) - 1, 0, -1):
        filled = [cell.strip() for cell in cells[at] if cell.strip()]
        footnote = len(filled) == 1 and " " in filled[0] and re.search(r"[^\W\d]{3}", filled[0])
        summary = _SUMMARY.fullmatch(key_of(filled[0]).rstrip(":")) and all(
            map(is_number, filled[1:])
        )
        if not (footnote or summary or aside[at]):
            break
        aside[at] = True
    if aside.any():
        note(
            "%s: ignored %s (a comment, a total or the header again)",
            path,
            _rows_text(row_numbers[aside]),
        )
    return aside
