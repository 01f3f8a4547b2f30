"""The one table reader: a file's columns, as text or as numbers."""

import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from jblotto.errors import InputError, first_few, note, unknown
from jblotto.files.disk import PathLike
from jblotto.tables.grid import Grid
from jblotto.tables.layout import header_and_data, key_of, numeric_columns
from jblotto.tables.numbers import (
    NO_VALUE,
    UNSAVED,
    are_numbers,
    holding,
    is_number,
    marks_of,
    to_numbers,
)
from jblotto.tables.sheets import address

_MISSING = ("", "na", "n/a", "nan", "null", "-")
_QUOTE_IT = "quote the cell that holds the delimiter"


@dataclass
class Table:
    """A file's data rows."""

    path: PathLike
    header: list[str] | None
    grid: Grid
    decimal: str | None
    _parsed: dict[tuple[object, ...], np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.grid.cells)

    @cached_property
    def used(self) -> list[int]:
        """The columns that hold anything."""
        return list(np.flatnonzero((self.grid.cells != "").any(0)).tolist())

    @cached_property
    def numeric(self) -> list[int]:
        """The columns that hold mostly numbers."""
        return list(numeric_columns(self.grid.cells).tolist())

    def name(self, column: int) -> str:
        """Return a column's header, or nothing."""
        return self.header[column] if self.header else ""

    def label(self, column: int) -> str:
        """Name a column for a message."""
        name = self.name(column)
        return f"column {column + 1}" + (f" ({name[:40]!r})" if name else "")

    def spelt(self, columns: Iterable[int]) -> str:
        """Write some columns as `select` reads them. A header with a comma goes by its number."""
        names = {column: self.name(column) for column in columns}
        return ",".join(n if n and not {*n} & {*",`="} else str(at + 1) for at, n in names.items())

    def fault(self, row: int, column: int, what: str) -> InputError:
        """Return the error for one cell. One that has no value is reported as such."""
        cell, number = self.grid.cells[row, column], self.grid.row_numbers[row]
        found = f"{cell[:40]!r} {what}" if cell else "the cell is empty"
        if cell.startswith(UNSAVED):
            found = (
                f"the formula {cell.removeprefix(UNSAVED):.40} has no saved value; open the file "
                "in a spreadsheet, recalculate it and save it"
            )
        elif NO_VALUE.fullmatch(cell):
            found = f"the cell holds the error {cell:.40}; mend it in the spreadsheet"
        in_sheet = "" if self.grid.delimiter else f", cell {address(number, column + 1)}"
        return InputError(f"{self.path}, row {number}, {self.label(column)}{in_sheet}: {found}")

    def headed(self, name: str) -> int | None:
        """Return the column that has this header."""
        for normal in (str.strip, key_of):
            wanted = normal(name)
            found = [at for at, each in enumerate(self.header or ()) if normal(each) == wanted]
            if len(found) > 1:
                both = " and ".join(map(self.label, found[:2]))
                raise InputError(
                    f"{self.path}: {both} could both be {name!r}; rename one, or use `columns`"
                )
            if found:
                return found[0]
        return None

    def select(self, names: Sequence[str]) -> list[int]:
        """Return the columns that the user named, by header or else by number from 1."""
        numbered = {str(column + 1): column for column in range(self.grid.cells.shape[1])}
        chosen = []
        for name in names:
            column = self.headed(name)
            if column is None and (column := numbered.get(name.lstrip("0"))) is None:
                raise unknown(f"column of {self.path}", name, filter(None, self.header or numbered))
            chosen.append(column)
        if len(set(chosen)) < len(chosen):
            raise InputError(f"a column of {self.path} is named twice in `columns`")
        return chosen

    def note_unread(self, read: Iterable[int]) -> None:
        """Say which columns were left out, counting an empty one if it has a header."""
        headed = (column for column, name in enumerate(self.header or ()) if name)
        if left := sorted({*self.used, *headed} - set(read)):
            note("%s: ignored %s", self.path, first_few(left, self.label))

    def texts(self, column: int, *, required: bool = True) -> list[str]:
        """Return a column's cells. One with a spreadsheet's error is refused."""
        cells = self.grid.cells[:, column]
        for row in np.flatnonzero(holding(cells, "#:") | (required & (cells == ""))).tolist():
            if not cells[row] or NO_VALUE.fullmatch(cells[row]):
                raise self.fault(row, column, "")
        return [unicodedata.normalize("NFC", " ".join(cell.split())) for cell in cells]

    def numbers(self, columns: Sequence[int], *, lenient: bool = False) -> np.ndarray:
        """Return columns as finite numbers. A bad cell is an error, or NaN if `lenient`."""
        mark = self._marks(columns)[0][0] if lenient else self.mark(columns)
        values = self._parse(columns, mark)
        if lenient:
            return values
        for row, place in np.argwhere(~np.isfinite(values))[:1].tolist():
            what = f"is not a finite number with {mark!r} as the decimal mark"
            raise self.fault(row, columns[place], what)
        with np.errstate(all="ignore"):
            is_sum = np.allclose(values[:-1].sum(0), values[-1], rtol=1e-6, atol=0)
        if is_sum and len(values) > 3 and np.count_nonzero(values[-1]) > 1:
            raise InputError(
                f"{self.path}, row {self.grid.row_numbers[-1]}: it is the sum of the rows above; "
                "delete it, or move it up if it is data"
            )
        return values

    def numbers_with_gaps(self, column: int) -> np.ndarray:
        """Return a column of numbers, with NaN where a cell says that it has none."""
        numbers = self._parse([column], self.mark([column]))[:, 0]
        for row in np.flatnonzero(~np.isfinite(numbers)).tolist():
            if self.grid.cells[row, column].casefold() not in _MISSING:
                raise self.fault(row, column, "is not a finite number")
        return numbers

    def _parse(self, columns: Sequence[int], mark: str) -> np.ndarray:
        """Return the columns' numbers under a decimal mark, with NaN for a bad cell."""
        if (key := (mark, *columns)) not in self._parsed:
            cells, typed = self.grid.cells.take(columns, 1), self.grid.typed[:, columns]
            held = cells[typed].astype(float)
            cells[typed] = "0"
            self._parsed[key] = to_numbers(cells, mark)
            self._parsed[key][typed] = held
        return self._parsed[key]

    def _marks(self, columns: Sequence[int]) -> tuple[str, tuple[int, int] | None]:
        """Return the decimal marks that the table allows, and if both, a cell that is in doubt."""
        if self.decimal:
            return self.decimal, None
        cells = self.grid.cells
        marked = holding(cells, ".,") & ~self.grid.typed
        for among in (columns, sorted(set(self.numeric) - set(columns))):
            for row, place in map(np.ndarray.tolist, np.argwhere(marked[:, among])):
                if len(marks := marks_of(cells[row, among[place]])) == 1:  # It reads only one way.
                    return marks[0], None
        for row, place in map(np.ndarray.tolist, np.argwhere(marked[:, columns])):  # Such as 1.234.
            if is_number(cells[row, columns[place]]):
                return ".,", (row, columns[place])
        return ".", None

    def mark(self, columns: Sequence[int]) -> str:
        """Return the decimal mark of some columns. Between commas, it is by default a point."""
        marks, cell = self._marks(columns)
        if cell and self.grid.delimiter != ",":
            what = "has a decimal mark or a thousands mark; give `decimal='.'` or `decimal=','`"
            raise self.fault(*cell, what)
        return marks[0]

    def settle_mark(self, columns: Sequence[int], budget: float | None) -> None:
        """Settle a decimal mark that is in doubt, if only one makes the rows' totals the budget."""
        if budget and len(marks := self._marks(columns)[0]) > 1:
            totals = np.nansum([abs(self._parse(columns, mark)) for mark in marks], axis=2)
            misses = abs(np.log(totals[:, totals[0] != totals[1]] / budget)).mean(1)
            if max(misses) > 2 * min(misses) + 0.2:
                self.decimal = marks[np.argmin(misses)]


def table_of(
    path: PathLike, grid: Grid, decimal: str | None, is_header: Callable[[set[str]], bool]
) -> Table:
    """Return a grid's table. `is_header` says whether a row with some keys is surely the header."""
    table = Table(path, *header_and_data(path, grid, is_header), decimal)
    if table.header is not None:
        _refuse_long_rows(table, max(at for at, name in enumerate(table.header) if name))
    return table


def _refuse_long_rows(table: Table, last: int) -> None:
    """A cell past the last header means that a stray delimiter has shifted its row."""
    cells, widths = table.grid.cells, table.grid.widths
    # If the last column is often empty, the shift shows only in the row's length.
    long = widths > max(last + 1, widths.min())
    if table.grid.delimiter and not all(map(is_number, cells[:, last][~long][:200])):
        for row in np.flatnonzero(long)[are_numbers(cells[:, last][long])]:
            what = f"is in a row with more cells than the header; {_QUOTE_IT}"
            raise table.fault(row, last, what)
    numeric = set(table.numeric)
    for column in (column for column in table.used if column > last):
        filled = cells[:, column] != ""
        if column in numeric or (last in numeric and not filled.all() and table.grid.delimiter):
            what = f"lies past the last header; name its column, or {_QUOTE_IT}"
            raise table.fault(filled.argmax(), column, what)
