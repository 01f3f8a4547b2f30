"""Rounds that are so far from the others that they are probably mistakes."""

import numpy as np

from jblotto.live.response_model.search import Scope, Search, can_search, searched
from jblotto.live.response_model.series import Floats, Mask, Series

_MOST_WILD = 0.1  # If a larger share of the rounds looks wild, then that is how the outcomes are.
_PASSES = 4
_TYPO = 7  # A slipped decimal point makes an outcome at least this many times any other.
_SLIP = 5  # The same for a control, whose values may differ more.
_SURPRISE = 6.0  # Standard deviations.
_FOLLOWING = 2.5  # The standard deviations by which each of several outcomes must move.
_DROP = 2.0  # A multiple of the step between rounds' errors that only 1 in 20 exceeds.
_LEAST_SPARE = 5  # Rounds beyond the number of coefficients.
_DEVIATIONS_A_MAD = 1.4826


def _most_wild(rounds: int) -> int:
    return max(1 + (rounds >= 10), int(_MOST_WILD * rounds / 2))


def wild_spends(spend: Floats, budget: float) -> Mask:
    """Mark the few spends that dwarf the rest of their channel's.

    That takes three times the budget as well, or else ten times the rest where those are many.
    """
    wild = np.zeros(spend.shape, bool)
    for channel, column in enumerate(spend.T):
        falling = np.append(np.sort(column)[::-1], 0)
        few = np.arange(min(_most_wild(len(column)), len(column)))
        rest, others = falling[few + 1], np.count_nonzero(column) - 1 - few
        is_far = falling[few] > 3 * np.maximum(budget, rest)
        is_far |= (others >= 12) & (falling[few] > 10 * rest) & (falling[few] > budget / 4)
        if is_far.any():
            wild[:, channel] = column >= falling[few[is_far][-1]]
    return wild


def _misfits(spend: Floats, losses: Floats, counted: Mask) -> tuple[Floats, Floats]:
    """Return each round's error under simple curves that fit some rounds, and its leverage."""
    shares = spend / np.maximum(spend.max(0), 1e-300)
    columns = np.hstack([np.ones((len(spend), 1)), shares, np.sqrt(shares)])
    inverse = np.linalg.inv(columns[counted].T @ columns[counted] + 1e-6 * np.eye(columns.shape[1]))
    centred = losses - np.median(losses[counted])
    errors = centred - columns @ inverse @ (columns[counted].T @ centred[counted])
    return errors, (columns @ inverse * columns).sum(1)


def bursts(spend: Floats, losses: Floats, far: Mask) -> Mask:
    """Mark the rounds whose far spend is real, since it recurs and the outcome moves with it.

    A mistyped spend leaves its outcome among those that the other channels explain. A row of
    subtotals is no burst either: all its figures grow together.
    """
    real, usual = np.zeros(len(spend), bool), np.asarray(~far.any(1))
    if not usual.any():
        return real
    typical_spend, typical_size = np.median(spend[usual], axis=0), np.median(abs(losses[usual]))
    is_subtotal = (spend >= 2 * typical_spend).all(1)
    is_subtotal &= 2 * abs(losses) * typical_spend.sum() > typical_size * spend.sum(1)
    for channel in np.flatnonzero(far.sum(0) > 1):
        others = ~far[far[:, channel]].any(0)
        errors = _misfits(spend[:, others], losses, usual)[0]
        noise = _DEVIATIONS_A_MAD * np.median(abs(errors[usual]))
        typical = np.median(errors[far[:, channel]])
        moves = errors * np.sign(typical)
        follows = far[:, channel] & (moves > _FOLLOWING * noise) & (moves < _SLIP * abs(typical))
        real |= follows & (follows.sum() > 1)
    return np.asarray(real & ~is_subtotal)


def cut_short(series: Series) -> Mask:
    """Mark the rounds that an export seems to have cut to part of their period.

    Such a round spent less than usual, and its outcome drops towards 0 by far more than that
    explains. The search cannot judge it, since a trend or carry-over would take up the drop.
    """
    losses, totals, counted = series.losses, series.spend.sum(1), series.weights > 0
    suspects, marked = isolated(losses, 0.5), np.zeros(len(losses), bool)
    suspects[:1] = suspects[-1:] = True
    rest = counted & ~suspects
    causes = np.hstack([series.spend, series.controls - series.controls.min(0, initial=0)])
    if (spare := rest.sum() - 2 * causes.shape[1] - 1) < _LEAST_SPARE:
        return marked
    errors, leverage = _misfits(causes, losses * np.sign(np.median(losses)), rest)
    step = np.quantile(abs(np.diff(errors[rest])), 0.95) * np.sqrt(rest.sum() / spare)
    for at in np.flatnonzero(suspects & counted & (totals < np.median(totals))):
        near = errors[counted][np.argsort(abs(np.flatnonzero(counted) - at), kind="stable")[1:8]]
        # A neighbour that is low too shows a ramp, as when a stock builds up from nothing.
        ramp, drop = np.median(near) - near[0], min(near[0], np.median(near)) - errors[at]
        least = max(_DROP * step * np.sqrt(1 + leverage[at]), abs(losses[at]) / 10, 3 * ramp)
        marked[at] = drop > least
    return marked


def isolated(losses: Floats, gap: float) -> Mask:
    """Mark the few losses that lie outside the others by `gap` times the others' range."""
    marked = np.zeros(len(losses), bool)
    if len(losses) < 4:
        return marked
    order = np.argsort(abs(losses - np.median(losses)))
    rising = losses[order]
    low, high = np.minimum.accumulate(rising)[:-1], np.maximum.accumulate(rising)[:-1]
    outside = np.maximum(rising[1:] - high, low - rising[1:])
    is_far = (outside > gap * (high - low)) & (high - low > 1e-9 * abs(high))
    is_far[: -_most_wild(len(losses))] = False
    if is_far.any():
        marked[order[1 + is_far.argmax() :]] = True
    return marked


def dwarfing(losses: Floats, factor: float) -> Mask:
    """Mark the few isolated losses that are also `factor` times the size of any other."""
    far = isolated(losses, factor)
    return np.asarray(far & (abs(losses) > factor * abs(losses[~far]).max(initial=0)))


def wild_controls(values: Floats) -> Mask:
    """Mark the few values of a control that look like slips of the decimal point. NaN is a gap.

    A control that is mostly 0 marks events, whose sizes may well differ that much.
    """
    wild, is_known = np.zeros(len(values), bool), ~np.isnan(values)
    known = values[is_known]
    far = isolated(known, 3)
    rest = abs(known[~far])
    if np.count_nonzero(rest) >= max(8, len(rest) / 2):
        sizes = abs(known)
        is_slipped = (sizes > _SLIP * rest.max()) | ((sizes > 0) & (sizes < rest.min() / _SLIP))
        wild[is_known] = far & is_slipped
    return wild


def no_discoveries(spend: Floats, losses: Floats) -> Mask:
    """Mark the outcomes that may be wild, among rounds in which a learner explored.

    An outcome far from the rest may be a discovery, if its round tried a spend beyond theirs.
    """
    far = isolated(losses, 1)
    if not far.any():
        return far
    is_new = ((spend < spend[~far].min(0)) | (spend > spend[~far].max(0))).any(1)
    return np.asarray((far & ~is_new) | dwarfing(losses, _TYPO))


def examined(series: Series, suspects: Mask, scope: Scope) -> tuple[Series, Search | None]:
    """Return a series in which the wild among some suspects have no weight, and its search."""
    rounds = len(series.losses)
    if not can_search(series) or not (scope.allowed or suspects.any()):
        # No model can judge the suspects, so only those far from all the others are wild.
        is_apart = isolated(series.losses, 3) & (rounds >= (6 if scope.is_observational else 10))
        is_far = suspects & (is_apart | dwarfing(series.losses, _TYPO))
        return series._replace(weights=series.weights * ~is_far), None
    search = searched(series, scope)
    for _ in range(_PASSES):
        is_wild = _surprising(search, series.losses, series.weights > 0, suspects)
        fewer = series._replace(weights=series.weights * ~is_wild)
        if not is_wild.any() or (fewer.weights == 0).sum() > max(2, _MOST_WILD * rounds):
            break
        series, search = fewer, searched(fewer, scope)
    return series, search


def _surprising(search: Search, losses: Floats, counted: Mask, suspects: Mask) -> Mask:
    """Mark the suspects that the others predict worst, if that is both sure and large."""
    errors, scores = search.regression.surprises()
    scores = abs(scores - np.median(scores[counted])) * counted
    least = (_SURPRISE + 30 / counted.sum()) * _DEVIATIONS_A_MAD * np.median(scores[counted])
    spread = _DEVIATIONS_A_MAD * np.median(abs(losses[counted] - np.median(losses[counted])))
    is_large = (abs(errors) * search.unit > spread) & (spread > 0)
    scores = scores * (suspects & is_large)
    # The wildest make others look wild too, so those wait for a fit without them.
    return np.asarray(scores > max(least, scores.max() / 3))
