"""Find the header and the data in a grid, and note whatever is left out."""

import re
import unicodedata
from collections.abc import Callable, Iterable

import numpy as np

from jblotto.errors import InputError, first_few, note
from jblotto.files.disk import PathLike
from jblotto.tables.grid import Grid
from jblotto.tables.numbers import are_numbers, holding, is_number, to_numbers

_TOP_ROWS = 50
_SAMPLE_ROWS = 200
_SAMPLE_CELLS = 100_000
_LABELS = {"id", "name", "player", "entry", "date", "round", "row"}
_ARROW = re.compile(" ?-?> ?")
_BETWEEN_WORDS = re.compile(r"(?:[\s_]|(?<=\w)-(?=\w))+")
_TOTAL = re.compile(r"(grand |sub ?)?totals?:?")
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|average|mean)( .*)?")


def key_of(name: str) -> str:
    """Return a name without its case, spacing and punctuation between words."""
    plain = unicodedata.normalize("NFKC", name).casefold().replace("→", "->")
    return _ARROW.sub("->", _BETWEEN_WORDS.sub(" ", plain)).strip()


def places_of(keys: Iterable[str]) -> dict[str, list[int]]:
    """Return the indices at which each key occurs, with the keys in their first order."""
    places: dict[str, list[int]] = {}
    for at, key in enumerate(keys):
        places.setdefault(key, []).append(at)
    return places


def _few_rows(cells: np.ndarray, most: int) -> int:
    """Return how many rows to look at. In a wide table, a few tell as much as many."""
    return min(most, max(5, _SAMPLE_CELLS // cells.shape[1]))


def numeric_columns(cells: np.ndarray) -> np.ndarray:
    """Return the columns whose filled cells are mostly numbers."""
    sample = cells[:: max(1, len(cells) // _few_rows(cells, _SAMPLE_ROWS))]
    numbers = are_numbers(sample).sum(0)
    return np.flatnonzero((numbers > 0) & (2 * numbers >= (sample != "").sum(0)))


def header_and_data(
    path: PathLike, grid: Grid, is_header: Callable[[set[str]], bool]
) -> tuple[list[str] | None, Grid]:
    """Return the header, if there is one, and the rows of data."""
    top = grid.cells[: _few_rows(grid.cells, _TOP_ROWS)]
    known = (at for at, row in enumerate(top) if is_header(set(map(key_of, row))))
    header = next(known, None)
    if header is None:
        header, start = _header_by_shape(grid.cells, top)
    else:
        start = header + 1
    if titles := start - (header is not None):
        note("%s: ignored %s above the table", path, _rows_text(grid.row_numbers[:titles]))
    names = None if header is None else top[header].tolist()
    data = grid.rows(slice(start, None))
    if (aside := _asides(data.cells, names)).any():
        rows = _rows_text(data.row_numbers[aside])
        note("%s: ignored %s (a comment, a total or the header again)", path, rows)
        data = data.rows(~aside)
    if not len(data.cells):
        raise InputError(f"{path} has no rows of data")
    return names, data


def _rows_text(numbers: np.ndarray) -> str:
    return f"row{'s' * (len(numbers) > 1)} {first_few(numbers.tolist())}"


def _header_by_shape(cells: np.ndarray, top: np.ndarray) -> tuple[int | None, int]:
    """Return the header's row, if any, and the first row of data."""
    filled, numbers = top != "", are_numbers(top)
    # A title is one cell, and no list.
    first = int(np.argmax((filled.sum(1) > 1) | np.strings.startswith(top[:, 0], "[")))
    numeric = numeric_columns(cells[len(top) // 2 :])
    if not len(numeric):
        return None, first
    counts, entries = numbers[:, numeric].sum(1), filled[:, numeric].sum(1)
    data = int(np.argmax(2 * counts > len(numeric)))
    if wordy := [at for at in range(first, data) if 2 * (entries - counts)[at] > len(numeric)]:
        header = max(wordy, key=lambda at: (not counts[at], entries[at], -at))
        return header, header + 1
    # A short row of numbers is bad data, not a title.
    start = next((at for at in range(data) if numbers[at, filled[at].argmax()]), data)
    labelled = len(top) > 1 and any(key_of(cell) in _LABELS for cell in top[start])
    if labelled or _numbers_its_columns(top[start:].take(numeric[numbers[start, numeric]], 1)):
        return start, start + 1
    return None, start


def _numbers_its_columns(rows: np.ndarray) -> bool:
    """Return whether the first row counts from 0 or 1, with a total unlike the others'."""
    counts = [list(map(str, origin + np.arange(rows.shape[1]))) for origin in (0, 1)]
    if rows.shape[1] < 3 or len(rows) < 2 or rows[0].tolist() not in counts:
        return False
    totals = to_numbers(rows, ".").sum(1)
    return totals[0] not in totals[1:]


def _asides(cells: np.ndarray, header: list[str] | None) -> np.ndarray:
    """Mark comments, repeats of the header, and the totals, footnotes and strays at the end."""
    aside = np.zeros(len(cells), bool)
    firsts = cells[:, 0]
    # Only rows that could match are examined: a comment has a #, and the word "total" has an l.
    suspects = holding(firsts, "#lL") | (firsts == header[0] if header else False)
    for at in map(int, np.flatnonzero(suspects)):
        row = cells[at]
        total = _TOTAL.fullmatch(key_of(row[0])) and are_numbers(row[row != ""][1:]).all()
        comment = re.match(r"#(\s|$)", row[0]) and not are_numbers(row).any()
        aside[at] = bool(total or comment) or row.tolist() == header
    filled = cells != ""
    # A stray cell is the only one in a column that has no header.
    lonely = (filled.sum(0) == 1) & (np.array(header) == "" if header else True)
    for at in range(len(cells) - 1, 0, -1):
        first, *rest = cells[at][filled[at]]
        footnote = not rest and " " in first and re.search(r"[^\W\d]{3}", first)
        summary = _SUMMARY.fullmatch(key_of(first).rstrip(":")) and all(map(is_number, rest))
        if not (footnote or summary or aside[at] or lonely[filled[at]].all()):
            break
        aside[at] = True
    return aside
