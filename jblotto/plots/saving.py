"""Figures' files."""

import io

from matplotlib.figure import Figure

from jblotto.files.disk import PathLike
from jblotto.files.marks import FigureOutput
from jblotto.plots.figure import with_outline_fonts
from jblotto.plots.look import is_users

_DOTS_AN_INCH = {"png": 150, "svg": 300, "pdf": 300}


def save(figure: Figure, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a figure, atomically. A PDF has no Type 3 font, and a PGF file needs no TeX to write.

    Args:
        figure: A Matplotlib figure.
        path: The file. Its ending chooses the format: .png, .svg, .pdf or .pgf.
        overwrite: Whether to replace a file that jblotto did not write, or that has been edited.

    >>> from matplotlib.figure import Figure
    >>> save(Figure(), "empty.svg")
    """
    save_into(figure, FigureOutput(path, overwrite=overwrite))


def save_into(figure: Figure, output: FigureOutput) -> None:
    """Write a figure to a file that was checked before the work that it shows."""
    kind, buffer = output.form, io.BytesIO()
    if kind == "pgf":
        from jblotto.plots.pgf import as_pgf

        buffer.write(as_pgf(figure))
    else:
        is_chosen = is_users("savefig.dpi") or is_users("figure.dpi")
        with with_outline_fonts():
            figure.savefig(buffer, format=kind, dpi=None if is_chosen else _DOTS_AN_INCH[kind])
    output.save(buffer.getvalue())
