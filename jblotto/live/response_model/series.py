"""A history as arrays in the order of time, and the columns that describe time."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_banded

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

_MOST_WAVES = 60
_MOST_HARMONICS = 26
_ECHO = 0.3  # The share of a channel's variance that a pattern must explain to be echoed by it.


class Series(NamedTuple):
    """What the model is fitted to."""

    spend: Floats  # (rounds, channels)
    losses: Floats  # (rounds,)
    controls: Floats  # (rounds, any number), each with a mean of 0.
    weights: Floats  # (rounds,), 1 for an ordinary round and 0 for one that is left out.
    times: Floats  # (rounds,), rising from 0 in units of the usual step between rounds.
    absent: Floats  # (rounds,), the number of periods with no round just before each.
    calendar: tuple[float, ...]  # The lengths of a week and a year in steps, where dates give them.
    budget: float  # The most that a round may spend.

    @property
    def calendar_seasons(self) -> list[float]:
        """Those of the calendar's lengths that the history resolves, and nearly spans."""
        return [length for length in self.calendar if 2 <= length <= self.times[-1] / 0.9]

    def first(self, rounds: int) -> "Series":
        """Return the series as it was after some rounds."""
        arrays = ("spend", "losses", "controls", "weights", "times", "absent")
        return self._replace(**{name: getattr(self, name)[:rounds] for name in arrays})

    def stock(self, channel: int, rate: float, *, were_paused: bool) -> Floats:
        """Return a channel's stock, rate · last stock + (1 - rate) · spend, from the mean on.

        An absent period spent nothing if it was a pause, and otherwise the mean.
        """
        spend = self.spend[:, channel]
        if not rate:
            return spend
        kept = rate ** (1 + self.absent)
        inflow = (1 - rate) * spend + (0 if were_paused else (rate - kept) * spend.mean())
        inflow[0] += rate * spend.mean()
        bands = np.stack([np.ones(len(spend)), -np.roll(kept, -1)])
        return np.maximum(solve_banded((1, 0), bands, inflow), 0)

    @property
    def ages(self) -> Floats:
        """The (rounds, 1) numbers of periods since the unknown stock at the start."""
        return np.cumsum(1 + self.absent)[:, None]


def compressed(spend: Floats, budget: float) -> Floats:
    """Draw in the spends past ten budgets, where only their order matters to the advice."""
    past = np.log1p(np.log(np.maximum(spend / (10 * budget), 1)))
    return np.minimum(spend, 10 * budget) * (1 + past)


def trend_columns(times: Floats, smoothness: float) -> Floats:
    """Return a straight line, then waves that shrink as a power of their frequency.

    A smoothness of 1 makes a random walk, 2 a smooth curve, and infinity the line alone.
    """
    place = times[:, None] / times[-1]
    line = np.sqrt(12) * (place - 0.5)
    if smoothness == np.inf:
        return np.asarray(line)
    waves = np.arange(1.0, min(len(times) // 3, _MOST_WAVES) + 1)
    return np.hstack([line, np.cos(np.pi * waves * place) / waves**smoothness])


def season_columns(times: Floats, length: float, smoothness: float) -> Floats:
    """Return the cosine and sine of each harmonic, which shrink as a power of their frequency.

    A smoothness of 0 allows any pattern, such as one busy week, and infinity only a sine wave.
    """
    count = 1 if smoothness == np.inf else min(int(length / 2 + 0.25), _MOST_HARMONICS)
    harmonics = np.arange(1.0, count + 1)
    waves = np.exp(2j * np.pi * harmonics * times[:, None] / length) / harmonics**smoothness
    return np.stack([waves.real, waves.imag], axis=-1).reshape(len(times), -1)


def strongest_cycles(times: Floats, values: Floats, count: int) -> list[float]:
    """Return the lengths at the periodogram's highest peaks, among cycles that are seen twice."""
    slots = np.rint(times).astype(int)
    if slots[-1] > 10 * len(times):  # The rounds are too far from evenly spaced.
        return []
    size = 16 * (slots[-1] + 1)
    level = values - np.polyval(np.polyfit(times, values, 1), times)
    power = abs(np.fft.rfft(np.bincount(slots, level), size))
    is_peak = (power > np.roll(power, 1)) & (power >= np.append(power[1:], 0))
    peaks = np.flatnonzero(is_peak & (np.arange(len(power)) >= 16 * 1.5))
    return [float(size / peak) for peak in peaks[np.argsort(-power[peaks])[:count]]]


def _centred(spend: Floats) -> Floats:
    """Return each channel's spend about its mean, over its range, or 0 if it never varies."""
    span = np.ptp(spend, axis=0)
    return np.asarray(
        (spend - spend.mean(0)) / np.where(span > 1e-9 * abs(spend).max(0), span, np.inf)
    )


def echoes_of(spend: Floats, columns: Floats) -> Floats:
    """Return the fit of each channel that follows some columns closely, with a variance of 1.

    Each fit takes as many of the first columns as the Bayesian information criterion chooses.
    """
    rounds, centred = len(spend), _centred(spend)
    basis, triangle = np.linalg.qr(columns - columns.mean(0))
    basis = basis[:, abs(triangle.diagonal()) > 1e-6]
    echoes = [np.zeros((rounds, 0))]
    for channel in centred.T[centred.any(0)] if basis.size else ():
        parts, counts = basis.T @ channel, np.arange(1, basis.shape[1] + 1)
        left = np.maximum(1 - np.cumsum(parts**2) / (channel @ channel), 1e-12)
        count = counts[np.argmin(rounds * np.log(left) + counts * np.log(rounds))]
        if 1 - left[count - 1] * (rounds - 1) / (rounds - 1 - count) > _ECHO:
            fitted = basis[:, :count] @ parts[:count]
            echoes.append(fitted[:, None] / fitted.std())
    return np.hstack(echoes)
