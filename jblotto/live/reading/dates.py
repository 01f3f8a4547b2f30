"""Dates as people and spreadsheets write them."""

import re
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import pairwise
from typing import Literal, get_args

import numpy as np
from dateutil import parser

Order = Literal["day-first", "month-first"]

# In usual steps. Months, half months and a report that is a day late lie between these two.
SHORT_STEP, LONG_STEP = 0.8, 1.4

_TIME = r"(?:[T\s,]+(?P<time>\d{1,2}:\d\d.*))?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
_YEAR_FIRST = re.compile(
    rf"{_WEEKDAY}(\d{{4}})[-/.年]\s?(\d\d?)(?:[-/.月]\s?(\d\d?))?[.日月]?{_TIME}", re.IGNORECASE
)
_YEAR_LAST = re.compile(
    rf"{_WEEKDAY}(\d\d?)([-/.])\s?(\d\d?)\2\s?(\d{{4}}|\d\d)\.?{_TIME}", re.IGNORECASE
)
_SPREADSHEET_ORIGIN = datetime(1899, 12, 30)
_LONGEST = 60  # A longer text is not tried as a date.


def _parsed(text: str, default: datetime) -> datetime:
    with warnings.catch_warnings(action="ignore"):
        return parser.parse(text, default=default, ignoretz=True)


def _at(year: int, month: int, day: int, time: str | None) -> datetime:
    midnight = datetime(year, month, day)
    return _parsed(time, midnight) if time else midnight


def _read(text: str, order: Order) -> datetime | None:
    """Return the moment that a text means. An impossible date may raise `ValueError`."""
    if found := _YEAR_FIRST.fullmatch(text):
        return _at(int(found[1]), int(found[2]), int(found[3] or 1), found["time"])
    if found := _YEAR_LAST.fullmatch(text):
        day, month = (found[1], found[3]) if order == "day-first" else (found[3], found[1])
        year = int(found[4]) if len(found[4]) == 4 else datetime.strptime(found[4], "%y").year
        return _at(year, int(month), int(day), found["time"])
    if found := re.fullmatch(r"(\d\d?)[-/.](\d{4})", text):
        return datetime(int(found[2]), int(found[1]), 1)
    if re.fullmatch(r"(19|20|21)\d\d(\d{4}|-?W\d\d(-?\d)?)", text):
        return datetime.fromisoformat(text)
    if re.fullmatch(r"[3-6]\d{4}", text):
        return _SPREADSHEET_ORIGIN + timedelta(int(text))
    numbers = re.findall(r"\d+", re.sub(r"\d\d?:\d\d.*", "", text))
    if re.search(r"[A-Za-z]{3}", text) and len(numbers) <= 2:  # With more, it is a range of days.
        # A year or a month that the text lacks would come from the default.
        one, other = (_parsed(text, datetime(year, year - 2000, 1)) for year in (2004, 2008))
        return one if one == other else None
    return None


@lru_cache(maxsize=200_000)
def _readings(text: str) -> dict[Order, datetime]:
    """Return the moment that a text means under each order in which it means any."""
    readings: dict[Order, datetime] = {}
    if len(text) > _LONGEST:
        return readings
    for order in get_args(Order):
        with suppress(ValueError, ArithmeticError):
            if moment := _read(text.strip(), order):
                readings[order] = moment
    return readings


def in_iso(moment: datetime) -> str:
    """Write a moment in ISO 8601, with no time of day if it is midnight."""
    return moment.isoformat().removesuffix("T00:00:00")


def possible_days(text: str) -> list[str]:
    """Return each day, in ISO 8601, that a text could mean: none, one, or one for each order."""
    return list(map(in_iso, set(_readings(text).values())))


def names_a_year(text: str) -> bool:
    """Return whether a date or a label has a year, as "week 3" has not."""
    return bool(re.search(r"\d{4}|\d+\D\d+\D\d\d", text))


def from_parts(parts: Mapping[str, str]) -> str:
    """Write a date from its `year`, and its `week` or else its `month` and any `day`."""
    year, month, day = parts["year"], parts.get("month", ""), parts.get("day", "")
    if not day.isdigit():  # It may name a day of the week.
        day = ""
    if month.isdigit() and (day or "week" not in parts):
        return "-".join(filter(None, [year, month.zfill(2), day and day.zfill(2)]))
    if month and (day or "week" not in parts):
        return f"{day} {month} {year}".strip()
    week = re.fullmatch(r"(?:w|wk|week|cw|kw)?\s?(\d\d?)", parts.get("week", ""), re.IGNORECASE)
    if week and len(parts.keys() - {"month"}) == 2:
        return f"{year}-W{week[1]:0>2}"
    return " ".join([year, *(text for part, text in parts.items() if part != "year")])


def has_short_years_first(texts: list[str]) -> bool:
    """Return whether dates such as 24-01-08 change more in their last number than in any other."""
    parts = [
        found.groups() for text in texts if (found := re.fullmatch(r"(\d\d)\W(\w+)\W(\d\d)", text))
    ]
    first, middle, last = (len({each[at] for each in parts}) for at in range(3))
    return last > max(first, middle)


def runs_backwards(labels: Iterable[str]) -> bool:
    """Return whether the numbers in labels such as "week 3" or "Q1 2031" mostly fall."""
    keys = [
        [int(number) for number in sorted(re.findall(r"\d{1,9}", label), key=lambda n: len(n) != 4)]
        for label in labels
    ]
    return sum((new < old) - (new > old) for old, new in pairwise(keys)) > 0


def _uneven_steps(moments: Iterable[datetime | str]) -> int:
    steps = np.diff(np.unique(np.array(list(moments), "datetime64[s]"))).astype(float)
    steps /= np.quantile(steps, 0.5, method="lower") if steps.size else 1
    return int(((steps < SHORT_STEP) | (steps > LONG_STEP)).sum())


def _likely_orders(readings: list[dict[Order, datetime]], known: Mapping[str, str]) -> set[Order]:
    """Return the orders that space some dates evenly, and in which the known ones were written."""
    both, days = set(get_args(Order)), {day[:10] for day in known.values()}
    moments = {one: [each[one] for each in readings if each] for one in both}
    even = {one for one in both if _uneven_steps([*days, *moments[one]]) <= _uneven_steps(days)}
    if not even or days & {in_iso(moment)[:10] for one in both for moment in moments[one]}:
        even = both  # A reading that repeats a known day is even, but may still be wrong.
    written = {
        one
        for one in both
        if all(str(_readings(text).get(one))[:10] == day[:10] for text, day in known.items())
    }
    return even & (written or both) or both


def days_of(
    texts: Iterable[str], order: Order | None = None, known: Mapping[str, str] | None = None
) -> list[str | None]:
    """Return each date in ISO 8601, with any time of day, or None if it is not understood.

    Unless an `order` is given, dates that read only one way settle it for the rest. Failing that,
    dates with full stops have the day first. Last comes the order that alone spaces them evenly,
    or that some `known` dates have, which map their texts to their days.
    """
    listed = list(texts)
    if not order and has_short_years_first(listed):
        return [None] * len(listed)
    readings = list(map(_readings, listed))
    evident = {next(iter(each)) for each in readings if len(each) == 1}
    likely = set() if order or evident else _likely_orders(readings, known or {})
    days: list[str | None] = []
    for text, each in zip(listed, readings, strict=True):
        usual: set[Order] = {"day-first"} if re.match(r"\d\d?\.", text) else set()
        orders = {order} if order else evident or usual or likely
        moments = {each[one] for one in orders & each.keys()}
        days.append(in_iso(moments.pop()) if len(moments) == 1 else None)
    return days
