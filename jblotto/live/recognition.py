"""The ways in which a table's row may be a round that a history holds in another form."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jblotto.live.history import History
from jblotto.live.reading.dates import possible_days
from jblotto.live.reading.histories import Past
from jblotto.live.state import Round

_DAY = len("2031-03-05")
_ROUNDING = 0.01  # Figures that were typed may differ by this share from those of an export.
_MOST_COMPARISONS = 100_000_000


def spellings(date: str, day: str | None) -> list[str]:
    """Return a date's text, and the day that it means or else each that it could."""
    return list(dict.fromkeys([date, *([day] if day else possible_days(date))]))


def versions(entry: Round, day: str | None, *, is_format_1: bool) -> Iterator[tuple[Any, ...]]:
    """Yield the date, outcome and allocation of all that a round has held, under any spelling."""
    dates, allocation = spellings(entry.get("date", ""), day), entry["allocation"]
    if is_format_1 and not day and dates[0].isdigit():  # It kept only one part of a date.
        dates = [*dates, ""]
    yield from ((each, entry["outcome"], *allocation) for each in dates)
    for correction in reversed(entry.get("corrections", [])):
        allocation = correction.get("allocation", allocation)
        dates = spellings(correction["date"], None) if "date" in correction else dates
        yield from ((each, correction["was"], *allocation) for each in dates)
        if is_format_1:  # It did not keep a corrected allocation, so that may have been any.
            yield from ((each, correction["was"]) for each in dates if each)


def _without_a_shared_time(days: Sequence[str | None]) -> list[str | None]:
    """Drop a time of day that several days all have, since it only says when they were closed."""
    known = set(filter(None, days))
    if len(known) > 1 and len({day[_DAY:] for day in known}) == 1:
        return [day and day[:_DAY] for day in days]
    return list(days)


def days_as_held(past: Past, history: History) -> list[str | None]:
    """Return a table's days, adding or dropping a time of day so that they match the history's."""
    held = dict(zip(_without_a_shared_time(history.days), history.days, strict=True))
    return [
        held.get(day) or (bare if bare and held.get(bare) == bare else day)
        for day, bare in zip(past.days, _without_a_shared_time(past.days), strict=True)
    ]


def rounded_twins(
    past: Past, rows: Sequence[int], history: History, undated: Sequence[int]
) -> dict[int, int]:
    """Pair rows with undated rounds that have nearly the same figures, if the match is unique."""
    if not rows or len(rows) * len(undated) > _MOST_COMPARISONS:
        return {}
    outcomes, spend = past.outcomes[list(rows)], past.allocations[list(rows)]
    candidates: dict[int, list[int]] = {}
    for at in undated:
        near = np.flatnonzero(np.isclose(outcomes, history.outcomes[at], rtol=_ROUNDING, atol=0))
        moved = abs(spend[near] - history.spend[at]).sum(1)
        near = near[moved <= _ROUNDING * history.spend[at].sum()]
        if len(near) == 1:
            candidates.setdefault(rows[near[0]], []).append(at)
    return {row: rounds[0] for row, rounds in candidates.items() if len(rounds) == 1}
