"""The figure that a command draws with `--plot`."""

from typing import Any

import typer

import jblotto as jb
from jblotto.errors import InputError
from jblotto.files.marks import FigureOutput
from jblotto.settings.model import Model, option

# The flags that shape a figure, each with the keyword of a plot that it stands for.
FIGURE_KEYWORDS = {"plot_size": "size", "xscale": "xscale", "yscale": "yscale"}
_SCALES = "linear|log|symlog"


class OutputFlags(Model):
    """The flag of every command that writes a file."""

    overwrite: bool = option(
        "Replace a file that is not jblotto's, or that had other settings or more trials.",
        default=False,
    )


class FigureFlags(OutputFlags):
    """The flags of every command that draws a figure."""

    plot: str | None = option("Draw a figure: .png, .svg, .pdf or .pgf.", "FILE")
    plot_size: str | None = option("The figure's width, or width and height, in inches.", "3.3x2.5")
    xscale: str | None = option("The figure's horizontal scale.", _SCALES)
    yscale: str | None = option("Its vertical scale, or that of a heat map's colours.", _SCALES)


class FigureRequest:
    """A command's flags for its figure, which are checked before the work begins."""

    def __init__(self, context: typer.Context) -> None:
        flags = context.params
        self.path = flags["plot"]
        self._options = {to: flags[key] for key, to in FIGURE_KEYWORDS.items() if flags.get(key)}
        if self._options and not self.path:
            raise InputError("a figure's size and scales need a figure; give `plot` too")
        if self.path:
            from jblotto.plots.options import inches, require_scales

            self._output = FigureOutput(self.path, overwrite=bool(flags["overwrite"]))
            require_scales(flags.get("xscale"), flags.get("yscale"))
            if flags["plot_size"]:
                inches(flags["plot_size"])

    def draw(self, plot: str, *data: Any, **more: Any) -> None:
        """Draw one of `jblotto.plots` and save it, if a figure was asked for."""
        if self.path:
            from jblotto.plots.saving import save_into

            save_into(getattr(jb.plots, plot)(*data, **more, **self._options), self._output)
            self.path = str(self._output.path)
