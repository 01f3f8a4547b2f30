"""The figure of a live learner: what it believes each battlefield does with more troops."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from jblotto.errors import InputError
from jblotto.plots.canvas import grouped_ticks, legend_below, literal, panels, style
from jblotto.responses import Response

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_PANELS = 48


def response_curves(responses: Sequence[Response]) -> "Figure":
    """Draw what a live learner believes each battlefield does with more troops.

    Args:
        responses: What `Live.responses` returns. Each of up to 48 battlefields gets a panel.

    Returns:
        A Matplotlib figure.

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
