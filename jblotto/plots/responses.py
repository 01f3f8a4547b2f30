"""The figures of a live learner: each channel's response, and the fit to the history."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
from matplotlib import rcParams
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from jblotto.errors import InputError, note
from jblotto.plots.canvas import Canvas
from jblotto.plots.look import BAND, style
from jblotto.plots.options import Options, with_options
from jblotto.results.responses import Fit, Response

MAX_PANELS = 48
_FIT_TITLE = "The fit to the history"


@with_options
def response_curves(
    responses: Sequence[Response], *, fit: Fit | None = None, **options: Unpack[Options]
) -> Figure:
    """Draw how a live learner believes the outcome changes, as one channel leaves the advice.

    Args:
        responses: What `Live.responses` returns. Each of up to 48 channels gets a panel.
        fit: What `Live.fit` returns, to draw in a further panel.
        ax: Matplotlib axes to draw in, one for each panel, or one for all the channels together.
        labels: The channels' names.
        yscale: "linear" or "symlog", since the changes have both signs.
        **options: `title`, `xscale` and `size`, as in the other plots.

    >>> import jblotto as jb
    >>> live = jb.Live(troops=4, names=["search", "social"])
    >>> live.tell(reward=5, allocation=[1, 3])
    >>> live.tell(reward=8, allocation=[3, 1])
    >>> response_curves(live.responses()).axes[0].get_title()
    'search'
    """
    if len(responses) > MAX_PANELS:
        raise InputError(
            f"{len(responses)} battlefields are too many for one figure, which takes {MAX_PANELS}"
        )
    is_together = hasattr(options.get("ax"), "plot")
    panels = 1 if is_together else len(responses)
    canvas = Canvas(panels, footer=fit is not None, sharey=True, **options)
    names, yscale = canvas.labels_or([each.name for each in responses]), canvas.yscale
    if yscale == "log":
        note("the changes have both signs, so they are drawn on a symlog scale")
        yscale = "symlog"
    keys: dict[str, Any] = {}
    for at, (response, name) in enumerate(zip(responses, names, strict=True)):
        axes = canvas.axes[0 if is_together else at]
        canvas.scale(axes, canvas.xscale, yscale, whole=not np.any(np.mod(response.troops, 1)))
        if is_together:
            keys[name] = _draw_response(axes, response, style(at, marker=""))["estimate"]
            axes.plot(response.recommended, 0, **style(at))
        else:
            keys = _draw_response(axes, response, style(0, marker="")) | _draw_marks(axes, response)
        change = f"change in {response.kind}" * canvas.is_leftmost(axes)
        canvas.label(axes, title="" if is_together else name, x="spend", y=change)
    if fit is not None:
        keys |= _draw_fit(canvas, fit, _FIT_TITLE)
    canvas.headline()
    canvas.legend(list(keys.values()), list(keys))
    return canvas.finished()


def _draw_response(axes: Any, response: Response, look: dict[str, Any]) -> dict[str, Any]:
    (line,) = axes.plot(response.troops, response.mean, **look)
    ends = response.mean - response.margin, response.mean + response.margin
    band = axes.fill_between(response.troops, *ends, color=look["color"], **BAND)
    return {"estimate": line, "90% band": band}


def _draw_marks(axes: Any, response: Response) -> dict[str, Any]:
    seen = np.clip(response.seen, response.troops[0], response.troops[-1])
    return {
        "spend seen so far": axes.axvspan(
            *seen, color=rcParams["text.color"], alpha=0.1, linewidth=0, zorder=0
        ),
        "recommended": axes.axvline(response.recommended, **style(1, marker="")),
    }


def _draw_fit(
    canvas: Canvas, fit: Fit, title: str, xscale: str | None = None, yscale: str | None = None
) -> dict[str, Any]:
    axes = canvas.axes[-1]
    keys, kept, is_dated = {}, ~fit.wild, fit.when.dtype.kind == "M"
    if is_dated and xscale not in (None, "linear"):
        raise InputError("xscale is for numbers, and this history has dates")
    dots = {"color": rcParams["text.color"], "linestyle": "none", "marker": "o", "markersize": 2.5}
    (keys["outcome"],) = axes.plot(fit.when[kept], fit.outcomes[kept], **dots)
    (keys["fit"],) = axes.plot(fit.when, fit.fitted, **style(2, 0, marker="", linewidth=1))
    # A wild outcome would flatten the rest, so only its place is marked.
    for when in fit.when[fit.wild]:
        keys["wild round, left out"] = axes.axvline(when, **style(3, marker="", linestyle=":"))
    canvas.scale(axes, xscale, yscale, whole=not is_dated)
    canvas.label(axes, title=title, x="date" if is_dated else "round", y=fit.kind)
    if is_dated:
        most = max(5, int(1.3 * axes.bbox.width / axes.figure.dpi))
        axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=2, maxticks=most))
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    return keys


@with_options
def history_fit(fit: Fit, **options: Unpack[Options]) -> Figure:
    """Draw a live history's outcomes, with the model's fit to them.

    Args:
        fit: What `Live.fit` returns.
        labels: The legend's text for the outcomes and for the fit.
        xscale: "linear", "log" or "symlog", if the rounds have no dates.
        **options: `ax`, `title`, `yscale` and `size`, as in the other plots.

    >>> import jblotto as jb
    >>> live = jb.Live(troops=4, names=["search", "social"])
    >>> live.tell(reward=5, allocation=[1, 3])
    >>> live.tell(reward=8, allocation=[3, 1])
    >>> history_fit(live.fit()).axes[0].get_title()
    'The fit to the history'
    """
    canvas = Canvas(**options)
    names = canvas.labels_or(["outcome", "fit"])
    keys = _draw_fit(canvas, fit, canvas.title_or(_FIT_TITLE), canvas.xscale, canvas.yscale)
    canvas.legend(list(keys.values()), [*names, *list(keys)[2:]])
    return canvas.finished()
