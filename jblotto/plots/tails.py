"""The figure of the final regret's tail."""

from collections.abc import Iterable
from typing import Any, Unpack

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from jblotto.errors import note
from jblotto.plots.canvas import Canvas
from jblotto.plots.captions import title_of
from jblotto.plots.options import Options, with_options
from jblotto.plots.series import draw_mean, drawable, looks_of, named_series, with_bound

_STEPS = 1_000  # A curve keeps this many trials from its body, and as many from its tail.
_BOUND_IN_VIEW = 4  # A bound further above the largest regret would squeeze the curves.


@with_options
def regret_tail(results: xr.Dataset | Iterable[xr.Dataset], **options: Unpack[Options]) -> Figure:
    """Draw the share of trials whose final regret is at least each number.

    The legend gives each bound, unless `labels` replaces its text. A bound on the mean regret is
    drawn as a dotted line if it is near the curves. Single trials may pass it. A bound at 95% is
    a cross at the share 5%, which the curve stays below or to the left of.

    Args:
        results: One dataset from `simulate`, or up to 24. The legend says how they differ.
        labels: The legend's text for each result.
        yscale: "linear", "log" or "symlog". The default is "log".
        **options: `ax`, `title`, `xscale` and `size`, as in the other plots.

    >>> import jblotto as jb
    >>> result = jb.simulate(troops=2, battlefields=3, learner="hedge", rounds=100)
    >>> regret_tail(result).axes[0].get_yscale()
    'log'
    """
    listed, what = drawable(results)
    settings, ours = named_series(listed)
    canvas = Canvas(**options)
    names = canvas.labels_or(ours)
    (axes,) = canvas.axes
    canvas.scale(axes, canvas.xscale, canvas.yscale or "log")
    if canvas.xscale == "log" and any((result["regret"] <= 0).any() for result in listed):
        note("a log scale hides the regrets that are not positive; `xscale='symlog'` shows them")
    looks = looks_of(canvas.figure, settings)
    handles = [_draw_tail(axes, each, looks[at], at) for at, each in enumerate(listed)]
    entries = list(map(with_bound, names, listed)) if canvas.labels is None else [*names]

    farthest = _BOUND_IN_VIEW * max(float(result["regret"].max()) for result in listed)
    for result, look, name in zip(listed, looks, names, strict=True):
        colour, whose = look["color"], f" of {name}" * (len(listed) > 1)
        if 0 < result.attrs.get("bound", 0) <= farthest:
            handles.append(axes.axvline(result.attrs["bound"], color=colour, linestyle=":"))
            entries.append(f"bound on the mean{whose}")
        if 0 < result.attrs.get("bound_p95", 0) <= farthest:
            handles += axes.plot(result.attrs["bound_p95"], 0.05, "x", color=colour)
            entries.append(f"bound on the 95th percentile{whose}")
    title = canvas.title_or(title_of(f"Tail of the {what.partition(' in ')[0]}", settings))
    canvas.label(axes, title=title, x=f"final {what}", y="share of trials at or above")
    canvas.legend(handles, entries)
    return canvas.finished()


def _draw_tail(axes: Any, result: xr.Dataset, look: dict[str, Any], place: int) -> Any:
    regrets = np.sort(result["regret"].to_numpy())
    # Regrets that differ only by rounding are one step of the curve.
    is_new = np.diff(regrets, prepend=-np.inf) > 1e-9 * abs(regrets).max()
    regrets = regrets[is_new][np.cumsum(is_new) - 1]
    trials = len(regrets)
    ranks = np.append(np.linspace(1, trials, _STEPS), np.geomspace(1, trials, _STEPS))
    kept = np.unique(regrets[trials - ranks.round().astype(int)])
    shares = 1 - np.searchsorted(regrets, kept) / trials
    return draw_mean(axes, kept, shares, None, look | {"drawstyle": "steps-pre"}, place)
