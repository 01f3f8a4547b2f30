"""The one table reader: a file's columns, as text or as numbers."""

import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from jblotto.errors import InputError, note, unknown
from jblotto.files.disk import PathLike
from jblotto.files.grid import Grid, read_grid
from jblotto.files.layout import header_and_data, is_numeric, key_of
from jblotto.files.numbers import evident_mark, is_number, to_number


@dataclass(frozen=True)
class Table:
    """A file's data rows, as text."""

    path: PathLike
    header: list[str] | None
    grid: Grid
    decimal: str | None
    _parsed: dict[tuple[int, str], np.ndarray] = field(default_factory=dict)
    _marks: dict[tuple[int, ...], str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.grid.cells)

    @cached_property
    def used(self) -> list[int]:
        """The columns that hold anything."""
        return [
            number for number, cells in enumerate(self.grid.cells.T) if any(map(str.strip, cells))
        ]

    @cached_property
    def numeric(self) -> list[int]:
        """The columns that hold mostly numbers."""
        return [column for column in self.used if is_numeric(self.grid.cells[:, column])]

    def name(self, column: int) -> str:
        """Return a column's header, or nothing."""
        return self.header[column] if self.header else ""

    def label(self, column: int) -> str:
        """Name a column for a message."""
        return f"column {column + 1}" + (
            f" ({self.name(column)[:40]!r})" if self.name(column) else ""
        )

    def fault(self, row: int, column: int, what: str) -> InputError:
        """Return the error for one cell."""
        cell = self.grid.cells[row, column].strip()
        found = f"{cell[:40]!r} {what}" if cell else "the cell is empty"
        return InputError(
            f"{self.path}, row {self.grid.row_numbers[row]}, {self.label(column)}: {found}"
        )

    def headed(self, *names: str) -> int | None:
        """Return the column that has one of these headers."""
        for normal in (str.strip, key_of):
            wanted = set(map(normal, names))
            found = [
                column for column, name in enumerate(self.header or ()) if normal(name) in wanted
            ]
            if len(found) > 1:
                both = " and ".join(map(self.label, found[:2]))
                raise InputError(
                    f"{self.path}: {both} could both be {names[0]!r}; rename one, or use `columns`"
                )
            if found:
                return found[0]
        return None

    def select(self, columns: Sequence[str]) -> list[int]:
        """Return the columns that the user named, by header or else by number from 1."""
        chosen = []
        for name in columns:
            column = self.headed(name)
            if column is None and not (
                name.isdecimal() and 1 <= int(name) <= self.grid.cells.shape[1]
            ):
                raise unknown(
                    f"column of {self.path}",
                    name,
                    filter(None, self.header or (str(c + 1) for c in self.used)),
                )
            chosen.append(int(name) - 1 if column is None else column)
        if len(set(chosen)) < len(chosen):
            raise InputError(f"a column of {self.path} is named twice in `columns`")
        return chosen

    def note_unread(self, read: Sequence[int]) -> None:
        """Say which columns were left out."""
        if left := sorted(set(self.used) - set(read)):
            more = f" and {len(left) - 8} more" if len(left) > 8 else ""
            note("%s: ignored %s%s", self.path, ", ".join(map(self.label, left[:8])), more)

    def texts(self, column: int, *, required: bool = True) -> list[str]:
        """Return a column's cells."""
        cells = [
            unicodedata.normalize("NFC", " ".join(cell.split()))
            for cell in self.grid.cells[:, column]
        ]
        if required and "" in cells:
            raise self.fault(cells.index(""), column, "")
        return cells

    def numbers(self, columns: Sequence[int], *, lenient: bool = False) -> np.ndarray:
        """Return columns as finite numbers. A bad cell is an error, or NaN if `lenient`."""
        values = np.column_stack([self._column(column, self._mark(columns)) for column in columns])
        if lenient:
            return values
        if not np.isfinite(values).all():
            row, place = np.argwhere(~np.isfinite(values))[0]
            raise self.fault(
                row,
                columns[place],
                f"is not a finite number with {self._mark(columns)!r} as the decimal mark",
            )
        if (
            len(values) > 3
            and np.count_nonzero(values[-1]) > 1
            and np.allclose(values[:-1].sum(0), values[-1], rtol=1e-6)
        ):
            raise InputError(
                f"{self.path}, row {self.grid.row_numbers[-1]}: it is the sum of the rows above; "
                "delete it, or move it up if it is data"
            )
        return values

    def _column(self, column: int, mark: str) -> np.ndarray:
        if (column, mark) not in self._parsed:
            cells = self.grid.cells[:, column]
            whole = "\n".join(cells)
            try:
                if "_" in whole or ("," if mark == "." else ".") in whole:
                    raise ValueError
                values = np.array(whole.replace(",", ".").split("\n"), float).reshape(len(cells))
            except ValueError:
                known = {cell: to_number(cell, mark) for cell in set(cells)}
                values = np.array([known[cell] for cell in cells])
            self._parsed[column, mark] = values
        return self._parsed[column, mark]

    def _mark(self, columns: Sequence[int]) -> str:
        if tuple(columns) not in self._marks:
            self._marks[tuple(columns)] = self.decimal or self._find_mark(columns)
        return self._marks[tuple(columns)]

    def _find_mark(self, columns: Sequence[int]) -> str:
        cells, delimiter = self.grid.cells[:, columns], self.grid.delimiter
        others = [column for column in self.numeric if column not in columns]
        if mark := evident_mark(cells.flat) or evident_mark(self.grid.cells[:, others].flat):
            return mark
        # What is left, such as 1.234 or 1,234, reads both ways.
        marked = np.array(
            [cell for cell in cells.flat if ("." in cell or "," in cell) and is_number(cell)]
        )
        if not len(marked):
            return "."
        seen = "." if "." in marked[0] else ","
        if seen == "." and delimiter in (",", ""):
            return "."
        if delimiter == "," or (len(marked) == cells.size and (seen == "." or delimiter == ";")):
            mark = "." if delimiter == "," else seen
            note(
                "%s: read %s as %g; `decimal` settles it",
                self.path,
                marked[0],
                to_number(marked[0], mark),
            )
            return mark
        row, place = np.argwhere(cells == marked[0])[0]
        raise self.fault(
            row,
            columns[place],
            "could have a decimal mark or a thousands mark; give `decimal='.'` or `decimal=','`",
        )


def read_table(
    path: PathLike, decimal: str | None = None, is_header: Callable[[set[str]], bool] | None = None
) -> Table:
    """Read a table. `is_header` knows a header by the keys of its cells, where the caller can."""
    table = Table(path, *header_and_data(path, read_grid(path), is_header), decimal)
    _refuse_long_rows(table)
    return table


def _refuse_long_rows(table: Table) -> None:
    """A cell past the last header means that a stray delimiter has shifted its row."""
    if table.header is None:
        return
    last = max(column for column, name in enumerate(table.header) if name)
    # If the last column is often empty, the shift shows only in the row's length.
    long = table.grid.widths > max(last + 1, table.grid.widths.min())
    if long.any() and not all(map(is_number, table.grid.cells[~long, last][:200])):
        for row in (
            row for row in np.flatnonzero(long).tolist() if is_number(table.grid.cells[row, last])
        ):
            raise table.fault(
                row,
                last,
                (
                    "is in a row with more cells than the header; quote the cell that "
                    "holds the delimiter"
                ),
            )
    for column in (column for column in table.used if column > last):
        filled = [bool(cell.strip()) for cell in table.grid.cells[:, column]]
        if column in table.numeric or (
            last in table.numeric and not all(filled) and table.grid.delimiter
        ):
            raise table.fault(
                filled.index(True),
                column,
                "lies past the last header; name its column, or quote the cell that "
                "holds the delimiter",
            )
