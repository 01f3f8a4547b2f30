"""From delimited text or a workbook to a grid of cells, however it was saved."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from jblotto.errors import InputError
from jblotto.files.disk import MAX_FILE_BYTES, PathLike, read_unzipped
from jblotto.tables.kinds import text_and_kind
from jblotto.tables.sheets import Row, require_few_cells
from jblotto.tables.workbooks import file_and_sheet, is_workbook, sheet_rows

_SAMPLE_ROWS = 200
_CELLS_AT_A_TIME = 100_000
_TEXT = np.dtypes.StringDType()  # It takes a quarter of the memory of Python's strings.
# A list such as [6, 3, 1] stays one cell, quoted or not: its separators are hidden from the parser.
_FLAT_LIST = r"[\[(] *+-?[\d.]++(?:[ ,;]++-?[\d.]++)++[ ,]*+[\])]"
_LIST = re.compile(rf"[\[(]{_FLAT_LIST}(?:[ ,;]++{_FLAT_LIST})*+[\])]|{_FLAT_LIST}")
COMMENT = re.compile(r"#++ ++[^,;|\t]")  # A lone # heads a column of ids.
_HIDDEN = {" ": "\x1c", ",": "\x1d", ";": "\x1e"}


class Grid(NamedTuple):
    """The rows that hold anything, padded to one width.

    Index `cells` by an array only if that is the sole index, as in `cells[:, column][rows]`, and
    choose columns with `take`. Otherwise NumPy 2.1 to 2.3.0 garble texts of over 15 bytes.
    """

    cells: np.ndarray  # Each as text, with no space around it.
    typed: np.ndarray  # Whether a workbook holds the cell as a number. Its mark is then a point.
    row_numbers: np.ndarray  # As a spreadsheet shows them.
    widths: np.ndarray  # Before the padding.
    delimiter: str  # Empty for a workbook.

    def rows(self, kept: Any) -> "Grid":
        """Return some of the rows."""
        *arrays, delimiter = self
        return Grid._make([*(array[kept] for array in arrays), delimiter])


def read_grid(path: PathLike) -> Grid:
    """Read a file's cells."""
    return grid_in(read_unzipped(file_and_sheet(path)[0]), path)


def grid_in(content: bytes, path: PathLike) -> Grid:
    """Return the cells in a file's content."""
    file, sheet = file_and_sheet(path)
    if is_workbook(content):
        return grid_of(path, sheet_rows(content, file, sheet), "")
    if sheet is not None:
        raise InputError(f"{file} is no workbook, so it has no sheet {sheet!r}")
    text = text_and_kind(content, path)[0].replace("\u200b", "")
    hiding = str.maketrans(_HIDDEN)
    text, lists = _LIST.subn(lambda found: found[0].translate(hiding), text)
    with ExitStack() as stack:
        usual_limit = csv.field_size_limit(MAX_FILE_BYTES)  # Allow cells of any length, for now.
        stack.callback(csv.field_size_limit, usual_limit)
        if declared := re.match(r'"?sep=([^"\n])"?[,;]*(?=\n)', text, re.IGNORECASE):
            delimiter, text = declared[1], text[declared.end() :]
        else:
            delimiter = max("\t;|, ", key=lambda mark: _regularity(text[:4_000_000], mark))
        require_few_cells(path, text.count(delimiter) + text.count("\n"))
        if delimiter != " ":
            text = re.sub(rf'" ++(?={re.escape(delimiter)}|\n|$)', '"', text)
        grid = grid_of(path, _text_rows(text, delimiter, path), delimiter)
    if lists:
        for separator, hidden in _HIDDEN.items():
            grid.cells[:] = np.strings.replace(grid.cells, hidden, separator)
    return grid


def grid_of(path: PathLike, rows: Iterable[Row], delimiter: str) -> Grid:
    """Return the grid of some numbered rows."""
    numbers: list[int] = []
    widths: list[int] = []
    texts: list[np.ndarray] = []
    typed: list[np.ndarray] = []
    waiting: list[str | float] = []

    def store() -> None:
        texts.append(np.strings.strip(np.array(waiting, _TEXT)))
        if not delimiter:
            typed.append(np.array([not isinstance(cell, str) for cell in waiting], bool))
        waiting.clear()

    for number, row in rows:
        if row:
            numbers.append(number)
            widths.append(len(row))
            waiting += row
            if len(waiting) > _CELLS_AT_A_TIME:
                store()
    store()
    require_few_cells(path, len(widths) * max(widths, default=0))
    given = np.arange(max(widths, default=0)) < np.array(widths)[:, None]
    grid = Grid(
        np.zeros(given.shape, _TEXT), given.copy(), np.array(numbers), np.array(widths), delimiter
    )
    grid.cells[given] = np.concatenate(texts)
    grid.typed[given] = np.concatenate(typed) if typed else False
    filled = (grid.cells != "").any(1)
    if not filled.any():
        raise InputError(f"{path} is empty")
    return grid if filled.all() else grid.rows(filled)


def _reader(text: str, delimiter: str, *, strict: bool) -> Iterator[list[str]]:
    """Yield each row's cells. A comment is one cell, whatever quotes and delimiters it has."""
    lines = (line[0] for line in re.finditer(".*\n|.+", text))
    first: list[str] = []
    fed = iter(lambda: first.pop() if first else next(lines, None), None)
    rows = csv.reader(fed, delimiter=delimiter, skipinitialspace=True, strict=strict)
    for line in lines:
        first[:] = [line]
        yield [line] if COMMENT.match(line) else next(rows)


def _text_rows(text: str, delimiter: str, path: PathLike) -> Iterator[Row]:
    number = 0
    try:
        for number, row in enumerate(_reader(text, delimiter, strict=True), start=1):
            yield number, row
    except csv.Error as error:
        raise InputError(
            f"{path}, row {number + 1}: {error}; look there for a quote that is not closed"
        ) from None


def _regularity(text: str, delimiter: str) -> float:
    """Score a delimiter by the share of rows that it cuts into the usual number of cells.

    CleverCSV's detection does not serve here. If spaces are allowed, it cuts "4 €;6 €" at them,
    and if they are not, it misses a table that has no other delimiter.
    """
    rows = islice(_reader(text, delimiter, strict=False), _SAMPLE_ROWS)
    widths = [len(row) for row in rows if "".join(row).strip() and not COMMENT.match(row[0])]
    usual = max(Counter(width for width in widths if width > 1).values(), default=0)
    # Commas and spaces also occur inside numbers and names, so they must do clearly better.
    return usual / max(len(widths), 1) * {",": 0.9, " ": 0.3}.get(delimiter, 1)
