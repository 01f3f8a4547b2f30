"""The notes that explain a live learner's advice, which is right whether or not they are read."""

import numpy as np

from jblotto.errors import note
from jblotto.live.advice import Advice
from jblotto.live.analysis import Analysis

_MOST_WILD_NAMED = 12
_LIMITS = {
    "least": "the limit `least` binds on %s, where the model would spend less",
    "most": "the limit `most` binds on %s, where the model would spend more",
    "max_change": "the limit `max_change` binds on %s, where the model would move further",
    "reach": "the advice stays near the highest spend so far on %s, though the model guesses that "
    "more would pay; `reach='unlimited'` lifts that",
    "stuck": "a channel whose last spend was 0 cannot move under `max_change`, which holds %s at "
    "0; to let it start, use `least` and `most` instead",
    "untested": "the history has no spend on %s, so the intervals of an untested channel are wide; "
    "`live ask` gives it a trial",
}


def note_wild_rounds(analysis: Analysis, names: list[str], among: list[int] | None = None) -> None:
    """Name the rounds that are left out, or those `among` some, and say how to mend them."""
    indices = analysis.indices[analysis.order]
    is_asked = True if among is None else np.isin(indices, among)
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
        named.append(f"round {indices[at] + 1}{when} has {found}")
    if len(places) > len(named):
        named.append(f"and {len(places) - len(named)} more")
    if named:
        note(
            "left out as wild: %s. To correct a round, tell `round=%d` with the right `%s`%s. If "
            "it is right, telling it again as it stands confirms it",
            "; ".join(named),
            indices[places[0]] + 1,
            kind,
            " and `allocation`" * bool(analysis.wild_spends[places].any())
            + " and `controls`"
            * any(each[places].any() for each in analysis.wild_controls.values()),
        )


def explain(advice: Advice, names: list[str]) -> None:
    """Give every note that goes with some advice."""
    analysis, history = advice.analysis, advice.analysis.history
    if analysis.change_of_period:
        note("%s, so the rounds before that are left out", analysis.change_of_period)
    note_wild_rounds(analysis, names)
    for name in history.control_names:
        if lacking := history.control(name).count(None):
            note("%d rounds lack the control %s, so they count less", lacking, name)
    if not advice.is_within_reach:
        note("the budget cannot be spent within reach of the history, so the reach is widened")
    held = advice.held_back() if advice.analysis.model.informed else {}
    held |= {"stuck": advice.stuck, "untested": np.flatnonzero(advice.analysis.untested)}
    for cause, channels in held.items():
        if len(channels):
            note(_LIMITS[cause], ", ".join(names[at] for at in channels))
