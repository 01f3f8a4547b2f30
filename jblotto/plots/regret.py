"""The figure of regret over time."""

from collections.abc import Iterable
from functools import partial
from typing import Any, Unpack

import numpy as np
import xarray as xr
from matplotlib import rcParams
from matplotlib.figure import Figure

from jblotto.plots.canvas import Canvas
from jblotto.plots.captions import title_of
from jblotto.plots.options import Options, with_options
from jblotto.plots.series import (
    MOST_MARKED,
    draw_mean,
    drawable,
    looks_of,
    named_series,
    note_unseen,
    of_each_player,
    with_bound,
)
from jblotto.results.intervals import margin95

_BOUND_IN_VIEW = 1.3  # A bound further above the regret would flatten the curves.
_MOST_NAMED_BOUNDS = 3
_MOST_NAMED_QUANTILES = 5
_CURVES = ("regret_curve", "regret_quantile_curve")
_BOUND = {"linestyle": ":", "markerfacecolor": "none"}


@with_options
def regret_curves(
    results: xr.Dataset | Iterable[xr.Dataset],
    *,
    by_player: bool = False,
    **options: Unpack[Options],
) -> Figure:
    """Draw mean regret against the round, with its 95% band and any quantiles.

    The legend gives each bound, unless `labels` replaces its text. A bound on the regret that is
    near the curves is drawn too, as a hollow marker at the horizon. One on the pseudo-regret does
    not limit the curve, and is never drawn.

    Args:
        results: One dataset from `simulate`, or up to 24. The legend says how they differ.
        by_player: Whether to draw a curve for each player who learns, opponents included.
        labels: The legend's text for each result.
        **options: `ax`, `title`, `xscale`, `yscale` and `size`, as in the other plots.

    >>> import jblotto as jb
    >>> game = {"troops": 2, "battlefields": 3, "learner": "hedge", "rounds": 100}
    >>> results = [jb.simulate(**game, eta=eta) for eta in (0.01, 0.1)]
    >>> [text.get_text() for text in regret_curves(results).legends[0].texts]
    ['eta = 0.01', 'eta = 0.1']
    """
    listed, what = drawable(of_each_player(results) if by_player else results)
    settings, ours = named_series(listed)
    canvas = Canvas(**options)
    names = canvas.labels_or(ours)
    (axes,) = canvas.axes
    canvas.scale(axes, canvas.xscale, canvas.yscale, whole=True)
    note_unseen(axes, (result["regret_curve"] for result in listed))
    looks = looks_of(canvas.figure, settings)
    handles = [_draw_curve(axes, each, looks[at], at) for at, each in enumerate(listed)]

    entries = list(map(with_bound, names, listed)) if canvas.labels is None else names
    bands: dict[str, Any] = {}
    for result, look in zip(listed, looks, strict=True):
        bands |= _draw_quantiles(axes, result, look, is_alone=len(listed) == 1)
    handles, entries = [*handles, *bands.values()], [*entries, *bands]
    top = max(float(result[name].max()) for result in listed for name in _CURVES if name in result)
    near = [
        at
        for at, result in enumerate(listed)
        if 0 < result.attrs.get("bound", 0) <= _BOUND_IN_VIEW * top
    ]
    marks = [_draw_bound(axes, listed[at], looks[at]) for at in near]
    if len(listed) > 1 and len(near) <= _MOST_NAMED_BOUNDS:
        handles += marks
        entries += [f"bound of {names[at]}" for at in near]
    elif near:
        key = {"color": rcParams["text.color"], "marker": "o"} if len(near) > 1 else {}
        handles += axes.plot([], [], **looks[0] | _BOUND | key)
        entries.append("bound at the horizon")
    if axes.get_xscale() == "linear" and min(each.sizes["round"] for each in listed) > MOST_MARKED:
        axes.set_xlim(left=0, auto=None)
    title = canvas.title_or(title_of(what.partition(" in ")[0].capitalize(), settings))
    canvas.label(axes, title=title, x="round", y=what if bands else f"{what} (95% band)")
    canvas.legend(handles, entries)
    return canvas.finished()


def _from_the_start(axes: Any, result: xr.Dataset, values: Any) -> np.ndarray:
    # A regret starts from 0, which a mean loss does not, and which a log scale cannot show.
    has_origin = "best_loss" in result and "log" not in (axes.get_xscale(), axes.get_yscale())
    return np.append([0] * has_origin, values)


def _draw_curve(axes: Any, result: xr.Dataset, look: dict[str, Any], place: int) -> Any:
    from_start, trials = partial(_from_the_start, axes, result), result.sizes["trial"]
    margin = from_start(margin95(result["regret_curve_std"], trials)) if trials > 1 else None
    return draw_mean(
        axes, from_start(result["round"]), from_start(result["regret_curve"]), margin, look, place
    )


def _draw_quantiles(
    axes: Any, result: xr.Dataset, look: dict[str, Any], *, is_alone: bool
) -> dict[str, Any]:
    """Shade from each quantile to the next, paler away from the median. Return a legend's key."""
    if "regret_quantile_curve" not in result:
        return {}
    from_start = partial(_from_the_start, axes, result)
    ordered = result["regret_quantile_curve"].sortby("quantile")
    rounds, curves = from_start(result["round"]), list(map(from_start, ordered.values))
    shares, thin = ordered["quantile"].values, {"color": look["color"], "linewidth": 0.6}
    axes.plot(rounds, np.transpose(curves), **thin)
    for at in range(len(shares) - 1):
        alpha = 0.2 - 0.28 * abs(shares[at : at + 2].mean() - 0.5)
        axes.fill_between(
            rounds, *curves[at : at + 2], color=look["color"], alpha=alpha, linewidth=0
        )
    texts = [f"{100 * share:g}%" for share in shares]
    listed = (
        ", ".join(texts) if len(texts) <= _MOST_NAMED_QUANTILES else f"{texts[0]} to {texts[-1]}"
    )
    (key,) = axes.plot([], [], **thin | ({} if is_alone else {"color": rcParams["text.color"]}))
    return {f"quantile{'s' * (len(texts) > 1)} {listed}": key}


def _draw_bound(axes: Any, result: xr.Dataset, look: dict[str, Any]) -> Any:
    start = 0.85 if axes.get_xscale() == "linear" else 0.55
    rounds = float(result["round"][-1]) * np.array([start, 1])
    (line,) = axes.plot(rounds, [result.attrs["bound"]] * 2, markevery=[1], **look | _BOUND)
    return line
