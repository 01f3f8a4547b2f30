"""The figure of a probe over time."""

from collections.abc import Iterable
from typing import Unpack

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from jblotto.errors import InputError, note, unknown
from jblotto.plots.canvas import Canvas
from jblotto.plots.captions import title_of
from jblotto.plots.look import style
from jblotto.plots.options import Options, with_options
from jblotto.plots.series import (
    as_list,
    draw_mean,
    looks_of,
    named_series,
    note_unseen,
    require_few,
)
from jblotto.results.datasets import settings_of
from jblotto.results.intervals import margin95

_WORDS = {
    "smallest_eigenvalue": "λ*",
    "max_leverage": "largest leverage",
    "second_moment": "second moment",
}


@with_options
def probe_curves(
    results: xr.Dataset | Iterable[xr.Dataset], probe: str, **options: Unpack[Options]
) -> Figure:
    """Draw a probe's mean over the trials against the round, with its 95% band.

    Args:
        results: One dataset from `simulate`, or several. The legend says how they differ.
        probe: The probe's name. If it returns an array, each entry gets a curve, up to 24 in all.
        labels: The legend's text for each curve.
        **options: `ax`, `title`, `xscale`, `yscale` and `size`, as in the other plots.

    >>> import jblotto as jb
    >>> result = jb.simulate(troops=2, battlefields=3, learner="flow", rounds=100, probes="entropy")
    >>> probe_curves(result, "entropy").axes[0].get_ylabel()
    'entropy (95% band)'
    """
    listed = _with_the_probe(as_list(results), probe)
    settings, ours = named_series(listed)
    curves = [
        (at, entry)
        for at, result in enumerate(listed)
        for entry in np.ndindex(result[f"{probe}_curve"].shape[1:])
    ]
    require_few(len(curves), "curves")
    ours = [f"{ours[at]} {list(entry)}" if entry else ours[at] for at, entry in curves]
    canvas = Canvas(**options)
    names = canvas.labels_or(ours)
    (axes,) = canvas.axes
    canvas.scale(axes, canvas.xscale, canvas.yscale, whole=True)
    note_unseen(axes, (result[f"{probe}_curve"] for result in listed))
    looks = looks_of(canvas.figure, settings)
    handles = []
    for place, (at, entry) in enumerate(curves):
        result, trials = listed[at], listed[at].sizes["trial"]
        mean, margin = result[f"{probe}_curve"].values[:, *entry], None
        if trials > 1:
            margin = margin95(result[f"{probe}_curve_std"].values[:, *entry], trials)
        look = looks[at] if len(curves) == len(listed) else style(place)
        handles.append(draw_mean(axes, result["round"].values, mean, margin, look, place))
    what = _WORDS.get(probe, probe)
    title = canvas.title_or(title_of(f"The {what}", settings))
    canvas.label(axes, title=title, x="round", y=f"{what} (95% band)")
    canvas.legend(handles, names)
    return canvas.finished()


def _with_the_probe(results: list[xr.Dataset], probe: str) -> list[xr.Dataset]:
    recorded = [settings_of(result).get("probes") or () for result in results]
    if not any(recorded):
        raise InputError("no result has a probe; run it again with `probes`")
    kept = [result for result, own in zip(results, recorded, strict=True) if probe in own]
    if not kept:
        raise unknown("probe", probe, {name: None for own in recorded for name in own})
    if len(kept) < len(results):
        note("the figure leaves out %d results that lack the probe", len(results) - len(kept))
    return kept
