"""Figures as PGF, which LaTeX draws in a document's own fonts. Importing this imports Matplotlib.

Matplotlib's own writer needs TeX, reads names as TeX code, and puts heat maps in further files.
"""

import copy
import io
from typing import Any

from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_pgf import RendererPgf
from matplotlib.figure import Figure

from jblotto.errors import InputError
from jblotto.settings.text import for_tex

_FRAME = r"""%% Use this file with \usepackage{{pgf}} and \input.
\begingroup%
\makeatletter%
\def\mathdefault#1{{#1}}%
\begin{{pgfpicture}}%
\pgfpathrectangle{{\pgfpointorigin}}{{\pgfqpoint{{{width:f}in}}{{{height:f}in}}}}%
\pgfusepath{{use as bounding box, clip}}%
{drawing}\end{{pgfpicture}}%
\makeatother%
\endgroup%
"""


class _Renderer(RendererPgf):
    def get_text_width_height_descent(self, s: str, prop: Any, ismath: Any) -> Any:
        return RendererBase.get_text_width_height_descent(self, s, prop, ismath)

    def draw_text(
        self,
        gc: Any,
        x: float,
        y: float,
        s: str,
        prop: Any,
        angle: float,
        ismath: Any = False,
        mtext: Any = None,
    ) -> None:
        prop = prop.copy()
        prop.set_family(prop.get_family()[:1])  # Fallback fonts are for the document to choose.
        if mtext and mtext.get_verticalalignment() == "center_baseline":
            # TeX's letters have other widths, so a tick's label is placed by its inner end.
            mtext = copy.copy(mtext)
            mtext.set(va="center")
        super().draw_text(gc, x, y, s if ismath else for_tex(s), prop, angle, ismath, mtext)

    def draw_image(self, *args: Any, **keywords: Any) -> None:
        raise InputError("a figure with a bitmap in it cannot be one PGF file; save it as PDF")


def as_pgf(figure: Figure) -> bytes:
    """Return a figure as one PGF file."""
    drawing = io.StringIO()
    figure.draw(_Renderer(figure, drawing))
    width, height = figure.get_size_inches()
    return _FRAME.format(width=width, height=height, drawing=drawing.getvalue()).encode()
