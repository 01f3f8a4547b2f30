"""Adding a table's rows to a history, which may hold some of them already."""

from collections import defaultdict, deque
from typing import Any, cast

import numpy as np

from jblotto.errors import InputError, note
from jblotto.files.disk import PathLike
from jblotto.live.history import History, corrected, plain
from jblotto.live.reading.dates import names_a_year, possible_days
from jblotto.live.reading.histories import Past
from jblotto.live.recognition import days_as_held, rounded_twins, spellings, versions
from jblotto.live.settings import Imported
from jblotto.live.state import Round, allocations_of
from jblotto.tables.layout import places_of
from jblotto.tables.numbers import as_written

_ROUNDING, _FAR = 0.01, 0.5  # Shares by which a round's figures may be restated.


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
        for part, columns in (("controls", past.controls), ("unused", past.unused)):
            if known := {name: each[at] for name, each in columns.items() if each[at] is not None}:
                row[part] = known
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
    if "unused" in row:
        new["unused"] = old.get("unused", {}) | row["unused"]
    replaced = {pair for each in corrections for pair in each.get("controls", {}).items()}
    held = old.get("controls", {})
    fresh = dict(pair for pair in row.get("controls", {}).items() if pair not in replaced)
    if any(held.get(name, each) != each for name, each in fresh.items()):
        return corrected(cast(Round, new), {"controls": fresh}, after)
    return new | {"controls": held | fresh} if fresh else new


def _with_regions_summed(history: History, dates: list[str]) -> History:
    """Return a history with one round, their sum, in place of the several of some dates."""
    on_date, rounds = places_of(history.dates), dict[int, Any](enumerate(history.rounds))
    for first, *others in (parts for date in dates if len(parts := on_date.get(date, [])) > 1):
        spend = as_written(history.spend[[first, *others]].sum(0))
        outcome = float(as_written(history.outcomes[[first, *others]].sum()))
        dated = {key: each for key, each in rounds[first].items() if key in ("date", "day")}
        rounds[first] = {"allocation": plain(spend), "outcome": outcome} | dated
        for at in others:
            del rounds[at]
    return History([*rounds.values()], history.channels)


class Merger:
    """The history with a table's rows: each is new, known already, or a round's restatement.

    Args:
        history: The rounds so far.
        past: The table.
        how: The options of the import.
        after: The number of proposals made so far, for a correction's record.
        is_first: Whether the state has recorded no headers, as one of format 1 has not.

    Attributes:
        rounds: The rounds of the new history.
        places: For each row, the index of its round.
        added: The number of rows that became new rounds.
    """

    def __init__(
        self, history: History, past: Past, how: Imported, *, after: int, is_first: bool
    ) -> None:
        past = past._replace(days=days_as_held(past, history))
        self._after, self._rows, self._dates = after, _rows(past), past.days_or_dates
        self._restated: dict[int, int] = {}  # The round that each of some rows corrects.
        if how.sum_by_date:
            history = _with_regions_summed(history, self._dates)
        self.rounds: list[Any] = list(history.rounds)
        self._rounds_by_version: dict[tuple[Any, ...], deque[int]] = defaultdict(deque)
        self._on_date: dict[str, set[int]] = defaultdict(set)
        for at, (entry, day) in enumerate(zip(history.rounds, history.days, strict=True)):
            held: Any = entry | {"corrections": []} if how.restate else entry
            for version in set(versions(held, day, is_format_1=is_first)):
                self._rounds_by_version[version].append(at)
            for spelling in {day or "", entry.get("date", "")} - {""}:
                self._on_date[spelling].add(at)
        self._matched: set[int] = set()
        known = list(map(self._known_as, self._rows, past.days))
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
        if not how.restate:
            self._refuse_contradictions(history)

    def _refuse_contradictions(self, history: History) -> None:
        """Refuse a table that changes a quarter of the history, or most shared rounds by far."""
        places, after = [*self._restated.values()], History(self.rounds, history.channels)
        parts = (history.spend, after.spend), (history.outcomes[:, None], after.outcomes[:, None])
        changes = np.zeros(len(places))
        for old, new in ((old[places], new[places]) for old, new in parts):
            sizes = np.maximum(abs(old).sum(1), abs(new).sum(1))
            changes = np.maximum(changes, abs(new - old).sum(1) / np.where(sizes, sizes, 1))
        changed, shared = (changes > _ROUNDING).sum(), len(self.places) - self.added
        if changed > max(2, len(history) / 4) or (changes > _FAR).sum() > max(1, shared / 2):
            raise InputError(
                f"the table contradicts {changed:,} of the history's {len(history):,} rounds; if "
                "it corrects them, give `restate`. To add another region to them, put both "
                "regions in one table, and import that with `sum_by_date` and `restate`"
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
        if len(left) == len(same) == 1 and self._is_same_day(row, at := min(left), date):
            changes = {key: row[key] for key in row if key not in ("date", "day")}
            return self._restate(number, at, changes)
        if same and names_a_year(date):
            raise InputError(
                f"the history has {len(same)} rounds on {date:.40}, and the table has one; to "
                "replace them by it, give `sum_by_date`"
            )
        self.rounds.append(row)
        return len(self.rounds) - 1

    def _restate(self, number: int, at: int, changes: Any) -> int:
        self.rounds[at] = corrected(self.rounds[at], changes, self._after)
        self._restated[number] = at
        self._matched.add(at)
        return at

    def _is_same_day(self, row: Any, at: int, date: str) -> bool:
        """A label with no year, such as "week 3", recurs, so the spend or outcome must match."""
        old = self.rounds[at]
        return names_a_year(date) or any(old[key] == row[key] for key in ("allocation", "outcome"))

    def report(self, path: PathLike) -> None:
        """Say what became of the rows that are not simply new."""
        if known := len(self.places) - self.added - len(self._restated):
            note("%s: %d of its rows are rounds that the history has already", path, known)
        for row, at in [*self._restated.items()][:1]:
            first = f"{self._rows[row].get('date', ''):.40}, round {at + 1:,}".removeprefix(", ")
            note(
                "%s: corrected %d rounds, of which the first is %s",
                path,
                len(self._restated),
                first,
            )
