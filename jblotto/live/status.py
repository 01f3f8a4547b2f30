"""What a live learner recommends, and how sure it is."""

from typing import Any, NamedTuple

import numpy as np

from jblotto.live.history import plain
from jblotto.live.purse import Purse
from jblotto.live.state import State


class Status(NamedTuple):
    """A recommendation with its figures, which are None until the outcomes differ.

    Chances are under the posterior for `thompson`, and over the proposals for the others, who have
    no figures in the outcome's units. If the advice is withheld, it and its figures are None.

    Attributes:
        rounds: The number of rounds with an outcome.
        recommended: The allocation with the best expected outcome in the long run.
        names: The channels' names.
        confidence: The chance that the recommendation is the very best allocation.
        interval90: For each channel, a 90% interval for its spend in the best allocation.
            For `thompson`, the best allocation here is the one that no limit binds.
        expected_shortfall: What it is expected to give up in a round, against the best.
        noise: An outcome's standard deviation.
        seen: The least and the most that each channel has had.
        outside_seen: The channels whose recommendation lies outside that.
        pending: The proposal that awaits its outcome.
        effects: Those of "trend", "season" and "carry-over" that the model takes in.
        season_lengths: The seasons' lengths, in rounds.
        carry_over: The share of each channel's effect that lasts into the next round.
        controls: The controls' names.
        outlier_rounds: The numbers of the rounds that are left out as likely mistakes.
        expected: The recommendation's expected outcome, with any trend at its latest level, and
            the seasons and controls at their averages.
        current: The last round's split, scaled to the budget.
        gain: How much better the recommendation is expected to do than that split.
        gain90: A 90% interval for the gain.
        marginal_returns: How much one more unit on each channel would improve the outcome. The
            slope is averaged over a quarter of an even share on each side of the recommendation.
        withheld: Each reason why there is no advice, with its remedy.
    """

    rounds: int
    recommended: list[Any] | None
    names: list[str]
    confidence: float | None
    interval90: list[list[Any]] | None
    expected_shortfall: float | None
    noise: float | None
    seen: list[list[float]] | None
    outside_seen: list[str]
    pending: list[Any] | None
    effects: list[str]
    season_lengths: list[float]
    carry_over: list[float] | None
    controls: list[str]
    outlier_rounds: list[int]
    expected: float | None = None
    current: list[Any] | None = None
    gain: float | None = None
    gain90: list[float] | None = None
    marginal_returns: list[float] | None = None
    withheld: list[str] | None = None


def without_advice(status: Status, reasons: list[str]) -> Status:
    """Return only what a status says of the rounds themselves."""
    facts = {"rounds", "names", "seen", "pending", "controls", "outlier_rounds", "current"}
    blank: dict[str, Any] = dict.fromkeys(set(Status._fields) - facts)
    blank |= {"outside_seen": [], "effects": [], "season_lengths": [], "withheld": reasons}
    return status._replace(**blank)


def status_of(
    state: State, names: list[str], purse: Purse, splits: np.ndarray, spend: np.ndarray
) -> Status:
    """Sum up some splits in the purse's units: the recommendation, then draws of the best.

    `spend` holds the rounds' allocations. The figures that only a model can give are left empty.
    """
    recommended, draws = purse.amounts(splits[0]), splits[1:]
    seen = np.stack([spend.min(0), spend.max(0)], axis=1) if len(spend) else None
    outside = [
        name
        for at, name in enumerate(names)
        if seen is None or not seen[at, 0] <= recommended[at] <= seen[at, 1]
    ]
    ends = np.quantile(draws, [0.05, 0.95], axis=0, method="nearest").T
    return Status(
        rounds=len(state.history),
        recommended=recommended,
        names=names,
        confidence=float((draws == splits[0]).all(1).mean()),
        interval90=list(map(purse.amounts, ends)),
        expected_shortfall=None,
        noise=None,
        seen=None if seen is None else list(map(plain, seen)),
        outside_seen=outside,
        pending=state.pending and list(state.pending),
        effects=[],
        season_lengths=[],
        carry_over=None,
        controls=[],
        outlier_rounds=[],
    )
