"""Which of a trend, seasons and carry-over a history supports.

The search changes one part of the model at a time, and keeps the choice with the highest marginal
likelihood. It uses coarse responses, so that each choice costs milliseconds.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from jblotto.learners.priors import response_columns
from jblotto.live.response_model.effects import RATES, Effects, Pattern, likeliest_rates
from jblotto.live.response_model.evidence import SIZES, Projection, Regression, log_mean
from jblotto.live.response_model.series import (
    Floats,
    Series,
    echoes_of,
    season_columns,
    strongest_cycles,
    trend_columns,
)

LEAST_ROUNDS = 16
MAX_ROUNDS = 30_000
MAX_CHANNELS = 60

_SWEEPS = 5
_EXPLAINED = 5e-4  # The noise, beside the range of the losses.
_RULED_OUT = -3.0  # The log Bayes factor below which a suspected large effect is dismissed.
_COST_OF_A_PATTERN = 4.0  # About the logarithm of the number of its shapes and sizes.
_RATE_PRIOR = np.gradient(RATES)[1:] / np.gradient(RATES)[1:].sum()  # Given that it is not 0.


@dataclass(frozen=True)
class Scope:
    """What a search may take in, and on how much evidence."""

    allowed: Collection[str] = ()
    evidence: float = 0.0  # The log Bayes factor that an effect needs.
    is_observational: bool = False  # Whether people chose the spend, perhaps with the effects.


def can_search(series: Series) -> bool:
    """Return whether a history is neither too short nor too large to search."""
    rounds, channels = series.spend.shape
    spare = np.count_nonzero(series.weights) - series.controls.shape[1]
    return bool(spare >= LEAST_ROUNDS and rounds <= MAX_ROUNDS and channels <= MAX_CHANNELS)


def searched(series: Series, scope: Scope) -> "Search":
    """Search a history. Carry-over is fitted in each way that could change what is found."""
    found = [Search(series, scope)]
    if "carry-over" in scope.allowed:
        if series.absent.any():  # Those periods may have been pauses, or may only lack a record.
            found.append(Search(series, scope, were_paused=True))
        effects = max(found, key=lambda one: one.score).effects
        if any(not p.length and p.smoothness < np.inf for p in effects.patterns):
            # A wavy trend can mimic carry-over, so the other order of fitting is tried too.
            found.append(Search(series, scope, trend_waits=True, were_paused=effects.were_paused))
    return max(found, key=lambda one: one.score)


class Search:
    """A search over one history. `effects` is its result, and `regression` the fit with them."""

    def __init__(
        self, series: Series, scope: Scope, *, trend_waits: bool = False, were_paused: bool = False
    ) -> None:
        self._were_paused = were_paused
        self._series, self._scope, self._shares = series, scope, series.spend / series.budget
        self.project = Projection(series.controls, series.weights)
        counted = series.losses[series.weights > 0]
        self.unit = float(np.ptp(counted))
        losses = np.where(series.weights > 0, series.losses - np.median(counted), 0)
        self._losses = self.project(losses[:, None] / (self.unit or 1))[:, 0]
        self._rates = np.zeros(series.spend.shape[1])
        self._responses = [self._response(channel, 0) for channel in range(len(self._rates))]
        self._patterns: dict[str | float, tuple[Pattern, Floats]] = {}
        self._chances: Floats | None = None
        self._has_carry_over = False

        self._fit_size()
        # Where the spend alone explains all, an effect could only fit what the prior leaves over.
        is_explained = self._regression().noise < _EXPLAINED * np.ptp(self._losses)
        is_open = scope.allowed and self.unit and (scope.evidence < 0 or not is_explained)
        for sweep in range(_SWEEPS if is_open and series.times[-1] else 0):
            before = self._choices()
            self._sweep(is_straight=trend_waits and not sweep)
            if self._choices() == before and (sweep or not trend_waits):
                break
        self.regression = self._regression()

    @property
    def effects(self) -> Effects:
        """The effects that were taken in."""
        patterns = tuple(pattern for pattern, _ in self._patterns.values())
        return Effects(patterns, self._chances, self._has_carry_over, self._size, self._were_paused)

    @property
    def score(self) -> float:
        """The log marginal likelihood, less what the choices cost."""
        choices = len(self._patterns) + np.count_nonzero(self._rates) / 2
        return float(self.regression.evidence - _COST_OF_A_PATTERN * choices)

    def _choices(self) -> list[object]:
        shapes = [(each.length, each.smoothness, each.size) for each in self.effects.patterns]
        return [set(shapes), self._rates.tolist()]

    def _response(self, channel: int, rate: float) -> Floats:
        series, channels = self._series, self._shares.shape[1]
        stock = series.stock(channel, rate, were_paused=self._were_paused) / series.budget
        columns = response_columns(stock, channels, knots=int(np.clip(200 // channels, 6, 24)))
        unknown_start = columns[:, :1].mean() * rate**series.ages
        return self.project(np.hstack([columns, unknown_start]))

    def _regression(self, *, pattern: object = None, channel: int | None = None) -> Regression:
        """Fit all that is taken in, but for one pattern or one channel."""
        responses = [self._size * each for at, each in enumerate(self._responses) if at != channel]
        patterns = [block for key, (_, block) in self._patterns.items() if key != pattern]
        return Regression(self.project, self._losses, [*responses, *patterns])

    def _fit_size(self) -> None:
        rest = Regression(self.project, self._losses, (b for _, b in self._patterns.values()))
        self._size = float(SIZES[rest.gains(np.hstack(self._responses)).argmax()])

    def _sweep(self, *, is_straight: bool) -> None:
        series, allowed, needed = self._series, self._scope.allowed, self._scope.evidence
        seasons = series.calendar_seasons
        for length in seasons if "season" in allowed else ():
            self._choose(length, [length], (np.inf, 1, 0), max(needed, 0))
        if "season" in allowed:
            # A season that is asked for is one of the calendar's, or else of any length.
            is_met = any(length in self._patterns for length in seasons)
            more = (max(needed, 2) if is_met else needed) + np.log(len(series.times))
            self._choose("cycle", self._cycles(seasons), (np.inf, 1, 0), more)
        if "trend" in allowed:
            self._choose("trend", [None], (np.inf,) if is_straight else (np.inf, 2, 1), needed)
        self._fit_size()
        if "carry-over" in allowed:
            self._choose_rates()
            self._fit_size()

    def _cycles(self, known: list[float]) -> list[float | None]:
        """Return the lengths to try for a season that the calendar does not give."""
        times, rest = self._series.times, self._regression(pattern="cycle")
        peaks = [
            *strongest_cycles(times, rest.residuals, 2),
            *strongest_cycles(times, self._losses, 1),
        ]

        def gain(length: float) -> float:
            return float(rest.gains(self.project(season_columns(times, length, np.inf))).max())

        # Over few cycles, a periodogram's peak is a little off the best length.
        peak, shifts = max(peaks, key=gain, default=0), np.linspace(-0.15, 0.15, 13) / times[-1]
        if not peak or gain(peak) < self._scope.evidence:
            return []
        peak = max(1 / (1 / peak + shifts), key=gain)
        multiples = [multiple * float(peak) for multiple in (1, 2, 3)]
        lengths = {round(each, digits) for each in multiples for digits in (0, 2)}
        return [
            length
            for length in sorted(lengths)
            if 2 <= length <= times[-1] / 1.5
            and all(abs(1 / length - 1 / other) * times[-1] > 0.5 for other in known)
        ]

    def _echoes(self, length: float | None) -> Floats:
        """Return the part of each channel's spend that follows a pattern, where that is much."""
        times = self._series.times
        if not self._scope.is_observational:
            return np.zeros((len(times), 0))
        if length is None:
            # A trend's waves could follow a season too, so what the seasons explain is taken out.
            seasons = np.hstack(
                [0 * times[:, None], *(each.echoes for each in self.effects.patterns)]
            )
            rest = self._shares - seasons @ np.linalg.lstsq(seasons, self._shares, 1e-6)[0]
            return echoes_of(rest, trend_columns(times, 0)[:, : len(times) // 4])
        return echoes_of(self._shares, season_columns(times, length, 0)[:, : len(times) // 2])

    def _choose(
        self,
        key: str | float,
        lengths: list[float | None],
        shapes: tuple[float, ...],
        needed: float,
    ) -> None:
        """Take in the best pattern with one of some lengths and shapes, or none."""
        times, rest = self._series.times, self._regression(pattern=key)
        self._patterns.pop(key, None)
        if not lengths:
            return
        echoes = {length: self._echoes(length) for length in lengths}
        options = [Pattern(length, shape, echoes[length]) for length in lengths for shape in shapes]
        gains = np.array([rest.gains(self.project(option.columns(times))) for option in options])
        best, size = np.unravel_index(gains.argmax(), gains.shape)
        pattern = replace(options[best], size=float(SIZES[size]))
        if log_mean(gains) < needed:
            # Where spend follows the pattern, its effect may hide in the spend's. It then stays
            # in, unless the outcomes rule out one of about their own size.
            is_large = min(self._losses.std() / rest.noise / 4, SIZES[-1]) <= SIZES
            if not (pattern.echoes.size and log_mean(gains[best, is_large]) > _RULED_OUT):
                return
            pattern = replace(pattern, size=max(pattern.size, float(SIZES[is_large][0])))
        self._patterns[key] = pattern, self.project(pattern.columns(times))

    def _choose_rates(self) -> None:
        channels = len(self._rates)
        # Carry-over spreads an effect out, so the same data may mean a larger one.
        sizes, factors = self._size * np.array([1, 2, 4]), np.zeros((channels, len(RATES) - 1))
        for channel in range(channels):
            rest = self._regression(channel=channel)
            options = [self._response(channel, rate) for rate in RATES]
            gains = np.array([log_mean(rest.gains(option, sizes)) for option in options])
            factors[channel] = gains[1:] - gains[0] + np.log(_RATE_PRIOR)
            (self._rates[channel],) = likeliest_rates(_rate_chances(factors[[channel]], 0.5))
            self._responses[channel] = options[np.searchsorted(RATES, self._rates[channel])]
        # Either about one channel has carry-over, or about half of them have.
        shares, each = np.array([[1 / (channels + 1)], [0.5]]), np.logaddexp.reduce(factors, axis=1)
        together = np.logaddexp(np.log1p(-shares), np.log(shares) + each).sum(1)
        self._has_carry_over = log_mean(together) >= self._scope.evidence
        self._chances = _rate_chances(factors, 0.5 if self._has_carry_over else 0.5 / channels)
        if not self._has_carry_over:
            # An imported history may hide carry-over, so its chances still widen the intervals.
            self._chances = self._chances if self._scope.is_observational else None
            self._rates[:] = 0
            self._responses = [self._response(channel, 0) for channel in range(channels)]


def _rate_chances(factors: Floats, share: float) -> Floats:
    """Return the chances of the rates, if a share of channels is expected to have carry-over."""
    logs = np.insert(factors + np.log(share), 0, np.log1p(-share), axis=1)
    return np.asarray(softmax(logs, axis=1))
