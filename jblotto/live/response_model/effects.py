"""What moves the losses besides a round's own spend: a trend, seasons and carry-over."""

from dataclasses import dataclass

import numpy as np

from jblotto.live.response_model.series import Floats, season_columns, trend_columns

RATES = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95])


@dataclass(frozen=True, eq=False)
class Pattern:
    """A trend, or a season of some length in rounds.

    Its `echoes` are the parts of the channels' spends that follow it, and are among its columns.
    Without them, the prior would shrink the pattern and credit what is left to those channels.
    """

    length: float | None
    smoothness: float
    echoes: Floats
    size: float = 1.0

    def columns(self, times: Floats) -> Floats:
        """Return its columns, whose coefficients are about as large as the noise."""
        if self.length is None:
            own = trend_columns(times, self.smoothness)
        else:
            own = season_columns(times, self.length, self.smoothness)
        return self.size * (np.hstack([self.echoes, own]) if self.echoes.size else own)

    @property
    def leading(self) -> int:
        """The number of its first columns: its echoes, and its line or its first harmonic."""
        return int(self.echoes.shape[1]) + (1 if self.length is None else 2)


@dataclass(frozen=True, eq=False)
class Effects:
    """What a search took in. With no arguments, it is nothing."""

    patterns: tuple[Pattern, ...] = ()
    rate_chances: Floats | None = None  # (channels, RATES), or None if every rate is taken as 0.
    has_carry_over: bool = False  # Whether the history shows some, and does not just allow it.
    response_size: float = 1.0
    were_paused: bool = False  # Whether the periods with no round spent nothing.

    @property
    def season_lengths(self) -> list[float]:
        """The seasons' lengths, in rounds."""
        return sorted(pattern.length for pattern in self.patterns if pattern.length)

    @property
    def rates(self) -> Floats | None:
        """Each channel's likeliest rate of carry-over, if the history shows any."""
        if self.rate_chances is None or not self.has_carry_over:
            return None
        return likeliest_rates(self.rate_chances)

    @property
    def names(self) -> list[str]:
        """Those of "trend", "season" and "carry-over" that it holds."""
        held = {
            "trend": len(self.patterns) > len(self.season_lengths),
            "season": bool(self.season_lengths),
            "carry-over": self.has_carry_over,
        }
        return [name for name, is_held in held.items() if is_held]


def likeliest_rates(chances: Floats) -> Floats:
    """Return 0 where that is likelier than not, and elsewhere the likeliest of the other rates."""
    return np.where(chances[:, 0] > 0.5, 0, RATES[1 + chances[:, 1:].argmax(1)])
