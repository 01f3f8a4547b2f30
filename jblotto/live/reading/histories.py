"""Tables of past rounds: a row a round, a row a date and region, or a row a date and channel."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jblotto.errors import InputError, note
from jblotto.files.disk import PathLike
from jblotto.live.history import History, repeated
from jblotto.live.reading.controls import (
    control_columns,
    control_values,
    typical_value,
    unused_values,
)
from jblotto.live.reading.dates import (
    days_of,
    from_parts,
    has_short_years_first,
    names_a_year,
    possible_days,
    runs_backwards,
)
from jblotto.live.reading.long_format import long_rows, once_if_repeated, refuse_long_format
from jblotto.live.settings import Headers, Imported
from jblotto.live.state import State
from jblotto.tables.allocations import Wanted, battlefield_columns, is_a_date, read_table, troops_in
from jblotto.tables.layout import key_of, places_of
from jblotto.tables.numbers import as_written
from jblotto.tables.table import Table

_OUTCOMES = {
    "loss": "loss|losses|total loss",
    "reward": "(total )?(reward|profit)|rewards|revenue|sales|conversions|payoff",
}


class Past(NamedTuple):
    """Past rounds, in the file's order."""

    allocations: np.ndarray
    outcomes: np.ndarray
    kind: str  # "loss" or "reward".
    dates: list[str]  # As they were written, and empty where there is none.
    days: list[str | None]  # The same in ISO 8601, where they were understood.
    controls: dict[str, list[Any]]  # Numbers or texts, with None where a cell is empty.
    unused: dict[str, list[Any]]  # The columns that could have been controls.
    headers: Headers

    @property
    def days_or_dates(self) -> list[str]:
        """Each row's day in ISO 8601, or its date's own text where that was not understood."""
        return [day or date for date, day in zip(self.dates, self.days, strict=True)]


def read_history(path: PathLike, how: Imported, state: State, history: History) -> Past:
    """Read past allocations and their outcomes, by what a state knows of its earlier tables."""
    settings, known = state.settings, state.headers
    wanted = Wanted(history.channels, settings.names, how.columns, settings.purse.total)
    table = read_table(path, Wanted(columns=how.long) if how.long else wanted, how.decimal)
    earlier = known.channels
    if earlier and (not wanted.names or all(table.headed(name) is not None for name in earlier)):
        wanted = wanted._replace(names=earlier)
    controls = control_columns(table, how.controls or (), history.control_names)
    ignored = control_columns(table, how.ignore or (), known.ignored)
    kind, outcome = _outcome_column(table, wanted, how, state.kind, known.outcome)
    if how.long:
        columns = table.select(how.long)
    else:
        refuse_long_format(table, wanted, outcome)
        columns = battlefield_columns(table, wanted, [outcome, *(controls | ignored).values()])
    roles = {"a battlefield": columns, f"the {kind}": [outcome], "a control": [*controls.values()]}
    roles["ignored"] = [at for at in ignored.values() if how.ignore or at not in columns]
    _require_distinct(table, roles)
    is_guessed = not (how.outcome_column or how.long or wanted.names or wanted.columns)
    if is_guessed and min(columns) < outcome < max(columns):
        raise InputError(
            f"{path}: {table.label(outcome)} could be the {kind} or a battlefield; name the "
            "outcome with `loss_column` or `reward_column`"
        )
    read = [column for role in roles.values() for column in role]
    dated, is_summed = _date_column(table, read), bool(how.long or how.sum_by_date)
    if dated is None and (is_summed or any(history.dates)):  # Then the dates cannot be ignored.
        dated = _date_column(table, [at for at in read if at not in roles["ignored"]])
    if dated is None and is_summed:
        raise InputError(f"{path} has no column of dates to sum its rows by; head one `date`")
    dates = [""] * len(table)
    if dated is not None:
        dates = table.texts(dated, required=is_summed)
        parts = _parts_of_dates(table, read, dated, dates)
        if parts:
            cells = zip(*(table.texts(at) for at in parts.values()), strict=True)
            dates = [from_parts(dict(zip(parts, row, strict=True))) for row in cells]
        read += parts.values() or [dated]

    for column in [*(columns[1:] if how.long else columns), outcome]:
        blanks = np.flatnonzero(table.grid.cells[:, column] == "")
        if how.blank_is_zero:
            table.grid.cells[:, column][blanks] = "0"
        elif len(blanks) and not (how.long and column == outcome):  # Another row may have it.
            raise _lacking(table, int(blanks[0]), column)
    if how.long:
        spend, outcomes = long_rows(table, wanted, columns[0], columns[1], outcome)
    else:
        rows = troops_in(table, columns, wanted, outcome)
        spend, outcomes = rows[:, :-1], rows[:, -1]
    unused = [at for at in table.used if at not in read and not is_a_date(table.name(at))]
    names = tuple(wanted.columns or () if how.long else map(table.name, columns))
    are_names = all(names) and len(set(map(key_of, names))) == wanted.battlefields
    past = Past(
        spend,
        outcomes,
        kind,
        dates,
        _days(table, dated, dates, how, history),
        {name: control_values(table, column) for name, column in controls.items()},
        {table.spelt([at]): unused_values(table, at) for at in unused},
        Headers(
            channels=names if are_names else earlier,
            outcome=table.name(outcome) or str(outcome + 1),
            ignored=tuple(dict.fromkeys([*known.ignored, *ignored])),
        ),
    )
    if is_summed:
        past = _summed_by_date(table, past, outcome, columns[0] if how.long else None)
    elif dated is not None:
        _refuse_repeated_dates(table, dated, past, may_ignore=not any(history.dates))
    table.note_unread(read)
    return _reversed(past) if not any(past.days) and runs_backwards(past.dates) else past


def _reversed(past: Past) -> Past:
    parts = {name: getattr(past, name)[::-1] for name in ("allocations", "outcomes", "dates")}
    for name in ("controls", "unused"):
        parts[name] = {header: cells[::-1] for header, cells in getattr(past, name).items()}
    return past._replace(**parts)


def _refuse_repeated_dates(table: Table, column: int, past: Past, *, may_ignore: bool) -> None:
    for first, second, *_ in repeated(past.days_or_dates):
        rows, ignored = table.grid.row_numbers, f"`ignore='{table.spelt([column])}'`"
        raise InputError(
            f"{table.path}: rows {rows[first]} and {rows[second]} have the same date; if they are "
            "parts of one round, such as regions, give `sum_by_date`"
            + f". If each is a whole round, and the oldest is first, give {ignored}"
            * may_ignore
        )


def _lacking(table: Table, row: int, column: int) -> InputError:
    """Return the error for a cell that has no number, where a round needs one."""
    error = table.fault(row, column, "is no number, and no other row of its date has one")
    if table.grid.cells[row, column]:
        return error
    return InputError(f"{error}; fill it in, or give `blank_is_zero` if an empty cell means 0")


def _require_distinct(table: Table, roles: dict[str, list[int]]) -> None:
    """Refuse a column that has two roles."""
    taken: dict[int, str] = {}
    for role, columns in roles.items():
        for column in columns:
            if taken.setdefault(column, role) != role:
                raise InputError(
                    f"{table.path}: {table.label(column)} cannot be both {taken[column]} and {role}"
                )


def _outcome_column(
    table: Table, wanted: Wanted, how: Imported, kind: str | None, earlier: str
) -> tuple[str, int]:
    """Return the kind of outcome, "loss" or "reward", and its column."""
    if how.outcome_column:
        return "loss" if how.loss_column else "reward", table.select([how.outcome_column])[0]
    if kind and earlier.isdecimal() and not table.header:
        return kind, table.select([earlier])[0]
    if kind and earlier:
        if (same := table.headed(earlier)) is None:
            raise InputError(
                f"{table.path} has no column {earlier!r:.40}, from which the history has its "
                f"outcomes; name the one that holds the same figure with `{kind}_column`"
            )
        return kind, same
    fields = set(map(key_of, wanted.columns or wanted.names or ()))
    headed = [
        (meaning, column)
        for column in table.used
        for meaning, names in _OUTCOMES.items()
        if re.fullmatch(names, key := key_of(table.name(column))) and key not in fields
    ]
    if len(headed) == 1:
        return headed[0]
    cause = "two columns could be the outcome" if headed else "no column is headed loss or reward"
    raise InputError(f"{table.path}: {cause}; name it with `loss_column` or `reward_column`")


def _date_column(table: Table, taken: Sequence[int]) -> int | None:
    """Return the finest column that holds dates, or else the finest that is headed as one."""
    free = [at for at in table.used if at not in taken]
    headed = [at for at in free if is_a_date(table.name(at))]
    firsts = {at: next(filter(None, table.grid.cells[:, at])) for at in free}
    # Plain numbers are dates only under a date's header, or as yyyymmdd.
    spelt = [at for at in free if at not in table.numeric or len(firsts[at]) == 8]
    dated = [at for at in (*headed, *spelt) if possible_days(firsts[at])]

    def fineness(column: int) -> tuple[int, int]:
        return len(set(table.grid.cells[:, column])), len(firsts[column])

    return max(dated or headed, key=fineness, default=None)


def _parts_of_dates(
    table: Table, taken: Sequence[int], dated: int, dates: list[str]
) -> dict[str, int]:
    """Return the columns of a year and of finer parts, if the dates are spread over several."""
    headers = {at: key_of(table.name(at)) for at in table.used if at not in taken}
    parts = {
        header.split()[0] if header.startswith("week ") else header: at
        for at, header in headers.items()
        if is_a_date(header) and all(table.grid.cells[:, at])
    }
    is_whole = parts.get("year") != dated and any(map(names_a_year, dates))
    return parts if "year" in parts and len(parts) > 1 and not is_whole else {}


def _days(
    table: Table, column: int | None, dates: list[str], how: Imported, history: History
) -> list[str | None]:
    """Return the dates in ISO 8601, or else None for all, if they are labels such as "week 3"."""
    held = zip(history.rounds, history.days, strict=True)
    days = days_of(dates, how.dates, {entry.get("date", day): day for entry, day in held if day})
    unread = [row for row, day in enumerate(days) if dates[row] and not day]
    if column is None or not unread:
        return days
    for row in unread:
        if how.dates and possible_days(dates[row]):
            raise table.fault(row, column, f"is no date with the {how.dates.replace('-', ' ')}")
        if len(possible_days(dates[row])) > 1 and not has_short_years_first(dates):
            what = "can be read in two ways; give `dates='day-first'` or `dates='month-first'`"
            raise table.fault(row, column, what)
    if len(unread) <= len(days) / 10:
        raise table.fault(unread[0], column, "is no date, as the others are; correct it")
    note("%s: dates such as %r stay text, and order the rounds", table.path, dates[0][:40])
    return [None] * len(days)


def _summed_by_date(table: Table, past: Past, outcome: int, channel: int | None) -> Past:
    """Make one round of each date's rows. Its controls are their means or commonest texts."""
    keys = past.days_or_dates
    groups = list(places_of(keys).values())
    outcomes = [past.outcomes[rows][np.isfinite(past.outcomes[rows])] for rows in groups]
    for rows, each in zip(groups, outcomes, strict=True):
        if not len(each):
            raise _lacking(table, rows[0], outcome)
    if channel is not None:
        channels = np.array(list(map(key_of, table.texts(channel))))
        outcomes = once_if_repeated(table, outcome, past.outcomes, groups, channels) or outcomes

    def for_each_date(columns: dict[str, list[Any]]) -> dict[str, list[Any]]:
        return {
            name: [typical_value([cells[row] for row in rows]) for rows in groups]
            for name, cells in columns.items()
        }

    return past._replace(
        allocations=as_written([past.allocations[rows].sum(0) for rows in groups]),
        outcomes=as_written([each.sum() for each in outcomes]),
        dates=[past.dates[rows[0]] for rows in groups],
        days=[past.days[rows[0]] for rows in groups],
        controls=for_each_date(past.controls),
        unused=for_each_date(past.unused),
    )
