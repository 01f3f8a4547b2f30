"""The notes that say where a live learner's advice should not be taken on trust."""

from collections.abc import Mapping
from heapq import nlargest
from typing import Any

import numpy as np

from jblotto.errors import note
from jblotto.files.disk import PathLike
from jblotto.live.advice import Advice
from jblotto.live.analysis import Analysis, control_columns
from jblotto.live.purse import written
from jblotto.live.response_model.search import (
    LEAST_ROUNDS,
    MAX_CHANNELS,
    MAX_ROUNDS,
    Scope,
    can_search,
    searched,
)
from jblotto.live.response_model.series import (
    season_columns,
    share_explained,
    strongest_cycles,
)
from jblotto.live.settings import EFFECTS
from jblotto.live.spacing import note_breaks
from jblotto.live.status import Status
from jblotto.settings.text import shown

_MOST_NAMED = 5
_MOST_WILD_NAMED = 12
_TOO_ENTANGLED = 0.9
_CONTROLS_TRIED = 3
_CONTROLS_EVIDENCE = 2.0
_FEW_ROUNDS = 10  # The range of so few outcomes says little about the next.
_LIMITS = {
    "least": "the limit `least` binds on %s, where the model would spend less",
    "most": "the limit `most` binds on %s, where the model would spend more",
    "max_change": "the limit `max_change` binds on %s, where the model would move further",
    "reach": "the advice stays near the highest spend so far on %s, though the model guesses that "
    "more would pay; `reach='unlimited'` lifts that",
    "stuck": "a channel whose last spend was 0 cannot move under `max_change`, which holds %s at "
    "0; to let it start, use `least` and `most` instead",
    "untested": "the history has no spend on %s, and the figures of an untested channel are "
    "guesses; `live ask` gives it a trial",
}


def note_wild_rounds(analysis: Analysis, names: list[str], among: list[int] | None = None) -> None:
    """Name the rounds that are left out, or those `among` some, and say how to mend them."""
    is_asked = True if among is None else np.isin(analysis.order, among)
    places = np.flatnonzero(analysis.is_wild & is_asked)
    kind, named = analysis.state.kind, []
    for at in places[:_MOST_WILD_NAMED]:
        entry, what = analysis.history.rounds[analysis.order[at]], []
        for channel in np.flatnonzero(analysis.wild_spends[at]):
            what.append(f"a spend of {analysis.spend[at, channel]:,.10g} on {names[channel]}")
        for name, is_wild in analysis.wild_controls.items():
            if is_wild[at]:
                what.append(f"{name} at {entry['controls'][name]:,.10g}")
        when = f" ({entry['date']:.40})" if "date" in entry else ""
        found = " and ".join(what) or f"a {kind} of {entry['outcome']:,.10g}"
        found += ", and may cover only part of a period" * bool(analysis.cut_short[at])
        named.append(f"round {analysis.order[at] + 1}{when} has {found}")
    if len(places) > len(named):
        named.append(f"and {len(places) - len(named)} more")
    if named:
        note(
            "left out as wild: %s. To correct a round, tell `round=%d` with the right `%s`%s. If "
            "it is right, telling it again as it stands confirms it",
            "; ".join(named),
            analysis.order[places[0]] + 1,
            kind,
            " and `allocation`" * bool(analysis.wild_spends[places].any())
            + " and `controls`"
            * any(each[places].any() for each in analysis.wild_controls.values()),
        )


def note_doubts(advice: Advice, status: Status) -> None:
    """Give every caution that goes with a status."""
    analysis, names, history = advice.analysis, status.names, advice.analysis.history
    note_breaks(history, str(analysis.state.kind))
    note_wild_rounds(analysis, names)
    _note_effects_left_out(analysis)
    _note_entanglement(analysis, names)
    _note_limits(advice, names)
    _note_far_figures(analysis, status)
    for name in history.control_names:
        if lacking := history.control(name).count(None):
            note(
                "%d rounds lack the control %s, so they count less; `controls` gives it",
                lacking,
                name,
            )


def _note_effects_left_out(analysis: Analysis) -> None:
    asked, series = analysis.state.settings.effects, analysis.series
    if not can_search(series):
        if asked and (asked != "auto" or len(series.losses) > 10 * LEAST_ROUNDS):
            note(
                "no trend, season or carry-over is modelled, since that takes %d to %s rounds and "
                "at most %d channels",
                LEAST_ROUNDS + series.controls.shape[1],
                f"{MAX_ROUNDS:,}",
                MAX_CHANNELS,
            )
        return
    if analysis.history.has_repeated_dates:
        note("many rounds share their dates, so no carry-over is modelled; see `sum_by_date`")
    if forgotten := analysis.forgotten(analysis.search.effects) if analysis.search else []:
        length = max(pattern.length or 0 for pattern in forgotten)
        note(
            "the discount is too short for the season of %.4g rounds, so the model leaves that "
            "out; import the history into a new state with `learner='thompson'` to take it in",
            length,
        )
    if asked not in ("auto", EFFECTS):
        found = searched(series, analysis.scope("auto")).effects.names
        if missed := [name for name in found if name not in asked]:
            note(
                "the history shows effects that this state's model leaves out (%s), so the advice "
                "may be wrong and its intervals too narrow; to take them in, set `effects='auto'` "
                "with `live set`",
                ", ".join(missed),
            )


def _note_entanglement(analysis: Analysis, names: list[str]) -> None:
    series = analysis.series
    times = series.times
    is_a_table = analysis.state.imported or any(analysis.history.days)
    if not is_a_table or len(times) < 12 or not times[-1]:
        return
    known = analysis.effects.season_lengths or series.calendar_seasons
    lengths = known or strongest_cycles(times, series.losses, 1)
    trend = np.polynomial.legendre.legvander(2 * times / times[-1] - 1, 3)[:, 1:]
    seasons = [season_columns(times, length, 0)[:, :4] for length in lengths]
    with_time = share_explained(series.spend, np.hstack([trend, *seasons]))
    with_all = share_explained(series.spend, np.hstack([trend, *seasons, series.controls]))
    for at in np.flatnonzero(np.maximum(with_time, with_all) > _TOO_ENTANGLED)[:_MOST_NAMED]:
        cause = "time" if with_time[at] > _TOO_ENTANGLED else "time and the controls"
        note(
            "the spend on %s is entangled with %s (%.0f%% of its variance), so the history can "
            "hardly tell their effects apart; vary it off its usual pattern for some rounds",
            names[at],
            cause,
            100 * max(with_time[at], with_all[at]),
        )


def _note_limits(advice: Advice, names: list[str]) -> None:
    if not advice.is_within_reach:
        note(
            "the budget of %s cannot be spent within reach of the history, so the advice rests on "
            "spends that were never tried",
            written(advice.purse.total),
        )
    held = advice.held_back() if advice.analysis.model.informed else {}
    held |= {"stuck": advice.stuck, "untested": np.flatnonzero(advice.analysis.untested)}
    for cause, channels in held.items():
        if len(channels):
            note(_LIMITS[cause], ", ".join(names[at] for at in channels))


def _note_far_figures(analysis: Analysis, status: Status) -> None:
    """Warn if the figures imply an outcome that lies far outside those seen so far."""
    if status.expected is None:
        return
    seen = analysis.sign * analysis.series.losses[~analysis.is_wild]
    margin = np.ptp(seen) * (1 + (_FEW_ROUNDS / len(seen)) ** 2)
    implied = {
        "the recommendation": status.expected,
        "the current split": status.expected + analysis.sign * (status.gain or 0),
        "the best split": status.expected - analysis.sign * (status.expected_shortfall or 0),
    }
    for split, outcome in implied.items():
        if not seen.min() - margin <= outcome <= seen.max() + margin:
            note(
                "the figures put the outcome of %s at %s, far outside the %s to %s seen so far, so "
                "they are guesses; try a split for some rounds before you rely on them",
                split,
                *map(shown, (outcome, seen.min(), seen.max())),
            )
            return


def note_unused_columns(
    analysis: Analysis, unused: Mapping[str, list[Any]], path: PathLike
) -> None:
    """Say which of a table's unused columns would change the advice, if they were controls."""
    if not unused or not can_search(analysis.series) or not analysis.model.informed:
        return
    purse = analysis.state.settings.purse
    search = analysis.search or searched(analysis.series, Scope())
    gains = {}
    for name, values in unused.items():
        column = control_columns(values)[analysis.order]
        if np.isfinite(column).mean() > 0.5 and np.nanstd(column):
            scores = np.nan_to_num(column - np.nanmean(column)) / np.nanstd(column)
            gains[name] = search.regression.gains(search.project(scores)).max()
    likely = [name for name, gain in gains.items() if gain > _CONTROLS_EVIDENCE]
    before = Advice(analysis, purse).recommended if likely else []
    for name in nlargest(_CONTROLS_TRIED, likely, key=gains.__getitem__):
        other = Analysis(analysis.state, analysis.history, {name: unused[name]})
        if not other.model.informed:
            continue
        after = Advice(other, purse)
        moved = np.abs(np.subtract(after.recommended, before)).sum() / 2
        if moved >= purse.total / 10 and after.gain_over(before)[0] > after.shortfall:
            note(
                "%s: the unused column %s would change the advice from (%s) to (%s); unless the "
                "spend itself drives it, import the table again with `controls='%s'`",
                path,
                name,
                "; ".join(map(written, before)),
                "; ".join(map(written, after.recommended)),
                name,
            )
