"""The figure of a live learner: what it believes each battlefield does with more troops."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jblotto.errors import InputError
from jblotto.plots.canvas import grouped_ticks, legend_below, literal, panels, style

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_PANELS = 48


class Response(NamedTuple):
    """One battlefield's estimated outcome by troops, less that at the recommendation."""

    name: str
    kind: str  # "loss" or "reward".
    troops: np.ndarray
    mean: np.ndarray
    margin: np.ndarray  # Half of the 90% band.
    seen: tuple[float, float]  # The least and the most troops played so far.
    recommended: int


def response_curves(responses: Sequence[Response]) -> "Figure":
    """Draw the curves that `Live.responses` returns, with a panel for each battlefield."""
    if len(responses) > MAX_PANELS:
        raise InputError(
            f"{len(responses)} battlefields are too many for one figure, which takes {MAX_PANELS}"
        )
    figure, grid = panels(len(responses), size=(3.4, 2.7), sharey=True)
    keys: dict[str, Any] = {}
    for axes, response in zip(grid, responses, strict=True):
        look = style(0, marker="")
        keys["spend seen so far"] = axes.axvspan(*response.seen, color="0.9", zorder=0)
        (keys["estimate"],) = axes.plot(response.troops, response.mean, **look)
        band = response.mean - response.margin, response.mean + response.margin
        keys["90% band"] = axes.fill_between(
            response.troops, *band, color=look["color"], alpha=0.25, linewidth=0
        )
        keys["recommended"] = axes.axvline(response.recommended, **style(1, marker=""))
        axes.set(title=literal(response.name, 30), xlabel="troops")
        grouped_ticks(axes.xaxis, axes.yaxis)
    figure.supylabel(f"{responses[0].kind} v. the recommendation", fontsize=10)
    legend_below(figure, list(keys.values()), list(keys))
    return figure
