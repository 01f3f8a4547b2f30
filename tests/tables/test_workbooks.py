"""Workbooks with errors, formulas, hidden sheets and strays. LibreOffice saved resaved.*."""

import zipfile
from pathlib import Path

import openpyxl
import pytest

import jblotto as jb
from jblotto.tables.allocations import Wanted, read_allocations

CASES = Path(__file__).parents[1] / "cases"


def rows_of(name, decimal=None, **wanted):
    return read_allocations(CASES / name, Wanted(**wanted), decimal).rows.tolist()


def edited(source, target, member, old, new):
    with zipfile.ZipFile(source) as before, zipfile.ZipFile(target, "w") as after:
        for name in before.namelist():
            content = before.read(name)
            assert name != member or old in content
            after.writestr(name, content.replace(old, new) if name == member else content)
    return target


def test_a_cell_that_holds_a_number_ignores_the_decimal_mark(tmp_path):
    assert jb.best_response(CASES / "typed_decimals.xlsx", troops=10, decimal=",").loss == 0.5
    book = openpyxl.Workbook()
    book.active.append([1.125, "1.125", "2,5"])
    book.save(tmp_path / "mixed.xlsx")
    assert rows_of(tmp_path / "mixed.xlsx") == [[1.125, 1125, 2.5]]


@pytest.mark.filterwarnings("error")
def test_a_merged_range_is_read_once_in_its_first_cell(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Entries"], ["north", "south", "east"], [1, 2, 3], [4, 0, 2]):
        book.active.append(row)
    book.active.merge_cells("A1:C1")
    book.save(tmp_path / "merged.xlsx")
    assert rows_of(tmp_path / "merged.xlsx") == [[1, 2, 3], [4, 0, 2]]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("error_column.xlsx", r"cell [A-D]2: .* the error #REF!"),
        ("error_row.xlsx", r"cell A\d: .* the error #"),
        ("unsaved_formulas.xlsx", "cell A6: the formula =A2 has no saved value"),
        ("far_cell.xlsx", r"the cell [A-Z]+\d{5}"),
        ("far_cells_two_sheets.xlsx", "the cell CQ1048576"),
        ("two_sheets.ods", r"choose one, as in .*two_sheets\.ods#A"),
        ("two_sheets.ods#C", "unknown sheet"),
        ("packed_strategy.csv#A", "is no workbook"),
        *((f"resaved.{kind}#Faults", "cell A3: .* the error #") for kind in ("xlsx", "ods", "xls")),
    ],
)
def test_what_a_workbook_lacks_is_named_with_its_place(name, message):
    with pytest.raises(jb.InputError, match=message):
        rows_of(name)


@pytest.mark.parametrize("kind", ["xlsx", "ods", "xls"])
def test_every_format_gives_the_visible_sheet_with_its_saved_values(kind, caplog):
    assert rows_of(f"resaved.{kind}", ",") == [[1.125, 2, 6.875], [3, 3, 4], [3, 3, 4]]
    assert "read the sheet 'Plans'" in caplog.text


def test_a_hidden_sheet_is_passed_over_and_a_named_one_is_read():
    assert len(rows_of("hidden_sheet.xlsx")) > 0
    assert rows_of("two_sheets.ods#A") == [[4, 6], [4, 6]]


def test_an_error_outside_the_named_columns_does_no_harm():
    assert len(rows_of("error_column.xlsx", columns=["1", "2"])[0]) == 2


def test_errors_are_errors_in_an_exported_csv_too(tmp_path):
    (tmp_path / "export.csv").write_text("a,b,c\n1,9,#REF!\n4,6,#REF!\n")
    with pytest.raises(jb.InputError, match=r"row 2, column 3 .* the error #REF!"):
        rows_of(tmp_path / "export.csv")


def test_formulas_that_a_writer_saved_as_zero_count_as_unsaved(tmp_path):
    sheet = "xl/worksheets/sheet1.xml"
    book = edited(
        CASES / "unsaved_formulas.xlsx", tmp_path / "z.xlsx", sheet, b"<v />", b"<v>0</v>"
    )
    with pytest.raises(jb.InputError, match="=A2 has no saved value"):
        rows_of(book)


def test_a_far_cell_in_an_ods_is_left_out_with_a_note(tmp_path, caplog):
    stray = (
        b'<table:table-row table:number-rows-repeated="1000000"/><table:table-row>'
        b'<table:table-cell table:number-columns-repeated="900"/>'
        b'<table:table-cell office:value="7"/></table:table-row></table:table>'
    )
    book = edited(
        CASES / "two_sheets.ods", tmp_path / "f.ods", "content.xml", b"</table:table>", stray
    )
    assert rows_of(f"{book}#B") == [[4, 6], [4, 6]]
    assert "ignored row 1000003" in caplog.text
