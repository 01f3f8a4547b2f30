"""The response model of one history, averaged over the priors and the rates that it allows."""

from collections import Counter
from functools import cache, partial

import numpy as np

from jblotto.live.response_model.effects import RATES, Effects
from jblotto.live.response_model.posterior import Background, Posterior
from jblotto.live.response_model.series import Floats, Series

_ROUGHNESS = np.array([1, 0.1, 0.01])
_MOST_PARTS = 16
_WORK = 3e9  # The cube of the number of features, summed over the parts.
_CAUTION = 1.5  # Widens a pattern's prior, since any effect that it misses is credited to spend.


class ResponseModel:
    """The belief about each channel's long-run loss at each level of spend.

    Args:
        levels: The spends that the tables' columns stand for, rising evenly from 0.
        series: The history.
        effects: What to model besides the responses and the controls.
        may_be_smooth: Whether to average over priors that are smoother than the simulator's too.
        discount: How much less a round counts with each later round.
        spread: Multiplies the prior's standard deviations.
    """

    def __init__(
        self,
        levels: Floats,
        series: Series,
        effects: Effects,
        *,
        may_be_smooth: bool = False,
        discount: float = 1.0,
        spread: float = 1.0,
    ) -> None:
        rounds, channels = series.spend.shape
        weights = series.weights * discount ** np.arange(rounds)[::-1].astype(float)

        @cache
        def posterior(roughness: float, *rates: float) -> Posterior:
            stock = partial(series.stock, were_paused=effects.were_paused)
            stocks = np.stack(list(map(stock, range(channels), rates)), axis=1)
            data = stocks, series.losses, weights, _background(series, effects, rates)
            return Posterior(levels, *data, spread=spread, roughness=roughness)

        likeliest = np.zeros(channels) if effects.rates is None else effects.rates
        count = int(np.clip(_WORK / (channels * len(levels)) ** 3, 1, _MOST_PARTS))
        options = _ROUGHNESS if may_be_smooth else _ROUGHNESS[:1]
        evidence = np.array([posterior(each, *likeliest).evidence for each in options])
        columns = [_quantiles(options, np.exp(evidence - evidence.max()), count)]
        if effects.rate_chances is None or count == 1:
            columns += [np.full(count, rate) for rate in likeliest]
        else:
            columns += [_quantiles(RATES, chances, count) for chances in effects.rate_chances]
        # Each part takes one quantile of every column, so that few parts cover them all evenly.
        choices = Counter(map(tuple, np.random.default_rng(0).permuted(columns, axis=1).T))
        self._shares = np.array(list(choices.values())) / count
        self._parts = [posterior(*choice) for choice in choices]
        self.informed = self._parts[0].informed

    def _average(self, values: list[Floats] | list[float]) -> Floats:
        return np.tensordot(self._shares, values, 1)

    @property
    def noise(self) -> float:
        """The estimated standard deviation of a loss about its mean."""
        return float(self._average([part.noise for part in self._parts]))

    def mean(self) -> Floats:
        """Return the expected (channel, level) table."""
        return self._average([part.mean() for part in self._parts])

    def draw(self, generator: np.random.Generator, count: int) -> Floats:
        """Return `count` tables drawn from the posterior."""
        counts = generator.multinomial(count, self._shares).tolist()
        parts = zip(self._parts, counts, strict=True)
        return np.concatenate([part.draw(generator, each) for part, each in parts if each])

    def fit(self) -> tuple[Floats, float]:
        """Return each round's fitted loss, and what to add to the mean table to predict a loss."""
        fitted, baselines = zip(*(part.fit() for part in self._parts), strict=True)
        return self._average(list(fitted)), float(self._average(list(baselines)))


def _quantiles(options: Floats, chances: Floats, count: int) -> Floats:
    """Return the options at evenly spaced quantiles of their chances."""
    places = (np.arange(count) + 0.5) / count * chances.sum()
    return np.asarray(options[np.searchsorted(chances.cumsum(), places)])


def _background(series: Series, effects: Effects, rates: tuple[float, ...]) -> Background:
    """Gather all that moves the losses besides the spend.

    A prediction holds the trend where it ends, and the seasons and the controls at their means.
    """
    starts = np.array(sorted(set(rates) - {0})) ** series.ages * effects.response_size / len(rates)
    flat, shrunk = [series.controls], [starts]
    for pattern in effects.patterns:
        columns = pattern.columns(series.times) / pattern.size
        columns = columns - (columns[-1] if pattern.length is None else 0)
        flat.append(columns[:, : pattern.leading])
        shrunk.append(_CAUTION * pattern.size * columns[:, pattern.leading :])
    return Background(np.hstack(flat), np.hstack(shrunk))
