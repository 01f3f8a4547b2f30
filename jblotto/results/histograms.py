"""Counts of regrets in fixed bins, which merge exactly and give any quantile.

Each sign has bins that are evenly spaced in the logarithm, and 0 has its own. So a bin's centre is
within 0.51% of every regret in it, however small. A result calls the bin k that is centred on
sinh(k / 100), in the learner's unit of loss.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

_BINS_A_UNIT = 100  # Of the logarithm.


class Histogram(NamedTuple):
    """How many trials lie in each bin, at each point of the curve."""

    bins: np.ndarray  # The rising names of the bins that are not empty at every point.
    counts: np.ndarray  # (points, bins)

    @classmethod
    def of(cls, regrets: np.ndarray) -> "Histogram":
        """Count (trials, points) regrets."""
        sizes = abs(np.nan_to_num(regrets, posinf=0, neginf=0))  # A run refuses any other.
        is_zero = sizes == 0
        levels = np.rint(_BINS_A_UNIT * np.log(sizes + is_zero, dtype=float)).astype(np.int32)
        least = levels.min()
        # These codes are small whole numbers, so they can be counted with no sorting.
        codes = 3 * (levels - least) + (regrets > 0) * 2 + is_zero
        used = np.flatnonzero(np.bincount(codes.ravel()))
        centres = (used % 3 - 1) * np.exp((used // 3 + least) / _BINS_A_UNIT)
        columns = np.zeros(used[-1] + 1, int)
        columns[used[np.argsort(centres)]] = np.arange(len(used))
        points = regrets.shape[1]
        cells = columns[codes] + len(used) * np.arange(points)
        counts = np.bincount(cells.ravel(), minlength=points * len(used)).astype(np.int32)
        return cls(_BINS_A_UNIT * np.arcsinh(np.sort(centres)), counts.reshape(points, -1))

    def quantiles(self, shares: Sequence[float]) -> np.ndarray:
        """Return (shares, points) quantiles, interpolated between two trials as NumPy does."""
        centres, at_most = np.sinh(self.bins / _BINS_A_UNIT), self.counts.cumsum(1, dtype=np.int32)
        ranks = np.asarray(shares) * (at_most[0, -1] - 1)
        below, above = (
            centres[np.transpose([np.searchsorted(row, rank, "right") for row in at_most])]
            for rank in (np.floor(ranks), np.ceil(ranks))
        )
        return np.asarray(below + (ranks % 1)[:, None] * (above - below))


def added(histograms: Sequence[Histogram | None]) -> Histogram | None:
    """Return the histogram of all their trials, or None if there is none to add."""
    given = [each for each in histograms if each is not None]
    if len(given) < 2:
        return next(iter(given), None)
    bins = reduce(np.union1d, (each.bins for each in given))
    counts = np.zeros((len(given[0].counts), len(bins)), np.int32)
    for each in given:
        counts[:, np.searchsorted(bins, each.bins)] += each.counts
    return Histogram(bins, counts)


def most_bins(rounds: int) -> int:
    """Return the number of bins between -rounds and rounds, but for those of mere rounding."""
    return 2 * math.ceil(_BINS_A_UNIT * math.log(rounds / np.finfo(float).eps)) + 1
