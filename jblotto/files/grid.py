"""From a CSV, TSV or xlsx file to a grid of text, however it was saved."""

import csv
import datetime
import io
import re
import zipfile
from collections import Counter
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jblotto.errors import InputError, note, unknown
from jblotto.files.disk import MAX_FILE_BYTES, PathLike, decode, read_bytes

MAX_CELLS = 30_000_000

_SAMPLE_ROWS = 200


class Grid(NamedTuple):
    """The rows that hold anything, padded to one width."""

    cells: np.ndarray  # Of str.
    row_numbers: np.ndarray  # As a spreadsheet shows them.
    widths: np.ndarray  # Before the padding.
    delimiter: str  # Empty for a workbook.


def file_and_sheet(path: PathLike) -> tuple[str, str | None]:
    """Split "book.xlsx#Sheet" in two."""
    named = re.fullmatch(r"(.*\.xls[xm]?)#(.+)", str(path), re.IGNORECASE)
    return (named[1], named[2]) if named and not Path(path).exists() else (str(path), None)


def read_grid(path: PathLike) -> Grid:
    """Read a file's cells."""
    file, sheet = file_and_sheet(path)
    content = read_bytes(file)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        rows, delimiter = _workbook_rows(content, file, sheet), ""
    else:
        rows, delimiter = _text_rows(decode(content, path), path)
    numbers = [number for number, row in enumerate(rows, start=1) if "".join(row).strip()]
    if not numbers:
        raise InputError(f"{path} is empty")
    rows = [rows[number - 1] for number in numbers]
    width = max(map(len, rows))
    _require_few_cells(path, len(rows) * width)
    cells = np.array(
        [row if len(row) == width else row + [""] * (width - len(row)) for row in rows], object
    )
    return Grid(cells, np.array(numbers), np.array(list(map(len, rows))), delimiter)


def _require_few_cells(path: PathLike, cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(
            f"{path} has about {cells:,} cells, past the limit of {MAX_CELLS:,}; use fewer rows"
        )


def _text_rows(text: str, path: PathLike) -> tuple[list[list[str]], str]:
    text = text.replace("\u200b", "")
    if declared := re.match(r'"?sep=(.)"?[,;]*(?=\n)', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = max("\t;|, ", key=lambda mark: _regularity(text[:4_000_000], mark))
    _require_few_cells(path, text.count(delimiter) + text.count("\n"))
    if '"' in text and delimiter != " ":
        text = re.sub(rf'" +(?={re.escape(delimiter)}|\n|$)', '"', text)
    rows: list[list[str]] = []
    try:
        rows.extend(
            csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
        )
    except csv.Error as error:
        raise InputError(
            f"{path}, row {len(rows) + 1}: {error}; look there for a quote that is not closed"
        ) from None
    return rows, delimiter


def _regularity(text: str, delimiter: str) -> float:
    """Score a delimiter by the share of rows that it cuts into the usual number of cells."""
    try:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        widths = [len(row) for row in islice(reader, _SAMPLE_ROWS) if "".join(row).strip()]
    except csv.Error:
        return 0
    usual = max(Counter(width for width in widths if width > 1).values(), default=0)
    # Commas and spaces also occur inside numbers and names, so they must do clearly better.
    return usual / max(len(widths), 1) * {",": 0.9, " ": 0.3}.get(delimiter, 1)


def _workbook_rows(content: bytes, path: str, wanted: str | None) -> list[list[str]]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if content.startswith(b"PK"):
            unpacked = sum(
                part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()
            )
            if unpacked > 4 * MAX_FILE_BYTES:
                raise InputError(
                    f"{path} unpacks to more than {4 * MAX_FILE_BYTES // 2**20:,} MiB; "
                    "save it as CSV"
                )
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if wanted is not None and wanted not in book.sheet_names:
            raise unknown(f"sheet of {path}", wanted, book.sheet_names)
        sheets = [
            book.get_sheet_by_name(name) for name in ([wanted] if wanted else book.sheet_names)
        ]
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} is not a workbook that can be read ({error}); save it as xlsx or CSV"
        ) from None
    tables = [sheet for sheet in sheets if sheet.width > 1] or sheets[:1]
    if len(tables) > 1:
        names = ", ".join(sheet.name for sheet in tables)
        raise InputError(
            f"{path} has tables on several sheets ({names}); choose one, as in "
            f"{path}#{tables[0].name}"
        )
    if len(sheets) > 1:
        note("%s: read the sheet %r, the only one with a table", path, tables[0].name)
    last_row, last_column = tables[0].end or (0, 0)
    _require_few_cells(path, (last_row + 1) * (last_column + 1))
    return [list(map(_as_text, row)) for row in tables[0].to_python(skip_empty_area=False)]


def _as_text(cell: Any) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else repr(cell)
    return cell.isoformat() if isinstance(cell, datetime.date) else str(cell)
