"""Adding a table's rows to a history, which may hold some of them already."""

from collections import Counter, defaultdict, deque
from typing import Any, cast

from jblotto.errors import InputError, note
from jblotto.files.disk import PathLike
from jblotto.live.history import History, corrected, plain
from jblotto.live.reading.dates import names_a_year, possible_days
from jblotto.live.reading.histories import Past
from jblotto.live.recognition import days_as_held, rounded_twins, spellings, versions
from jblotto.live.regions import refuse_parts_of_sums, with_regions_summed
from jblotto.live.settings import Imported
from jblotto.live.state import Round, allocations_of


def _rows(past: Past) -> list[Any]:
    rows = []
    for at, (date, day) in enumerate(zip(past.dates, past.days, strict=True)):
        row: dict[str, Any] = {
            "allocation": plain(past.allocations[at]),
            "outcome": float(past.outcomes[at]),
        }
        if date:
            row["date"] = date
        if day != date and (day or possible_days(date)):
            row["day"] = day
        if known := {
            name: each[at] for name, each in past.controls.items() if each[at] is not None
        }:
            row["controls"] = known
        rows.append(row)
    return rows


def _completed(old: Any, row: Any, after: int) -> Any:
    """Return a known round, with any controls, date or ISO day that its row in a table adds."""
    new, corrections = dict(old), old.get("corrections", [])
    day = row.get("day", row.get("date") if possible_days(row.get("date", "")) else None)
    if "date" not in old:
        new |= {key: row[key] for key in ("date", "day") if key in row}
    elif day and day != old["date"] and day in possible_days(old["date"]):
        new["day"] = day
    if row["allocation"] not in allocations_of(old):  # Format 1 did not keep a corrected one.
        new["corrections"] = [corrections[0] | {"allocation": row["allocation"]}, *corrections[1:]]
    replaced = {pair for each in corrections for pair in each.get("controls", {}).items()}
    held = old.get("controls", {})
    fresh = dict(pair for pair in row.get("controls", {}).items() if pair not in replaced)
    if any(held.get(name, each) != each for name, each in fresh.items()):
        return corrected(cast(Round, new), {"controls": fresh}, after)
    return new | {"controls": held | fresh} if fresh else new


class Merger:
    """The history with a table's rows: each is new, known already, or a round's restatement.

    Args:
        history: The rounds so far.
        past: The table.
        how: The options of the import.
        after: The number of proposals made so far, for a correction's record.
        is_first: Whether the state has recorded no import, as one of format 1 has not.

    Attributes:
        rounds: The rounds of the new history.
        places: For each row, the index of its round.
        added: The number of rows that became new rounds.
    """

    def __init__(
        self, history: History, past: Past, how: Imported, *, after: int, is_first: bool
    ) -> None:
        past = past._replace(days=days_as_held(past, history))
        self._before, self._after, self._rows = history, after, _rows(past)
        self._dates = past.days_or_dates
        self._regions = 0
        self._restated: dict[int, int] = {}  # The round that each of some rows corrects.
        if how.sum_by_date:
            history, self._regions = with_regions_summed(history, self._rows, self._dates, after)
        self.rounds: list[Any] = list(history.rounds)
        self._rounds_by_version: dict[tuple[Any, ...], deque[int]] = defaultdict(deque)
        self._on_date: dict[str, set[int]] = defaultdict(set)
        for at, (entry, day) in enumerate(zip(history.rounds, history.days, strict=True)):
            for version in set(versions(entry, day, is_format_1=is_first)):
                self._rounds_by_version[version].append(at)
            for spelling in {day or "", entry.get("date", "")} - {""}:
                self._on_date[spelling].add(at)
        self._matched: set[int] = set()
        self._rows_a_date = Counter(self._dates)
        refuse_parts_of_sums(history, past.allocations, self._dates)
        known = list(map(self._known_as, self._rows, past.days))
        self._unknown_a_date = Counter(
            date for date, at in zip(self._dates, known, strict=True) if at is None
        )
        self._refuse_days_in_doubt(past, known)
        dated = [row for row, at in enumerate(known) if at is None and past.dates[row]]
        undated = [at for at, date in enumerate(history.dates) if not date]
        self._twins = rounded_twins(
            past,
            [row for row in dated if not self._on_date[self._dates[row]]],
            history,
            [at for at in undated if at not in self._matched],
        )
        self.places = [self._place(row, at) for row, at in enumerate(known)]
        self.added = len(self.rounds) - len(history)
        if not how.outcome_column:
            self._refuse_another_outcome(past, history)

    def _refuse_days_in_doubt(self, past: Past, known: list[int | None]) -> None:
        """Refuse an ambiguous date, if one reading is the day of the only round with its spend."""
        spends = Counter(tuple(entry["allocation"]) for entry in self.rounds)
        for row, day, match in zip(self._rows, past.days, known, strict=True):
            date, spend = row.get("date", ""), row["allocation"]
            if day or match is not None or self._on_date[date] or spends[tuple(spend)] != 1:
                continue
            for meaning in possible_days(date):
                if any(self.rounds[at]["allocation"] == spend for at in self._on_date[meaning]):
                    raise InputError(
                        f"the table's {date!r:.40} may be {meaning}, which the history has; say "
                        "which with `dates='day-first'` or `dates='month-first'`"
                    )

    def _refuse_another_outcome(self, past: Past, history: History) -> None:
        """Refuse to restate outcomes that the table still has, in a column that was not read."""
        changed = {
            row: history.outcomes[at]
            for row, at in self._restated.items()
            if past.outcomes[row] != history.outcomes[at]
        }
        for name, cells in past.unused.items():
            if changed and all(cells[row] == held for row, held in changed.items()):
                raise InputError(
                    f"the history's outcomes are those of the table's column {name:.40}; import it "
                    f"with `{past.kind}_column='{name:.40}'`, or name the column to change to"
                )

    def _known_as(self, row: Any, day: str | None) -> int | None:
        # A round that was told with no date may come back in an export with one.
        for spelling in (*spellings(row.get("date", ""), day), ""):
            for version in (
                (spelling, row["outcome"], *row["allocation"]),
                (spelling, row["outcome"]),
            ):
                holders = self._rounds_by_version.get(version)
                while holders:
                    if (at := holders.popleft()) not in self._matched:
                        self._matched.add(at)
                        return at
        return None

    def _place(self, number: int, known: int | None) -> int:
        row, date = self._rows[number], self._dates[number]
        if known is not None:
            old = self.rounds[known]
            self.rounds[known] = new = _completed(old, row, self._after)
            if len(new.get("corrections", [])) > len(old.get("corrections", [])):
                self._restated[number] = known
            return known
        if number in self._twins:
            return self._restate(number, self._twins[number], row)
        same = self._on_date[date] | self._on_date[row.get("date", "")]
        left = same - self._matched
        is_paired = len(left) == self._unknown_a_date[date] == 1
        is_whole_date = len(same) == self._rows_a_date[date]
        if is_paired and is_whole_date and self._is_same_day(row, at := min(left), date):
            changes = {key: row[key] for key in row if key not in ("date", "day")}
            return self._restate(number, at, changes)
        self.rounds.append(row)
        return len(self.rounds) - 1

    def _restate(self, number: int, at: int, changes: Any) -> int:
        self.rounds[at] = corrected(self.rounds[at], changes, self._after)
        self._restated[number] = at
        return at

    def _is_same_day(self, row: Any, at: int, date: str) -> bool:
        """A label with no year, such as "week 3", recurs, so the spend or outcome must match."""
        old = self.rounds[at]
        return names_a_year(date) or any(old[key] == row[key] for key in ("allocation", "outcome"))

    def by_round(self, columns: dict[str, list[Any]]) -> dict[str, list[Any]]:
        """Return some of the table's columns with a value for each round, or None."""
        rows = {place: row for row, place in enumerate(self.places)}
        return {
            name: [cells[rows[at]] if at in rows else None for at in range(len(self.rounds))]
            for name, cells in columns.items()
        }

    def report(self, path: PathLike) -> None:
        """Say what became of the rows that are not simply new."""
        known = len(self.places) - self.added - len(self._restated)
        is_changed = self.rounds[: len(self._before)] != self._before.rounds
        if self._regions:
            note(
                "%s: replaced %d rounds that shared their dates by their sums", path, self._regions
            )
        elif known and is_changed and not self._restated:
            note("%s: added controls or dates to rows that the history has already", path)
        elif known:
            note("%s: left out %d rows that the history has already", path, known)
        if self._restated:
            row, at = next(iter(self._restated.items()))
            first = ", ".join(
                filter(None, [self._rows[row].get("date", "")[:40], f"round {at + 1:,}"])
            )
            note(
                "%s: corrected %d of the history's rounds, which it restates (the first is %s)",
                path,
                len(self._restated),
                first,
            )
        after = History(self.rounds, self._before.channels)
        counts = Counter(after.dates)
        if repeated := [date for date in self._rows_a_date if date and counts[date] > 1]:
            note(
                "%s: some dates, such as %.40s, are repeated, and each row counts as a round; if "
                "they are regions of one round, import it again with `sum_by_date`",
                path,
                repeated[0],
            )
