"""Find the header and the data in a grid, and note whatever is left out."""

import re
import unicodedata
from collections.abc import Callable, Iterable

import numpy as np

from jblotto.errors import InputError, first_few, note
from jblotto.files.disk import PathLike
from jblotto.tables.grid import COMMENT, Grid
from jblotto.tables.numbers import NO_VALUE, are_numbers, holding, to_numbers

_TOP_ROWS = 50
_SAMPLE_ROWS = 200
_SAMPLE_CELLS = 100_000
_LABELS = {"id", "name", "player", "entry", "date", "round", "row"}
_ARROW = re.compile(" ?-?> ?")
_BETWEEN_WORDS = re.compile(r"(?:[\s_]|(?<=\w)-(?=\w))+")
_SUMMARY = re.compile(r"(grand |sub ?)?(totals?|sum|summe|gesamt|average|mean)\b.*")
_LAST_ROWS = 10  # Where a summary under any of its names may stand.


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
    if (comments := _comments(grid.cells)).any():
        note("%s: ignored %s (a comment)", path, _rows_text(grid.row_numbers[comments]))
        grid = grid.rows(~comments)
    if not len(grid.cells):
        raise InputError(f"{path} has no rows of data")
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
    if len(data.cells) and (aside := _asides(path, data, names)).any():
        rows = _rows_text(data.row_numbers[aside])
        note("%s: ignored %s (a total, a footnote or the header again)", path, rows)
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


def _comments(cells: np.ndarray) -> np.ndarray:
    """Mark the comments. With no space after its #, a row of data or a header is none."""
    comments = np.zeros(len(cells), bool)
    for at in np.flatnonzero(np.strings.startswith(cells[:, 0], "#")).tolist():
        own, below = (are_numbers(cells[row : row + 1]).any() for row in (at, at + 1))
        is_header = below and comments[:at].all() and cells[at, 1:].any()
        is_other = own or is_header or NO_VALUE.fullmatch(cells[at, 0]) or cells[at, 0] == "#"
        comments[at] = bool(
            COMMENT.match(cells[at, 0]) or not is_other or "".join(cells[at]) == "#"
        )
    return comments


def _asides(path: PathLike, data: Grid, header: list[str] | None) -> np.ndarray:
    """Mark repeats of the header, totals, and the footnotes and strays at the end."""
    cells, filled = data.cells, data.cells != ""
    aside, firsts = np.zeros(len(cells), bool), cells[:, 0]
    for at in np.flatnonzero(firsts == header[0]).tolist() if header else ():
        aside[at] = cells[at].tolist() == header
    # Only rows that could match are examined: the word "total" has an l.
    suspects = holding(firsts, "lL") | (np.arange(len(cells)) >= len(cells) - _LAST_ROWS)
    labels = {at: cells[at][filled[at].argmax()] for at in np.flatnonzero(suspects).tolist()}
    labelled = [at for at, label in labels.items() if _SUMMARY.fullmatch(key_of(label))]
    for at, is_one, is_large in zip(labelled, *_are_totals(cells, labelled), strict=True):
        aside[at] = is_one
        if is_large and not is_one:
            raise InputError(
                f"{path}, row {data.row_numbers[at]}: it is called {labels[at]!r}, but its figures "
                "are no total of the other rows; delete it, or rename it if it is data"
            )
    # A stray cell is the only one in a column that has no header.
    lonely = (filled.sum(0) == 1) & (np.array(header) == "" if header else True)
    for at in range(len(cells) - 1, 0, -1):
        first, *rest = cells[at][filled[at]]
        footnote = not rest and " " in first and re.search(r"[^\W\d]{3}", first)
        if not (footnote or aside[at] or lonely[filled[at]].all()):
            break
        aside[at] = True
    return aside


@np.errstate(all="ignore")
def _are_totals(cells: np.ndarray, labelled: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Return whether each of some rows sums or averages all the others, or a block next to it.

    The second array says whether most of its figures are larger than any other row's.
    """
    (found, is_large), ends = np.zeros((2, len(labelled)), bool), [0, *labelled, len(cells)]
    for mark in ".," if labelled else "":
        values = to_numbers(cells.take(numeric_columns(cells), 1), mark)
        figures, values[labelled] = values[labelled], np.nan
        is_large |= 2 * (figures > np.fmax.reduce(values)).sum(1) > values.shape[1]
        sums, counts = (np.nancumsum(each, 0) for each in (values, np.isfinite(values)))
        sums, counts = (np.insert(each, 0, 0, axis=0) for each in (sums, counts))
        for at, own in enumerate(figures):
            starts, stops = [0, ends[at], ends[at + 1]], [len(cells), ends[at + 1], ends[at + 2]]
            totals, is_given = sums[stops] - sums[starts], np.isfinite(own) & (own != 0)
            means = totals / (counts[stops] - counts[starts])
            slack = 0.01 * abs(own) + np.where(own % 1, 0.05, 0.5)
            # A row of totals may hold ratios too, so most of its figures are enough.
            is_sum = 2 * (is_given & (abs(totals - own) <= slack)).sum(1) > is_given.sum()
            is_mean = (~is_given | (abs(means - own) <= slack)).all(1)
            has_none = not are_numbers(cells[labelled[at]]).any()
            is_a_block = np.subtract(stops, starts) > [0, 2 - (at == 0), 2]  # Of two rows or more.
            found[at] |= has_none or (is_given.any() and ((is_sum | is_mean) & is_a_block).any())
        if found.all():
            break
    return found, is_large
