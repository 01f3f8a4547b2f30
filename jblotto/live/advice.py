"""The response model's advice for one purse, with the figures that an analyst asks for."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from jblotto.errors import InputError
from jblotto.live.analysis import Analysis
from jblotto.live.purse import Purse
from jblotto.live.response_model.model import ResponseModel
from jblotto.live.splits import best_splits, losses_at, near_the_history, near_the_last
from jblotto.live.status import Status, status_of
from jblotto.results.responses import Response

DRAWS = 400


def drawn(analysis: Analysis, model: ResponseModel, count: int) -> np.ndarray:
    """Return tables of losses from the posterior, which the seed and the history settle."""
    seed = [analysis.state.settings.seed, len(analysis.recorded), count]
    return model.draw(np.random.default_rng(seed), count)


def within_reach(analysis: Analysis, purse: Purse, reach: Any = None) -> tuple[Purse, bool]:
    """Keep a purse near an imported history, and say whether the budget allows that in full."""
    settings = analysis.state.settings
    if reach is None:
        reach = (
            settings.reach if analysis.state.imported or analysis.state.has_reach else "unlimited"
        )
    if reach == "unlimited" or not len(analysis.spend):
        return purse, True
    is_in_lots = not purse.is_money or settings.lot_size is not None
    return near_the_history(purse, analysis.highest, reach, in_whole_lots=is_in_lots)


def last_spend(analysis: Analysis) -> np.ndarray | None:
    """Return the latest allocation that spent anything and is not wild."""
    spend = analysis.trusted_spend
    return next(iter(spend[spend.any(1)][::-1]), None)


class Advice:
    """The best split within a purse, near the last round and within reach of the history.

    The limits bind the recommendation alone. The intervals, the confidence and the shortfall say
    what is known of the best split of the budget, which no limit changes.

    Attributes:
        purse: The purse, within all the limits.
        is_within_reach: Whether the budget let it stay as near the history as was asked.
        current: The last round's split, scaled to the budget.
        stuck: The channels that `max_change` holds at 0.
    """

    def __init__(
        self, analysis: Analysis, purse: Purse, reach: Any = None, max_change: float | None = None
    ) -> None:
        self.analysis, self.stuck, channels = analysis, np.zeros(0, int), len(purse.least)
        self._free = replace(purse, least=(0,) * channels, most=(purse.total,) * channels)
        # Each limit narrows the purse of the one before.
        self._limits = {"least": replace(self._free, least=purse.least), "most": purse}
        last = last_spend(analysis)
        if max_change is not None:
            if last is None:
                raise InputError("max_change needs a round to change from, and there is none yet")
            self._limits["max_change"] = purse = near_the_last(purse, last, max_change)
            self.stuck = np.flatnonzero(last == 0)
        self.purse, self.is_within_reach = within_reach(analysis, purse, reach)
        self._limits["reach"] = self.purse
        self._model = analysis.model
        self._mean, self._draws = self._model.mean(), drawn(analysis, self._model, DRAWS)
        self.recommended = self._best(self.purse)
        self._lots = np.divide(self.recommended, self.purse.lot)
        self.current = None if last is None else last * (self.purse.total / last.sum())

    def _best(self, purse: Purse) -> list[Any]:
        return purse.amounts(best_splits(purse, self._mean[None])[0])

    @cached_property
    def _drawn_bests(self) -> np.ndarray:
        """The best split under each draw, with no limits, in the free purse's units."""
        return best_splits(self._free, self._draws)

    def held_back(self) -> dict[str, np.ndarray]:
        """Return the channels on which each limit rules out the split that was best without it."""
        held, best = {}, self._best(self._free)
        for name, purse in self._limits.items():
            if not purse.holds(best):
                held[name] = np.flatnonzero(np.clip(best, purse.least, purse.most) != best)
                best = self._best(purse)
        return held

    def gain_over(self, split: Any) -> tuple[float, list[float]]:
        """Return how much better the recommendation is than a split, with a 90% interval."""
        lots = np.asarray(split, float) / self.purse.lot
        mean, draws = (
            (losses_at(tables, lots) - losses_at(tables, self._lots)).sum(-1)
            for tables in (self._mean, self._draws)
        )
        return float(mean), np.quantile(draws, [0.05, 0.95]).tolist()

    @cached_property
    def shortfall(self) -> float:
        """What the recommendation is expected to give up in a round, against the best split."""
        best = self._drawn_bests / self._free.in_units(self._free.lot)
        own, least = (losses_at(self._draws, lots).sum(1) for lots in (self._lots, best))
        return float(np.maximum(own - least, 0).mean())

    def status(self, names: list[str]) -> Status:
        """Return the recommendation with all its figures."""
        analysis, effects = self.analysis, self.analysis.effects
        wild = analysis.indices[analysis.order[analysis.is_wild]]
        figures: dict[str, Any] = {
            "recommended": self.recommended,  # A limit may have finer decimals than `_free`.
            "effects": effects.names,
            "season_lengths": [round(length, 2) for length in effects.season_lengths],
            "carry_over": None if effects.rates is None else effects.rates.tolist(),
            "controls": analysis.history.control_names,
            "outlier_rounds": sorted((wild + 1).tolist()),
        }
        if self._model.informed:
            loss = self._model.fit()[1] + losses_at(self._mean, self._lots).sum()
            figures["expected"] = float(analysis.sign * loss)
            figures["expected_shortfall"], figures["noise"] = self.shortfall, self._model.noise
            figures["marginal_returns"] = self._marginal_returns().tolist()
            if (current := self.current) is not None:
                figures["current"] = self.purse.amounts(map(self.purse.in_units, current))
                figures["gain"], figures["gain90"] = self.gain_over(current)
        splits = np.vstack([list(map(self._free.in_units, self.recommended)), self._drawn_bests])
        status = status_of(analysis.state, names, self._free, splits, analysis.trusted_spend)
        return status._replace(**figures)

    def _marginal_returns(self) -> np.ndarray:
        """Return the slopes about the recommendation. That of one lot would be mostly noise."""
        channels, levels = self._mean.shape
        width = max(1, (levels - 1) / (4 * channels))
        low, high = (np.clip(self._lots + step, 0, levels - 1) for step in (-width, width))
        fall = losses_at(self._mean, low) - losses_at(self._mean, high)
        return np.asarray(fall / ((high - low) * self.purse.lot))

    def responses(self, names: list[str]) -> list[Response]:
        """Return each channel's curve. Totals cannot tell levels apart, so each is relative."""
        self.analysis.require_informed()
        analysis, whole, curves = self.analysis, self.analysis.state.settings.purse, []
        mean, draws = (
            analysis.sign * (tables - losses_at(tables, self._lots)[..., None])
            for tables in (self._mean, self._draws)
        )
        margins = np.ptp(np.quantile(draws, [0.05, 0.95], axis=0), axis=0) / 2
        lot, spend = whole.in_units(whole.lot), analysis.trusted_spend
        for at, (least, most) in enumerate(zip(*whole.limits_in_units, strict=True)):
            shown = np.arange(least // lot, -(-most // lot) + 1)
            seen = float(spend[:, at].min()), float(spend[:, at].max())
            curve = whole.lot * shown, mean[at, shown], margins[at, shown]
            curves.append(
                Response(names[at], str(analysis.state.kind), *curve, seen, self.recommended[at])
            )
        return curves
