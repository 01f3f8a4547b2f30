"""Trials as a CSV file that a spreadsheet opens safely.

CSV has no place for a mark, so jblotto knows its own table by its columns and its exact form.
"""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from jblotto.files.disk import PathLike, read_bytes
from jblotto.files.outputs import NOT_OURS, Output
from jblotto.results.datasets import RATES_AND_BOUNDS, SUMMARISED
from jblotto.settings.run import Settings
from jblotto.settings.text import printable
from jblotto.studies.reports import tidy

if TYPE_CHECKING:
    import xarray as xr

_MOST_BYTES = 4 * 2**30
_OF_A_CELL = {
    *("cell", *Settings.model_fields, *RATES_AND_BOUNDS, "bound_on"),
    *("smallest_eigenvalue", "max_leverage"),
}
_OF_A_TRIAL = {*SUMMARISED, "solver_steps"}
_ALWAYS = {"learner", "rounds", "trials", "seed", "keep_curves", "trial", "recommended"}


def _escaped(cell: Any) -> Any:
    """Keep a spreadsheet from running text as a formula, and a terminal from obeying it."""
    if not isinstance(cell, str):
        return cell
    is_formula = cell.lstrip(" ").startswith(("=", "+", "-", "@"))
    return f"'{printable(cell)}" if is_formula else printable(cell)


def _csv_bytes(rows: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode()


def _csv_of(results: "Sequence[xr.Dataset | None]") -> bytes:
    table = tidy(results)
    rows = table.astype(object).where(table.notna(), None).itertuples(index=False)
    return _csv_bytes(map(_escaped, row) for row in (table.columns, *rows))


def _is_as_written(content: bytes, figures: set[str]) -> bool:
    """Return whether a table could be ours. One that is not even CSV raises an error."""
    rows = csv.reader(io.TextIOWrapper(io.BytesIO(content), "utf-8", newline=""))
    header = next(rows)
    of_a_cell = {name for name in header if name.partition(".")[0] in _OF_A_CELL}
    if header[:1] != ["cell"] or not _ALWAYS <= {*header} <= of_a_cell | _OF_A_TRIAL | figures:
        return False
    again, constant = bytearray(_csv_bytes([header])), sorted(of_a_cell - figures)
    cells: dict[int, list[str]] = {}
    last = (0, 0)
    for row in rows:
        trial = dict(zip(header, row, strict=True))
        place = int(trial["cell"]), int(trial["trial"])
        settings = [trial[key] for key in constant]
        if place <= last or cells.setdefault(place[0], settings) != settings:
            return False
        if trial["keep_curves"] not in ("True", "False"):  # A spreadsheet saves these in capitals.
            return False
        again += _csv_bytes([row])
        last = place
    return again == content


class CsvOutput(Output):
    """The file of a table with a row for each trial of some results."""

    kind = "table"

    def __init__(
        self, path: PathLike, results: "Sequence[xr.Dataset | None]", *, overwrite: bool
    ) -> None:
        self._results = results
        super().__init__(path, overwrite=overwrite)

    def _objection(self) -> str | None:
        content = read_bytes(self.path, _MOST_BYTES)
        # A user's classes may add figures of any name.
        figures = {
            _escaped(name) for each in self._results if each is not None for name in each.variables
        }
        try:
            is_ours = content == _csv_of([]) or _is_as_written(content, figures)
        except (ValueError, csv.Error):
            is_ours = False
        return None if is_ours else NOT_OURS

    def save(self) -> None:
        """Write the table. What a trial lacks is an empty cell."""
        self._write(_csv_of(self._results))
