"""Where a plot is drawn: on a figure of its own, or in the user's axes."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, Unpack, cast

import numpy as np
from matplotlib import colors, rcParams

from jblotto.errors import InputError, note
from jblotto.plots import layout, lettering, ticks
from jblotto.plots.figure import Figure
from jblotto.plots.look import dress, users_or
from jblotto.plots.options import Options, inches, labels_in, panels_in, require_scales

_LEAST_CELL = 1  # Inches each way, for a panel with its labels.


class Canvas:
    """The panels of one plot. Its text is placed last, when the room for it is known.

    Args:
        count: The number of panels, which fill rows of at most `columns`.
        columns: The most panels in a row. A narrow figure has fewer.
        panel: The usual width and height of one of several panels, in inches.
        footer: Whether a further panel spans the bottom.
        sharey: As in Matplotlib.
        **options: The user's keywords.
    """

    def __init__(
        self,
        count: int = 1,
        *,
        columns: int = 3,
        panel: tuple[float, float] = (3.2, 2.4),
        footer: bool = False,
        sharey: bool | str = False,
        **options: Unpack[Options],
    ) -> None:
        ax, size = options.get("ax"), options.get("size")
        self.labels, self._title = labels_in(options.get("labels")), options.get("title")
        self.xscale, self.yscale = options.get("xscale"), options.get("yscale")
        self._is_ours = ax is None
        self._symlog_axes: list[Any] = []
        self._whole_axes: list[Any] = []
        self._texts: layout.Texts = {}
        self._legend: Any = None
        self._panel_height = 0.0  # The inches that a panel keeps, while the figure may grow.
        if ax is None:
            self._new_figure(size, count, columns, panel, footer, sharey)
            return
        self.axes = panels_in(ax)
        if len(self.axes) != count + footer or not all(hasattr(each, "plot") for each in self.axes):
            raise InputError(f"ax must hold {count + footer} Matplotlib axes, one for each panel")
        if size is not None:
            raise InputError("size is for a new figure, and cannot go with `ax`")
        self.figure: Any = self.axes[0].get_figure(root=True)

    def _new_figure(
        self, size: Any, count: int, columns: int, panel: Any, footer: bool, sharey: Any
    ) -> None:
        panel_width, panel_height = panel
        sides = users_or("figure.figsize", []) if size is None else inches(size)
        if len(sides) == 2:
            columns = max(1, min(columns, int(sides[0] / _LEAST_CELL)))
            rows = math.ceil(count / columns) + footer
            if size is None and rows > 1 and rows * _LEAST_CELL > sides[1]:
                note("the figure is taller than Matplotlib's settings say, to hold all its panels")
                sides = sides[:1]
        if len(sides) == 1:  # A narrow figure takes fewer columns, since it can grow taller.
            columns = max(1, min(columns, int(sides[0] / (0.5 * panel_width))))
        rows = math.ceil(count / columns)
        columns = math.ceil(count / rows)
        width = sides[0] if sides else max(rcParams["figure.figsize"][0], panel_width * columns)
        if len(sides) < 2:
            among_several = min(0.7 * panel_height, 0.4 * width / columns + 0.2)
            self._panel_height = 0.45 * width if count + footer == 1 else among_several
        height = sides[1] if len(sides) == 2 else 0.6 + (rows + footer) * (self._panel_height + 0.4)
        self.figure = Figure(figsize=(width, height), layout="constrained")
        cells = self.figure.subplots(rows + footer, columns, squeeze=False, sharey=sharey).ravel()
        for spare in cells[count:]:
            spare.remove()
        self.axes = list(cells[:count])
        if footer:
            self.axes.append(self.figure.add_subplot(cells[0].get_gridspec()[-1, :]))
        for axes in self.axes:
            dress(axes)

    def labels_or(self, ours: Sequence[str]) -> list[str]:
        """Return the user's labels if there are any, of which there must be as many as ours."""
        given = list(ours) if self.labels is None else self.labels
        if len(given) != len(ours):
            raise InputError(f"labels has {len(given)} entries, and this figure needs {len(ours)}")
        return given

    def title_or(self, ours: str) -> str:
        """Return the user's title if there is one, even if it is empty."""
        return ours if self._title is None else self._title

    def scale(
        self, axes: Any, xscale: str | None, yscale: str | None, *, whole: bool = False
    ) -> None:
        """Set the scales that are given, and write linear axes' numbers in full.

        With `whole`, the horizontal axis counts something, and has ticks at whole numbers only.
        """
        require_scales(xscale, yscale)
        axes.set(**{key: each for key, each in (("xscale", xscale), ("yscale", yscale)) if each})
        for axis, scale in ((axes.xaxis, xscale), (axes.yaxis, yscale)):
            if axis.get_scale() == "linear":
                axis.set_major_formatter("{x:,.10g}")
            if scale == "symlog":
                self._symlog_axes.append(axis)
        self._whole_axes += [axes.xaxis] * whole

    def is_leftmost(self, axes: Any) -> bool:
        """Return whether a panel has no other of this plot's to its left."""
        return bool(axes.bbox.x0 < min(each.bbox.x0 for each in self.axes) + 1)

    def label(self, axes: Any, *, title: str = "", x: str = "", y: str = "") -> None:
        """Give a panel its title and its axes' labels, which are shown as they are."""
        for setter, text in ((axes.set_title, title), (axes.set_xlabel, x), (axes.set_ylabel, y)):
            if text:
                self._write(setter, text, axes)

    def headline(self, usual: str = "") -> None:
        """Put the user's title over all the panels, or else on a new figure the usual one."""
        title = self.title_or(usual if self._is_ours else "")
        if title and not self._is_ours and len(self.axes) == 1:
            self.label(self.axes[0], title=title)
        elif title:
            self._write(self.axes[0].figure.suptitle, title)

    def _write(self, setter: Any, text: str, axes: Any = None) -> None:
        artist = setter(lettering.literal(text), fontfamily=lettering.families_for(text))
        self._texts[artist] = text, axes

    def colour_bar(self, coloured: Any, label: str) -> None:
        """Put one colour bar beside all the panels."""
        bar = self.axes[0].figure.colorbar(coloured, ax=self.axes, aspect=30)
        self.label(bar.ax, y=label)

    def legend(self, handles: Sequence[Any], labels: Sequence[str]) -> None:
        """Put a legend under a new figure, or inside the user's last axes."""
        self._entries = list(handles), list(labels)
        if handles and self._is_ours:
            self._legend = layout.legend_below(self.figure, *self._entries)
        elif handles:
            layout.legend_inside(self.axes[-1], *self._entries)

    def finished(self) -> Figure:
        """Fit the text to the panels, and return the figure."""
        for name in "xy":
            _fit_symlog_scales([axis for axis in self._symlog_axes if axis.axis_name == name])
        for axis in self._whole_axes:
            ticks.keep_whole(axis)
        layout.fit(self.axes, self._texts, is_ours=self._is_ours, panel_height=self._panel_height)
        if self._is_ours:
            self.figure.on_resize = self._refit
        return cast(Figure, self.figure)

    def _refit(self) -> None:
        """Fit the legend and the text to a new size, but for what the user has replaced."""
        if self._legend in self.figure.legends:
            self._legend.remove()
            self.legend(*self._entries)
        ours = {each: own for each, own in self._texts.items() if lettering.shows(each, own[0])}
        layout.fit(self.axes, ours, is_ours=True)


def _fit_symlog_scales(axes: list[Any]) -> None:
    """Show two or three powers of ten on each side of 0, whatever the data's unit."""
    most = max((abs(axis.get_data_interval()).max() for axis in axes), default=0)
    for axis in axes if 0 < most < np.inf else ():
        set_scale = getattr(axis.axes, f"set_{axis.axis_name}scale")
        set_scale("symlog", linthresh=10 ** np.floor(np.log10(most / 100)))


def heat_norm(scale: str | None, values: Iterable[np.ndarray], linear: Any = None) -> Any:
    """Return one mapping from numbers to colours for some arrays, from 0 if it is linear."""
    require_scales(scale)
    numbers = np.concatenate([np.ravel(each) for each in values])
    least, most = numbers[numbers > 0].min(initial=max(numbers.max(), 1)), numbers.max()
    if scale == "log":
        return colors.LogNorm(max(least, 1e-6 * most), most)
    if scale == "symlog":
        return colors.SymLogNorm(most / 100, vmin=0, vmax=most)
    return (linear or colors.Normalize)(vmin=0, vmax=most)
