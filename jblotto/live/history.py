"""The rounds that a live learner has been told, and their order in time."""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jblotto.errors import InputError, note
from jblotto.live.reading.dates import days_of, names_a_year, runs_backwards
from jblotto.live.state import Round
from jblotto.tables.layout import key_of, places_of
from jblotto.tables.numbers import to_number

_DAYS_A_YEAR = 365.25


class Timeline(NamedTuple):
    """When the rounds took place."""

    order: np.ndarray  # The rounds' indices, from the earliest to the latest.
    times: np.ndarray  # In that order, from 0, in units of the usual step between rounds.
    calendar: tuple[float, ...]  # A week and a year in those units, if dates give them.
    moments: np.ndarray | None  # The dates in that order, if every round has one.


def plain(spend: Iterable[float]) -> list[Any]:
    """Return an allocation as ints if all of it is whole, and otherwise as floats."""
    amounts = np.array(list(spend), float)
    is_whole = ((amounts % 1 == 0) & (amounts < 2**53)).all()
    return list((amounts.astype(int) if is_whole else amounts).tolist())


def corrected(old: Round, changes: dict[str, Any], after: int) -> Any:
    """Return a round with some changes, and with a record of what it held."""
    was: dict[str, Any] = dict(old)
    new = was | changes
    if "controls" in changes:
        new["controls"] = was.get("controls", {}) | changes["controls"]
    if new.get("date") != was.get("date") and "day" not in changes:
        new.pop("day", None)
    correction = {"was": was["outcome"], "after": after}
    if new["allocation"] != was["allocation"] or new == was:
        correction["allocation"] = was["allocation"]
    if new.get("date") != was.get("date"):
        correction["date"] = was.get("day") or was.get("date", "")
    old_controls = was.get("controls", {})
    if replaced := {
        name: each for name, each in old_controls.items() if new["controls"][name] != each
    }:
        correction["controls"] = replaced
    return new | {"corrections": [*was.get("corrections", []), correction]}


def repeated(dates: list[str]) -> list[list[int]]:
    """Return the places of each repeated date. A label with no year may come round again later."""
    several = ((date, at) for date, at in places_of(dates).items() if date and len(at) > 1)
    return [at for date, at in several if names_a_year(date) or at[1] == at[0] + 1]


def _is_confirmed(entry: Any) -> bool:
    last = (entry.get("corrections") or [{}])[-1]
    return last.get("was") == entry["outcome"] and last.get("allocation") == entry["allocation"]


class History:
    """A list of rounds, in the order that they were recorded, which is never changed in place."""

    def __init__(self, rounds: list[Round], channels: int) -> None:
        self.rounds, self.channels = rounds, channels

    def __len__(self) -> int:
        return len(self.rounds)

    @cached_property
    def spend(self) -> np.ndarray:
        """The (rounds, channels) allocations."""
        rows = [entry["allocation"] for entry in self.rounds]
        return np.array(rows, float).reshape(-1, self.channels)

    @cached_property
    def outcomes(self) -> np.ndarray:
        """The outcomes."""
        return np.array([entry["outcome"] for entry in self.rounds], float)

    @cached_property
    def days(self) -> list[str | None]:
        """Each round's date in ISO 8601, where it has one that is understood."""
        texts = ["" if "day" in entry else entry.get("date", "") for entry in self.rounds]
        read = days_of(texts) if any(texts) else [None] * len(texts)
        return [entry.get("day", day) for entry, day in zip(self.rounds, read, strict=True)]

    @cached_property
    def dates(self) -> list[str]:
        """The same, with the date's own text where it is not understood."""
        pairs = zip(self.rounds, self.days, strict=True)
        return [day or entry.get("date", "") for entry, day in pairs]

    @cached_property
    def control_names(self) -> list[str]:
        """The controls that any round has."""
        return list(dict.fromkeys(n for entry in self.rounds for n in entry.get("controls", ())))

    @cached_property
    def unused_names(self) -> list[str]:
        """The columns of imported tables that are neither controls nor ignored."""
        return list(dict.fromkeys(n for entry in self.rounds for n in entry.get("unused", ())))

    def control(self, name: str) -> list[Any]:
        """Return the value of a control, or of an unused column, in each round, or None."""
        return [(r.get("unused", {}) | r.get("controls", {})).get(name) for r in self.rounds]

    def as_controls(self, given: Mapping[str, float | str]) -> dict[str, float | str]:
        """Return a round's controls under the names, and in the form, that earlier rounds have."""
        known = {key_of(name): name for name in self.control_names}
        controls: dict[str, float | str] = {}
        for spelling, value in given.items():
            name = known.get(key_of(spelling), spelling)
            earlier = {isinstance(each, str) for each in self.control(name) if each is not None}
            if known and not earlier:
                note("%s is a new control; the others are %s", name, ", ".join(known.values()))
            number = to_number(value, ".") if isinstance(value, str) else value
            if earlier == {False} and not math.isfinite(number):
                raise InputError(f"the control {name} is a number, and {value!r:.40} is none")
            controls[name] = str(value) if True in earlier or not math.isfinite(number) else number
        return controls

    def on_date(self, date: str) -> list[int]:
        """Return the indices of the rounds that have a date, in any spelling."""
        spellings = {date, *days_of([date])}
        return [at for at, held in enumerate(self.dates) if held in spellings]

    @cached_property
    def confirmed(self) -> np.ndarray:
        """Whether each round was last told again just as it stood."""
        return np.array(list(map(_is_confirmed, self.rounds)), bool)

    @cached_property
    def timeline(self) -> Timeline:
        """The rounds in the order of time.

        A round with no date comes one step after the latest before it in the list. Those at the
        head of the list were told before a history was imported, so they come after all of it.
        """
        moments = np.array(self.days, "datetime64[s]")
        is_dated = ~np.isnat(moments)
        distinct = np.unique(moments[is_dated])
        if len(distinct) < max(2, 0.1 * len(self)):
            order, labelled = np.arange(len(self)), np.flatnonzero(np.array(self.dates, object))
            if runs_backwards(filter(None, self.dates)):  # An earlier release kept a table's order.
                order[labelled] = labelled[::-1]
            return Timeline(order, np.arange(len(self), dtype=float), (), None)
        days = (moments - distinct[0]) / np.timedelta64(1, "D")
        gaps = np.diff(distinct) / np.timedelta64(1, "D")
        step = float(gaps[gaps < 1.2 * np.median(gaps)].mean())  # Months differ in length.
        times, latest = days / step, 0.0
        for at in np.roll(np.arange(len(self)), -is_dated.argmax()):
            times[at] = times[at] if is_dated[at] else latest + 1
            latest = max(latest, times[at])
        order = np.argsort(times, kind="stable")
        calendar = (7 / step, _DAYS_A_YEAR / step)
        return Timeline(order, times[order], calendar, moments[order] if is_dated.all() else None)
