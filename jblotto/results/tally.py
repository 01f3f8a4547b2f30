"""Finished trials: a few figures for each, and curves as moments and counts that merge."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jblotto.results.histograms import Histogram, added
from jblotto.results.software import Software

_NUMBERS_BEFORE_MERGING = 4_000_000


class Moments(NamedTuple):
    """A curve over some trials. Both arrays are (points, ...)."""

    mean: np.ndarray
    deviation: np.ndarray  # The standard deviation, or 0 for one trial.


class Tally(NamedTuple):
    """The results of consecutive trials of one job."""

    first: int
    figures: dict[str, np.ndarray]  # Each has a row a trial.
    regret: Moments
    allocation: np.ndarray  # (points, battlefields): mean troops since the point before.
    kernels: frozenset[str]  # Those that played the trials. On a cluster they may differ.
    software: Software
    probes: Mapping[str, Moments]
    histogram: Histogram | None  # Of the regret, if the run asks for quantiles.

    @property
    def trials(self) -> int:
        """The number of trials."""
        return len(self.figures["mean_loss"])


def _pooled(earlier: Moments, later: Moments, counts: tuple[int, int]) -> Moments:
    """Return the moments of both groups of trials, by Chan's formula."""
    with np.errstate(invalid="ignore"):  # A probe may be infinite, of which a note tells.
        trials, step = sum(counts), later.mean - earlier.mean
        # The root of the squares within and between the groups, with none that could overflow.
        deviation = np.sqrt(counts[0] * counts[1] / trials / (trials - 1)) * step
        for count, group in zip(counts, (earlier, later), strict=True):
            np.hypot(deviation, np.sqrt((count - 1) / (trials - 1)) * group.deviation, deviation)
        return Moments(earlier.mean + counts[1] / trials * step, deviation)


def merged(tallies: Sequence[Tally]) -> Tally:
    """Join tallies that follow one another. Joining the first few beforehand changes no digit."""
    whole, trials = tallies[0], tallies[0].trials
    for tally in tallies[1:]:
        counts = trials, tally.trials
        trials += tally.trials
        whole = whole._replace(
            regret=_pooled(whole.regret, tally.regret, counts),
            allocation=(counts[0] * whole.allocation + counts[1] * tally.allocation) / trials,
            kernels=whole.kernels | tally.kernels,
            software=whole.software | tally.software,
            probes={
                name: _pooled(curve, tally.probes[name], counts)
                for name, curve in whole.probes.items()
                if name in tally.probes
            },
        )
    # Trials that another version played may lack a figure.
    names = [name for name in whole.figures if all(name in each.figures for each in tallies)]
    return whole._replace(
        figures={name: np.concatenate([each.figures[name] for each in tallies]) for name in names},
        histogram=added([tally.histogram for tally in tallies]),
    )


class Gathered:
    """Tallies of one job that come in any order, in memory that does not grow with their curves.

    With `from_the_start`, only the run that begins with trial 0 is merged early. The last digits of
    the curves then do not depend on the order in which the tallies came.
    """

    def __init__(self, *, from_the_start: bool) -> None:
        self._from_the_start = from_the_start
        self._tallies: list[Tally] = []
        self._waiting = 0

    def add(self, tally: Tally) -> None:
        """Take in some more trials."""
        self._tallies.append(tally)
        self._waiting += _numbers_in_curves(tally)
        if self._waiting > _NUMBERS_BEFORE_MERGING:
            runs, self._tallies, self._waiting = self._consecutive(), [], 0
            for run in runs:
                self._tallies += run if self._from_the_start and run[0].first else [merged(run)]

    def runs(self) -> list[Tally]:
        """Return one tally for each run of consecutive trials, in order."""
        return list(map(merged, self._consecutive()))

    def _consecutive(self) -> list[list[Tally]]:
        runs: list[list[Tally]] = []
        for tally in sorted(self._tallies, key=lambda tally: tally.first):
            if runs and runs[-1][-1].first + runs[-1][-1].trials == tally.first:
                runs[-1].append(tally)
            else:
                runs.append([tally])
        return runs


def _numbers_in_curves(tally: Tally) -> int:
    curves = sum(2 * each.mean.size for each in (tally.regret, *tally.probes.values()))
    counts = tally.histogram.counts.size if tally.histogram else 0
    return curves + tally.allocation.size + counts
