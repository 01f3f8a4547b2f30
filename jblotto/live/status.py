"""What a live learner recommends, and how sure it is."""

from typing import NamedTuple

import numpy as np

from jblotto.errors import InputError
from jblotto.graphs.blotto import BlottoGraph
from jblotto.live.policies import Recommendation
from jblotto.live.state import State
from jblotto.responses import Response


class Status(NamedTuple):
    """Chances are under the posterior for `thompson`, and over proposals for the others."""

    rounds: int
    recommended: list[int]
    names: list[str]
    confidence: float  # The chance that the recommendation is the very best allocation.
    interval90: list[list[int]]  # Of each battlefield's troops in the best allocation.
    expected_shortfall: float | None  # A round, against the best allocation, in the user's units.
    noise: float | None  # An outcome's standard deviation.
    seen: list[list[float]] | None  # The least and the most that each battlefield has had.
    outside_seen: list[str]  # Where the recommendation lies outside that.
    pending: list[int] | None  # The proposal that awaits its outcome.


def _seen(state: State) -> np.ndarray | None:
    played = np.array([entry["allocation"] for entry in state.history])
    return np.stack([played.min(0), played.max(0)], axis=1) if len(played) else None


def status_of(
    state: State, graph: BlottoGraph, names: list[str], recommendation: Recommendation
) -> Status:
    """Sum up a recommendation."""
    best, seen, shortfall = recommendation.recommended, _seen(state), None
    if recommendation.tables is not None:
        draws, fields = np.ogrid[: len(recommendation.tables), : graph.battlefields]
        own, least = (
            recommendation.tables[draws, fields, play // graph.lot_size].sum(1)
            for play in (best, recommendation.rivals)
        )
        shortfall = float((own - least).mean())
    outside = (
        np.ones(len(best), bool) if seen is None else (best < seen[:, 0]) | (best > seen[:, 1])
    )
    return Status(
        rounds=len(state.history),
        recommended=best.tolist(),
        names=names,
        confidence=float((recommendation.rivals == best).all(1).mean()),
        interval90=np.quantile(
            recommendation.rivals, [0.05, 0.95], axis=0, method="nearest"
        ).T.tolist(),
        expected_shortfall=shortfall,
        noise=recommendation.noise,
        seen=None if seen is None else seen.tolist(),
        outside_seen=[name for name, flagged in zip(names, outside, strict=True) if flagged],
        pending=state.pending and list(state.pending),
    )


def responses_of(
    state: State, graph: BlottoGraph, names: list[str], recommendation: Recommendation
) -> list[Response]:
    """Return each battlefield's curve. Totals cannot tell levels apart, so each is relative."""
    seen = _seen(state)
    if recommendation.tables is None or recommendation.mean is None or seen is None:
        raise InputError("there are no responses to draw until two outcomes differ")
    sign, curves = -1 if state.kind == "reward" else 1, []
    for field, (least, most) in enumerate(zip(*graph.budget.lot_limits(), strict=True)):
        best, allowed = int(recommendation.recommended[field]), slice(least, most + 1)
        mean, draws = (
            sign * (table[..., field, allowed] - table[..., field, best // graph.lot_size, None])
            for table in (recommendation.mean, recommendation.tables)
        )
        margin = np.ptp(np.quantile(draws, [0.05, 0.95], axis=0), axis=0) / 2
        curves.append(
            Response(
                names[field],
                str(state.kind),
                graph.levels[allowed],
                mean,
                margin,
                tuple(seen[field]),
                best,
            )
        )
    return curves
