"""The one rule for a history that is known to break the model, and that cannot be repaired.

An import that would bring such a fault is refused. A state that has one all the same keeps and
takes its rounds, but withholds its advice.
"""

from collections.abc import Iterator
from heapq import nlargest
from typing import NamedTuple

import numpy as np

from jblotto.errors import InputError
from jblotto.files.disk import PathLike
from jblotto.live.advice import Advice
from jblotto.live.analysis import Analysis, control_columns
from jblotto.live.history import repeated
from jblotto.live.purse import written
from jblotto.live.response_model import search
from jblotto.live.settings import EFFECTS, Imported
from jblotto.live.status import Status
from jblotto.settings.text import shown

_COLUMNS_TRIED, _COLUMNS_EVIDENCE = 3, 2.0
_FADED = 1e-3  # A round with less weight than this is forgotten.
_FEW_ROUNDS = 10  # The range of so few outcomes says little about the next.


class Fault(NamedTuple):
    """What is amiss, with its remedy for a state and any other remedy for an import."""

    cause: str
    remedy: str
    for_a_table: str | None = None


def refuse_new_faults(before: Analysis, after: Analysis, path: PathLike, how: Imported) -> None:
    """Refuse an import that brings a fault which the user can mend in the table or its options."""
    if after.change_of_period and not before.change_of_period:
        raise InputError(
            f"with {path}, {after.change_of_period}, so the rounds cannot be compared; add the "
            "shorter periods up to the longer ones, or keep only one kind"
        )
    known = {fault.cause for fault in _in_the_dates(before)}
    for fault in [*_in_the_dates(after)] or _in_unused_columns(after, how):
        if fault.cause not in known:
            raise InputError(f"with {path}, {fault.cause}; {fault.for_a_table or fault.remedy}")


def faults_of(analysis: Analysis) -> list[str]:
    """Return each reason why a history can give no advice, with its remedy."""
    faults = [*_in_the_dates(analysis)] or [*_in_the_model(analysis)]
    faults = faults or [*_in_unused_columns(analysis, Imported())]
    return [f"{fault.cause}; {fault.remedy}" for fault in faults]


def _in_the_dates(analysis: Analysis) -> Iterator[Fault]:
    history, spacing, state = analysis.history, analysis.spacing, analysis.state
    # A round that spends just the budget is whole, whatever else has its date.
    is_part = ~np.isclose(history.spend.sum(1), state.settings.purse.total)
    if state.imported and sum(is_part[at].all() for at in repeated(history.dates)) > 1:
        remedy = "import their table again with `sum_by_date`"
        yield Fault("some rounds share their dates, as the regions of one would", remedy)
    if not spacing:
        return
    for at in spacing.mistyped():
        index, outcome = analysis.indices[spacing.rounds[at]], history.outcomes[spacing.rounds[at]]
        told = f"`round={index + 1}` `{state.kind}={outcome:.15g}`"
        yield Fault(
            f"the date {spacing.date(at)} is far from all the others",
            f"tell {told} with the right `date`, or if it is right, tell the round after it",
            "correct it, or if it is right, import it together with the round after it",
        )
    if spacing.is_uneven:
        yield Fault(
            "the periods differ in length, and their figures with them",
            "tell further rounds of one length, until the others are few",
            "add the rows up to periods of one length",
        )


def _in_the_model(analysis: Analysis) -> Iterator[Fault]:
    asked, series = analysis.state.settings.effects, analysis.series
    # Where spend follows a trend, it takes twice the rounds to tell their effects apart.
    is_confounded = any(not p.length and p.echoes.size for p in analysis.effects.patterns)
    needed = search.LEAST_ROUNDS * (1 + is_confounded) + series.controls.shape[1]
    if analysis.state.imported and asked:
        if (lacking := needed - int((series.weights > 0).sum())) > 0:
            yield Fault(
                "the history is too short to tell a trend from the effect of the spend",
                f"import or tell at least {lacking} more round{'s' * (lacking > 1)}",
            )
        elif not search.can_search(series):
            yield Fault(
                f"effects cannot be sought in more than {search.MAX_ROUNDS:,} rounds or "
                f"{search.MAX_CHANNELS} channels",
                "if you know that there are none, use `live set` with `effects='none'`",
            )
    discount = analysis.state.settings.run.learner.options.get("discount", 1)
    if any(discount**length < _FADED for length in analysis.effects.season_lengths):
        yield Fault(
            "the history has a season, which the discount forgets before it comes round",
            "use `live set` with `learner='thompson'`",
        )
    if asked not in ("auto", EFFECTS) and search.can_search(series):
        found = search.searched(series, analysis.scope("auto")).effects.names
        if missed := [name for name in found if name not in asked]:
            yield Fault(
                f"the history shows effects that the model leaves out ({', '.join(missed)})",
                "use `live set` with `effects='auto'`",
            )


def _in_unused_columns(analysis: Analysis, how: Imported) -> Iterator[Fault]:
    """Find the columns of imported tables that would change the advice, if they were controls."""
    history = analysis.history
    if not (history.unused_names and search.can_search(analysis.series)):
        return
    fit = analysis.search or search.searched(analysis.series, search.Scope())
    gains = {}
    for name in history.unused_names:
        column = control_columns(history.control(name))[analysis.order]
        if column.size and np.isfinite(column).mean() > 0.25 and np.nanstd(column):
            scores = np.nan_to_num(column - np.nanmean(column)) / np.nanstd(column)
            gains[name] = fit.regression.gains(fit.project(scores)).max()
    likely = [name for name, gain in gains.items() if gain > _COLUMNS_EVIDENCE]
    for name in nlargest(_COLUMNS_TRIED, likely, key=gains.__getitem__):
        other = Analysis(analysis.state, analysis.recorded, with_control=name)
        if change := _change_of_advice(analysis, other):
            controls, ignore = (",".join([*(n or ()), name]) for n in (how.controls, how.ignore))
            remedy = (
                f"import the table with `controls='{controls}'` or, if the spend itself drives "
                f"that column, with `ignore='{ignore}'`"
            )
            yield Fault(f"the unused column {name} would change {change}", remedy)


def _change_of_advice(analysis: Analysis, other: Analysis) -> str | None:
    """Describe how another model's advice differs, if that is by more than its doubt."""
    if not (analysis.model.informed and other.model.informed):
        return None
    purse = analysis.state.settings.purse
    before, after = Advice(analysis, purse), Advice(other, purse)
    moved = np.abs(np.subtract(after.recommended, before.recommended)).sum() / 2
    if moved >= purse.total / 10 and after.gain_over(before.recommended)[0] > after.shortfall:
        splits = ("; ".join(map(written, each.recommended)) for each in (before, after))
        return "the advice from ({}) to ({})".format(*splits)
    if before.current is None:
        return None
    claimed, (low, high) = before.gain_over(before.current)
    gain = after.gain_over(before.current)[0] - after.gain_over(before.recommended)[0]
    return None if low <= gain <= high else f"the gain from {shown(claimed)} to {shown(gain)}"


def far_figures(analysis: Analysis, status: Status) -> list[str]:
    """Return a reason to withhold a status whose figures lie far outside the outcomes so far."""
    if status.expected is None:
        return []
    seen = analysis.sign * analysis.series.losses[~analysis.is_wild]
    margin = np.ptp(seen) * (1 + (_FEW_ROUNDS / len(seen)) ** 2)
    changes = np.array([0, status.gain or 0, -(status.expected_shortfall or 0)])
    outcome = max(status.expected + analysis.sign * changes, key=lambda x: abs(x - seen.mean()))
    if seen.min() - margin <= outcome <= seen.max() + margin:
        return []
    usual = float(f"{np.median(analysis.trusted_spend.sum(1)):.3g}")
    is_larger = 0 < 2 * usual < sum(status.recommended or ())
    return [
        f"the figures imply an outcome of {shown(outcome)}, far outside the {shown(seen.min())} to "
        f"{shown(seen.max())} seen so far; play some rounds of this budget"
        + f", or give `budget={usual:.15g}`"
        * is_larger
    ]
