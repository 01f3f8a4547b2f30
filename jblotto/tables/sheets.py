"""What the readers of all workbooks share: typed cells, their addresses, and limits on them."""

import datetime
import zipfile
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, iterparse

from jblotto.errors import InputError
from jblotto.files.disk import PathLike

MAX_CELLS = 30_000_000

_MAX_SPARSE_AREA = 4_000_000  # A larger rectangle of cells must be at least a quarter full.

Row = tuple[int, Sequence[str | float]]  # Its number from 1, and its cells from the first column.


class Sheet(NamedTuple):
    """A sheet that has not been read yet."""

    is_visible: bool
    rows: Callable[[], Iterator[Row]]


def address(row: int, column: int) -> str:
    """Return a cell's address, such as C7, from its row and its column, both counted from 1."""
    letters = ""
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{row}"


def require_few_cells(path: PathLike, cells: int) -> None:
    """Refuse a table that is too large."""
    if cells > MAX_CELLS:
        raise InputError(
            f"{path} has about {cells:,} cells, past the limit of {MAX_CELLS:,}; use fewer rows"
        )


def typed(value: Any) -> str | float:
    """Return a number as a number, and anything else as text."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return int(value) if float(value).is_integer() else value
    return value.isoformat() if isinstance(value, datetime.date) else str(value)


class Extent:
    """The rectangle round a sheet's cells. It refuses one that a stray cell has stretched."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._cells = 0
        self._lowest = self._rightmost = (0, 0)

    def add(self, row: int, column: int, cells: int = 1) -> None:
        self._cells += cells
        require_few_cells(self._path, self._cells)
        self._lowest = max(self._lowest, (row, column))
        if column > self._rightmost[1]:
            self._rightmost = row, column

    def require_compact(self, rows: int | None = None) -> None:
        area = (rows or self._lowest[0]) * self._rightmost[1]
        if area > max(_MAX_SPARSE_AREA, 4 * self._cells):
            far = dict.fromkeys(address(*cell) for cell in (self._rightmost, self._lowest))
            raise InputError(
                f"{self._path} reaches as far as the cell {' and the cell '.join(far)}, and is "
                "mostly empty; delete what lies outside the table"
            )


def local_name(name: str) -> str:
    """Return the name of an XML tag or attribute without its namespace."""
    return name.rpartition("}")[2]


def attributes(element: Element) -> dict[str, str]:
    """Return an element's attributes by their local names."""
    return {local_name(name): value for name, value in element.attrib.items()}


def elements(archive: zipfile.ZipFile, member: str, *tags: str) -> Iterator[tuple[str, Element]]:
    """Yield each element with one of the tags as it ends, and then let go of its content."""
    with archive.open(member) as file:
        for _, element in iterparse(file):
            if (tag := local_name(element.tag)) in tags:
                yield tag, element
                element.clear()
