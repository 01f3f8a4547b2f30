"""Excel's workbooks, with their errors.

python-calamine reads a cell with an error as blank, and allocates the whole rectangle round a
sheet's cells. So it is given a sheet only after a pass over the XML has found both.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from functools import partial

from jblotto.errors import InputError
from jblotto.tables.numbers import UNSAVED
from jblotto.tables.sheets import Extent, Row, Sheet, attributes, elements, local_name, typed


def xlsx_sheets(content: bytes, archive: zipfile.ZipFile, path: str) -> dict[str, Sheet]:
    """Return the sheets of an xlsx or xlsm file by name."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))

    def rows(name: str) -> Iterator[Row]:
        missing = _missing_values(archive, path, name)
        # A merged range has its value in its first cell, and the others are blank.
        values = book.get_sheet_by_name(name, load_merged_cells=False).to_python(
            skip_empty_area=False
        )
        for number in sorted({*range(1, len(values) + 1), *missing}):
            row = list(map(typed, values[number - 1])) if number <= len(values) else []
            for column, text in missing.get(number, {}).items():
                row += [""] * (column - len(row))
                row[column - 1] = text
            yield number, row if any(cell != "" for cell in row) else []

    return {
        sheet.name: Sheet(sheet.visible == SheetVisibleEnum.Visible, partial(rows, sheet.name))
        for sheet in book.sheets_metadata
    }


def _missing_values(archive: zipfile.ZipFile, path: str, name: str) -> dict[int, dict[int, str]]:
    """Return a sheet's errors and unsaved formulas, by row and column, if it is safe to load."""
    members = {member.lower().replace("\\", "/"): member for member in archive.namelist()}
    if "xl/workbook.bin" in members:
        raise InputError(f"{path} is xlsb, in which an error would read as blank; save it as xlsx")
    listed = [
        attributes(element)
        for member in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
        for _, element in elements(archive, members[member], "sheet", "calcPr", "Relationship")
    ]
    link = next(each["id"] for each in listed if each.get("name") == name)
    target = next(each["Target"] for each in listed if each.get("Id") == link)
    member = members["xl/" + target.lower().removeprefix("/").removeprefix("xl/")]

    # A program that computes nothing may save each formula as 0, and ask for a calculation.
    zeros_are_unsaved = any(each.get("fullCalcOnLoad") in ("1", "true") for each in listed)
    missing: dict[int, dict[int, str]] = {}
    zeros: list[tuple[int, int, str]] = []
    extent, row, column = Extent(path), 1, 0
    for tag, cell in elements(archive, member, "c", "row"):
        if tag == "row":
            row, column = int(cell.get("r", row)) + 1, 0
            continue
        column += 1
        if place := re.fullmatch(r"([A-Z]+)(\d+)", cell.get("r", "").upper()):
            row = int(place[2])
            digits = (ord(letter) - ord("A") + 1 for letter in reversed(place[1]))
            column = sum(26**power * digit for power, digit in enumerate(digits))
        if not (parts := {local_name(part.tag): part.text or "" for part in cell}):
            continue
        extent.add(row, column)
        value, unsaved = parts.get("v"), f"{UNSAVED}={parts.get('f')}"
        if cell.get("t") == "e":
            missing.setdefault(row, {})[column] = value or "#VALUE!"
        elif "f" in parts and not value and (cell.get("t") != "str" or value is None):
            missing.setdefault(row, {})[column] = unsaved
        elif "f" in parts and zeros_are_unsaved:
            zeros.append((row, column, unsaved))
            zeros_are_unsaved = value == "0"
    extent.require_compact()
    if zeros_are_unsaved:
        for row, column, unsaved in zeros:
            missing.setdefault(row, {})[column] = unsaved
    return missing
