"""How a history's dates differ from the equal, adjacent periods that the model assumes."""

from itertools import groupby
from typing import Any

import numpy as np

from jblotto.live.history import History, plain
from jblotto.live.reading.dates import LONG_STEP, SHORT_STEP, in_iso

_FAR, _FAR_DAYS = 10, 300  # In usual steps, and in days. A mistyped year is about that far.
_LEAST_RUN = 2.5  # Over the log of the steps' ratio. Among weeks, it is 4 fortnights or 2 days.
_FEW, _RELATED = 0.1, 0.4  # A share of the steps, and a correlation.


class Spacing:
    """A history's distinct dates, in order, and the gaps between them in usual steps."""

    def __init__(self, history: History, moments: np.ndarray) -> None:
        is_dated, order = ~np.isnat(moments), history.timeline.order
        self.dates, firsts = np.unique(moments[is_dated], return_index=True)
        self.places = np.flatnonzero(is_dated)[firsts]  # Of each date's first round, in time.
        self.rounds = order[self.places]
        gaps = self._days = np.diff(self.dates) / np.timedelta64(1, "D")
        if self.dates.dtype == "datetime64[D]" and np.median(gaps) < 5:
            # A day of the week that hardly ever has a row, as at weekends, makes no gap.
            counts = np.bincount((self.dates.astype(int) + 3) % 7, minlength=7)  # From Monday.
            week = (counts > np.median(counts) / 4).tolist()
            gaps = np.maximum(np.busday_count(self.dates[:-1], self.dates[1:], week), 1)
        self._gaps = gaps / np.quantile(gaps, 0.5, method="lower")
        self._nearest = _to_the_nearest(self._gaps)
        self._sizes = np.abs([history.spend.sum(1), history.outcomes])[:, self.rounds]
        unfilled = self._gaps - np.diff(np.cumsum(~is_dated)[self.places])
        # The number of periods with no round that come just before each round, in time.
        self.absent = np.zeros(len(order))
        self.absent[self.places[1:]] = (unfilled > LONG_STEP) * np.maximum(unfilled.round() - 1, 1)

    def date(self, at: int) -> str:
        """Return a date in ISO 8601."""
        return in_iso(self.dates[at].astype("datetime64[s]").item())

    def change_of_period(self) -> tuple[str, int] | None:
        """Find the last run of dates with a step of their own, whose figures are sized to match.

        Returns:
            Its description, and the first date from which the period stays the same.
        """
        kinds = (self._nearest > LONG_STEP).astype(int) - (self._nearest < SHORT_STEP)
        for kind, group in groupby(reversed(range(len(kinds))), kinds.__getitem__):
            run = sorted(group)
            ratio = np.median(self._nearest[run])
            if not kind or len(run) < max(2, _LEAST_RUN / abs(np.log(ratio))):
                continue
            # Three quarters of the run must match, which spares a week that a year's end splits.
            typical = np.quantile(self._sizes[:, run], 0.5 - kind / 4, axis=1, method="nearest")
            beyond = typical - np.sqrt(ratio) * np.median(self._sizes[:, kinds != kind], axis=1)
            if (np.sign(beyond) == kind).all():
                steps = [np.median(self._days[run[:-1]]), np.median(self._days[self._gaps == 1])]
                is_last = run[-1] == len(kinds) - 1
                before, after = steps[::-1] if is_last else steps
                # The first of the longer periods follows a short gap, and so counts as short.
                at = run[0] - (kind > 0) if is_last else run[-1] + (kind > 0)
                change = f"from {before:.3g} to {after:.3g} at {self.date(at)}"
                return f"the step between dates, in days, goes {change}", int(at)
        return None

    def splits(self) -> list[tuple[int, int]]:
        """Return each round whose date falls inside a period, with the round of the rest of it."""
        before, after = self._gaps[:-1], self._gaps[1:]
        is_inside = np.pad((abs(before + after - 1) < 0.1) & (np.maximum(before, after) < 0.95), 1)
        inside = np.flatnonzero(is_inside & ~np.roll(is_inside, 1) & ~np.roll(is_inside, -1))
        usual = np.median(self._sizes, axis=1, keepdims=True)
        sizes = np.median(self._sizes / np.where(usual > 0, usual, np.inf), axis=0)
        # A date may begin its period or end it, so the rest is on the side of the smaller figures.
        rest = inside + (-1 if sizes[inside - 1].sum() <= sizes[inside + 1].sum() else 1)
        is_split = sizes[inside] + sizes[rest] < 1.6
        return list(zip(self.rounds[inside[is_split]], self.rounds[rest[is_split]], strict=True))

    def mistyped(self) -> list[int]:
        """Return the dates that lie far from all others, by about a year or out of their turn."""
        is_odd = _to_the_nearest(abs(np.diff(self.rounds))) > 1
        is_odd |= _to_the_nearest(self._days) > _FAR_DAYS
        return list(np.flatnonzero((self._nearest > _FAR) & is_odd).tolist())

    @property
    def is_uneven(self) -> bool:
        """Whether many periods have another length than the usual one, and figures to match."""
        is_unusual = (self._gaps < SHORT_STEP) | (self._gaps > LONG_STEP)
        if is_unusual.sum() <= max(3, _FEW * len(self._gaps)):
            return False
        with np.errstate(all="ignore"):
            sides = self._sizes[:, 1:], self._sizes[:, :-1]
            return any((np.corrcoef(self._gaps, side)[0, 1:] > _RELATED).all() for side in sides)


def _to_the_nearest(gaps: np.ndarray) -> np.ndarray:
    return np.asarray(np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps)))


def spacing_of(history: History) -> Spacing | None:
    """Return the spacing, if dates order the rounds and are enough to have a usual step."""
    moments = np.array(history.days, "datetime64[s]")[history.timeline.order]
    days = moments.astype("datetime64[D]")
    if len(np.unique(days)) > 0.9 * len(np.unique(moments)):  # Times only say when it was noted.
        moments = days
    is_enough = history.timeline.calendar and len(np.unique(moments[~np.isnat(moments)])) > 2
    return Spacing(history, moments) if is_enough else None


def in_whole_periods(history: History) -> tuple[History, np.ndarray, str | None]:
    """Join the two rounds of each split period, and drop those before a change of period.

    Returns:
        That history, the index that each of its rounds has in the given one, and any change.
    """
    if not (spacing := spacing_of(history)):
        return history, np.arange(len(history)), None
    dated = zip(history.rounds, history.days, strict=True)
    rounds: dict[int, Any] = {at: entry | {"day": day} for at, (entry, day) in enumerate(dated)}
    for part, rest in spacing.splits():
        larger = max(part, rest, key=lambda at: abs(history.outcomes[at]))
        spend, outcome = history.spend[[part, rest]].sum(0), history.outcomes[[part, rest]].sum()
        whole = {"allocation": plain(spend), "outcome": outcome, "day": history.days[rest]}
        rounds[rest] = rounds[larger] | whole
        del rounds[part]
    history, indices = History([*rounds.values()], history.channels), np.array([*rounds])
    if not ((spacing := spacing_of(history)) and (change := spacing.change_of_period())):
        return history, indices, None
    kept = np.sort(history.timeline.order[spacing.places[change[1]] :])
    return History([history.rounds[at] for at in kept], history.channels), indices[kept], change[0]
