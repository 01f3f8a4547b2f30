"""The best split of a purse under tables of losses, and the limits that narrow the choice."""

import math
from dataclasses import replace

import jax
import numpy as np

from jblotto.api.inputs import graph_of
from jblotto.errors import InputError, note
from jblotto.live.purse import Purse, exact
from jblotto.paths.shortest import best_against
from jblotto.settings.budget import Budget
from jblotto.settings.text import shown

_WIDENING = 1.25

_best_against_each = jax.jit(jax.vmap(best_against, (None, 0)))  # One graph, many tables.


def losses_at(tables: np.ndarray, lots: np.ndarray) -> np.ndarray:
    """Return each channel's loss in (..., channels, levels) tables, at any number of lots."""
    lots = np.broadcast_to(lots, tables.shape[:-1])[..., None]
    below = np.minimum(lots.astype(int), tables.shape[-1] - 2)
    low, high = (np.take_along_axis(tables, each, -1) for each in (below, below + 1))
    return np.asarray(low + (lots - below) * (high - low))[..., 0]


def best_splits(purse: Purse, tables: np.ndarray) -> np.ndarray:
    """Return the best split under each table, in the purse's units.

    With whole lots it is exact. Otherwise the limits are widened to whole lots, the best split of
    those is brought within them, and what is then over or short goes where it does most good.
    """
    lot, total = purse.in_units(purse.lot), purse.in_units(purse.total)
    least, most = map(np.array, purse.limits_in_units)
    low, high = least // lot, -(-most // lot)
    lots = int(np.clip(round(total / lot), max(1, int(low.sum())), int(high.sum())))
    levels = np.arange(lots + 1)
    # Limits are infinite losses, so that new limits need no new compilation.
    is_allowed = (low[:, None] <= levels) & (levels <= high[:, None])
    graph = graph_of(Budget(troops=lots, battlefields=len(least)))
    with jax.enable_x64():
        best = _best_against_each(graph, np.where(is_allowed, tables[..., : lots + 1], np.inf))
    splits, rows = np.clip(np.asarray(best, np.int64) * lot, least, most), np.arange(len(tables))
    while (left := total - splits.sum(1, keepdims=True)).any():
        up = np.minimum(np.minimum(lot - splits % lot, most - splits), left)
        down = np.minimum(np.minimum((splits - 1) % lot + 1, splits - least), -left)
        steps = np.where(left > 0, up, -down)
        costs = losses_at(tables, (splits + steps) / lot) - losses_at(tables, splits / lot)
        chosen = np.where(steps, costs / np.maximum(abs(steps), 1), np.inf).argmin(1)
        splits[rows, chosen] += steps[rows, chosen]
    return np.asarray(splits)


def within(purse: Purse, least: np.ndarray | float, most: np.ndarray | float) -> Purse | None:
    """Return a purse with further limits, rounded inward, or None if they leave no split."""
    lows, highs = np.maximum(purse.least, least), np.minimum(purse.most, most)
    low = purse.amounts(math.ceil(exact(each) / purse.unit) for each in lows)
    high = purse.amounts(math.floor(exact(each) / purse.unit) for each in highs)
    try:
        return replace(purse, least=tuple(low), most=tuple(high))
    except InputError:
        return None


def near_the_last(purse: Purse, last: np.ndarray, change: float) -> Purse:
    """Keep each channel within a share of its last spend, scaled to the budget if need be."""
    for scale in (1, purse.total / last.sum()):
        narrowed = within(purse, scale * last * (1 - change), scale * last * (1 + change))
        if narrowed is None:
            continue
        if scale != 1:
            note(
                "the last round spent %s, so `max_change` is measured from its split, scaled to "
                "the budget",
                shown(float(last.sum())),
            )
        return narrowed
    raise InputError(
        "max_change leaves no split of the budget within the other limits; allow a larger change"
    )


def with_trials(purse: Purse, untested: np.ndarray) -> Purse:
    """Give each untested channel half an even share, as far as the other limits allow."""
    trial = purse.lot * max(1, purse.lots // (2 * len(untested)))
    for is_tried in np.eye(len(untested))[untested]:
        purse = within(purse, np.minimum(trial * is_tried, purse.most), purse.total) or purse
    return purse


def near_the_history(
    purse: Purse, highest: np.ndarray, reach: float, *, in_whole_lots: bool
) -> tuple[Purse, bool]:
    """Keep each channel within `reach` times its highest spend, and say if the budget allows it.

    If it does not, the history is first scaled up to the budget. A channel's `least` always holds.
    No multiple of 0 would let a channel start, so one with no spend counts as having an even share.
    """

    def capped(caps: np.ndarray, step: float) -> Purse | None:
        caps = np.floor(caps / step + 1e-9) * step
        return within(purse, 0, np.maximum(caps, purse.least))

    highest = np.where(highest > 0, highest, max(purse.total / len(highest), purse.lot))
    caps, step = reach * highest, purse.lot / (1 if in_whole_lots else 10)
    narrowed = capped(caps, step) or capped(caps, float(purse.unit) if purse.is_money else step)
    is_allowed = narrowed is not None
    caps = caps * max(1, purse.total / highest.sum())
    while not narrowed:
        narrowed, caps = capped(caps, step), _WIDENING * caps + purse.lot / 4
    return narrowed, is_allowed
