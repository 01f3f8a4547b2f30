"""Tables with a column a battlefield, and an allocation a row."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jblotto.errors import InputError, note
from jblotto.files.disk import PathLike
from jblotto.tables.grid import read_grid
from jblotto.tables.layout import key_of
from jblotto.tables.packed import header_of_lists, packed_column, read_packed, sample_of
from jblotto.tables.table import Table, table_of
from jblotto.tables.weights import (
    SHORT_HEADER,
    WEIGHTS_HEADER,
    are_chances,
    chances_in,
    weights_among,
)

_DATE_HEADER = re.compile(
    r"(.* )?(date|datum|timestamp)( .*)?|day|week( .*)?|month|year|time|period|when"
)
_BOOKKEEPING = re.compile(
    r"(.* )?id|#|no\.?|nr\.?|n°|num|number|index|idx|rank|unnamed: \d+"
    r"|(row|round|entry|player)( no\.?| number| #)?"
    r"|(.* )?(total|totals|sum|summe|gesamt)( .*)?|budget"
)
_ODD = "an id or a count"
_SURE_ROWS = 5  # With fewer different rows, a pattern in a column may be chance.
_FAR = 0.1  # The share of the budget by which a row's total must differ to be called far from it.


class Allocations(NamedTuple):
    """Rows of troops as they were given, and the battlefields' headers if there were any."""

    rows: np.ndarray
    names: list[str] | None
    chances: np.ndarray | None = None  # Of each row, if a column weighs them.


class Wanted(NamedTuple):
    """What the caller knows of the battlefields."""

    battlefields: int | None = None
    names: Sequence[str] | None = None
    columns: Sequence[str] | None = None
    troops: float | None = None
    weights: str | None = None  # The column of counts or probabilities.


def is_a_date(name: str) -> bool:
    """Return whether a header names a date."""
    return bool(_DATE_HEADER.fullmatch(key_of(name)))


def is_bookkeeping(name: str) -> bool:
    """Return whether a header names an id, a date or a total."""
    key = key_of(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    return bool(_BOOKKEEPING.fullmatch(key) or is_a_date(key))


@np.errstate(all="ignore")
def counts_rows(column: np.ndarray) -> bool:
    """Return whether a column counts up as ids and serial dates do, or is yyyymmdd."""
    steps = np.diff(column)
    # Weekly dates, as a spreadsheet numbers its days, are past 30,000 and 7 apart.
    even = (
        len(column) > 1
        and (steps == steps[0]).all()
        and (steps[0] == 1 or (steps[0] == 7 and column[0] > 30_000))
    )
    dated = (
        (column > 19_000_000)
        & (column < 21_000_000)
        & (column // 100 % 100 <= 12)
        & (column % 100 >= 1)
        & (column % 100 <= 31)
    )
    return bool(even or dated.all())


def _stem(name: str) -> str:
    """Return a header without its numbering, so that "Castle 1" and "Castle 2" are alike."""
    return name if SHORT_HEADER.fullmatch(key_of(name)) else re.sub(r"\d+|^.$", "*", key_of(name))


@np.errstate(all="ignore")
def _suspects(table: Table, columns: list[int], wanted: Wanted) -> dict[int, str]:
    """Return the columns whose numbers look like no battlefield's, with what they look like."""
    values = table.numbers(columns, lenient=True)
    values = values[np.isfinite(values).all(1)]
    stems = [_stem(table.name(column)) for column in columns]
    counts = Counter(stems)
    if not len(values) or (wanted.troops and (values.sum(1) == wanted.troops).all()):
        return {}
    unlike = [place for place, stem in enumerate(stems) if "*" not in stem or counts[stem] == 1]
    found = {place: "an id or a date" for place in unlike if counts_rows(values[:, place])}
    if np.ptp(values.sum(1)) == 0:
        found = {}
    totals = values.sum(1) - values[:, list(found)].sum(1)
    for place in unlike:
        if place in found or len(columns) - len(found) <= 2:
            continue
        others = totals - values[:, place]
        if np.allclose(others, values[:, place], rtol=1e-4, atol=0):
            found[place] = "a total"
            break
        others_are_constant = len(values) > 2 and np.ptp(others.round(9)) == 0
        spoils_the_budget = wanted.troops and (
            (others.round(9) == wanted.troops).mean() > 0.5 > (totals == wanted.troops).mean()
        )
        weighs_them = are_chances(values[:, place]) and (others.round(9) % 1 == 0).all()
        if (others_are_constant and np.ptp(values[:, place])) or spoils_the_budget or weighs_them:
            found[place] = _ODD
    return {columns[place]: what for place, what in found.items()}


def _candidates(table: Table, taken: Sequence[int], troops: float | None) -> list[int]:
    """Return the columns of numbers whose headers may be those of battlefields."""
    free = [at for at in table.numeric if at not in taken and not is_bookkeeping(table.name(at))]
    rest = [at for at in free if not WEIGHTS_HEADER.fullmatch(key_of(table.name(at)))]
    is_whole = rest != free and (table.numbers(free, lenient=True).sum(1) == troops).mean() > 0.5
    return free if is_whole else rest


def battlefield_columns(table: Table, wanted: Wanted, taken: Sequence[int] = ()) -> list[int]:
    """Return the battlefields' columns, or the one column in which they are packed."""
    if wanted.columns:
        return table.select(wanted.columns)
    if (
        wanted.names
        and table.header
        and any(table.headed(name) is not None for name in wanted.names)
    ):
        return table.select(wanted.names)
    columns = _candidates(table, taken, wanted.troops)
    if (packed := packed_column(table, wanted.troops, columns)) is not None:
        return [packed]
    if len(columns) < 2:
        raise InputError(
            f"{table.path} has no two columns of numbers that could be battlefields; name them "
            "with `columns`"
        )
    suspects = _suspects(table, columns, wanted)
    rest = [column for column in columns if column not in suspects]
    sure = len({tuple(row) for row in table.grid.cells[:1000].take(columns, 1)}) >= _SURE_ROWS
    if suspects and (len(rest) == wanted.battlefields or (sure and wanted.battlefields is None)):
        columns = rest
    elif suspects and (sure or wanted.battlefields is None):
        column, what = next(iter(suspects.items()))
        raise InputError(
            f"{table.path}: {table.label(column)} looks like {what}, but could be a battlefield; "
            "name the battlefields with `columns`"
        )
    if wanted.names and table.header and len(columns) == wanted.battlefields:
        raise InputError(
            f"{table.path} has no columns named {', '.join(wanted.names)}; say which they are "
            "with `columns`"
        )
    return _in_numbered_order(table, columns)


def _in_numbered_order(table: Table, columns: list[int]) -> list[int]:
    """Put "Castle 10" after "Castle 9", wherever the file has it."""
    numbers = [re.findall(r"\d+", table.name(column)) for column in columns]
    stems = {_stem(table.name(column)) for column in columns}
    if len(stems) > 1 or any(len(found) != 1 for found in numbers):
        return columns
    ordered = [columns[at] for at in np.argsort(np.array(numbers, float)[:, 0], kind="stable")]
    if ordered != columns:
        note("%s: took the battlefields in the order of their headers' numbers", table.path)
    return ordered


def troops_in(table: Table, columns: list[int], wanted: Wanted, *also: int) -> np.ndarray:
    """Return the troops, then any other columns, all read with one decimal mark."""
    if len(columns) == 1 and sample_of(table, columns[0]):
        rows = read_packed(table, columns[0])
        if rows.shape[1] != (wanted.battlefields or rows.shape[1]):
            what = f"has {rows.shape[1]} numbers, but there are {wanted.battlefields} battlefields"
            raise table.fault(0, columns[0], what)
        return np.hstack([rows, table.numbers(also)]) if also else rows
    if len(columns) != (wanted.battlefields or max(len(columns), 2)):
        listed = ", ".join(table.name(column) or str(column + 1) for column in columns[:12])
        raise InputError(
            f"{table.path} has {len(columns)} columns of troops ({listed}), but there are "
            f"{wanted.battlefields or 'at least 2'} battlefields; name their columns with `columns`"
        )
    table.settle_mark(columns, wanted.troops)
    rows = table.numbers([*columns, *also])
    for row, place in np.argwhere(rows[:, : len(columns)] < 0)[:1].tolist():
        raise table.fault(row, columns[place], "is negative, and troops cannot be")
    for column in columns:
        if "%" in table.grid.cells[0, column]:
            raise table.fault(0, column, "is a percentage; give numbers of troops")
    return rows


def check_totals(source: object, rows: np.ndarray, troops: float, *, typical: bool = False) -> None:
    """Refuse rows that are shares, and say if any are far from the budget, or the `typical` one."""
    with np.errstate(over="ignore"):
        totals = rows.sum(1)
    are_fractions = (rows % 1).any() and abs(troops - 1) >= _FAR
    are_percentages = not 20 < troops < 500 and len(rows) >= typical * _SURE_ROWS
    for whole, is_unlikely in ((1, are_fractions), (100, are_percentages)):
        if is_unlikely and (abs(totals / whole - 1) < 0.035).mean() >= 0.9:
            raise InputError(
                f"the rows of {source} total {whole}, so they are shares; multiply them by "
                f"{troops / whole:.15g}, for the budget of {troops:,.15g}"
            )
    far = totals[abs(totals - troops) >= _FAR * troops]
    if len(far) and not (typical and abs(np.median(totals) - troops) < _FAR * troops):
        span = " to ".join(dict.fromkeys(f"{end:,.10g}" for end in (far.min(), far.max())))
        share, budget = f"{len(far):,} of {len(rows):,}", f"{troops:,.15g}"
        note("%s: %s rows total %s, far from the budget of %s", source, share, span, budget)


def read_table(path: PathLike, wanted: Wanted, decimal: str | None) -> Table:
    """Read a table. If the battlefields have names, the header is the row that holds them."""
    names = {key_of(name) for name in wanted.columns or wanted.names or () if not name.isdecimal()}
    grid = read_grid(path)
    names = names or header_of_lists(grid.cells)
    table = table_of(path, grid, decimal, lambda keys: bool(names) and names <= keys)
    if table.header and "".join(table.header[1:]).isdecimal():
        note("%s: took the first row for a header, as it numbers the columns", path)
    return table


def read_allocations(
    path: PathLike, wanted: Wanted, decimal: str | None = None, weigh_by: str = "weights='"
) -> Allocations:
    """Read a table with one allocation a row. `weigh_by` begins the keyword for its weights."""
    table = read_table(path, wanted, decimal)
    weights = table.select([wanted.weights] if wanted.weights else [])
    if not (weights or wanted.columns):
        _refuse_unused_weights(table, wanted, weigh_by)
    columns = battlefield_columns(table, wanted, weights)
    if set(weights) & set(columns):
        raise InputError(f"{path}: {table.label(*weights)} is both a battlefield and the weights")
    rows = troops_in(table, columns, wanted)
    table.note_unread([*columns, *weights])
    if wanted.troops:
        check_totals(path, rows, wanted.troops)
    names = list(map(table.name, columns)) if table.header and len(columns) > 1 else None
    return Allocations(rows, names, chances_in(table, *weights) if weights else None)


def _refuse_unused_weights(table: Table, wanted: Wanted, weigh_by: str) -> None:
    columns, odd = _candidates(table, (), wanted.troops), []
    if wanted.names and any(table.headed(name) is not None for name in wanted.names):
        columns = table.select(wanted.names)
    elif (packed := packed_column(table, wanted.troops, columns)) is not None:
        columns, odd = [packed], columns if len(columns) == 1 else []
    elif len(columns) > 2 and len(columns) != wanted.battlefields:
        odd = [column for column, what in _suspects(table, columns, wanted).items() if what == _ODD]
    columns = [column for column in columns if column not in odd]
    if (found := weights_among(table, sorted({*table.numeric} - {*columns}), odd)) is not None:
        raise InputError(
            f"{table.path}: {table.label(found)} may say how often each row is played; use it with "
            f"`{weigh_by}{table.spelt([found])}'`, or leave it out with "
            f"`columns='{table.spelt(_in_numbered_order(table, columns))}'`"
        )
