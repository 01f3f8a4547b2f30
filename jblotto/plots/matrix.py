"""A study as a matrix: one figure of its results over two of its settings."""

from collections.abc import Iterable
from numbers import Real
from typing import Any, NamedTuple, Unpack

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from jblotto.errors import InputError, unknown
from jblotto.plots.against import places_and_settings
from jblotto.plots.canvas import Canvas
from jblotto.plots.captions import PLAYERS, in_words, title_of
from jblotto.plots.look import users_or
from jblotto.plots.options import OptionsWithoutXscale, with_options
from jblotto.plots.series import MAX_SERIES, as_list, require_few
from jblotto.plots.ticks import name_ticks
from jblotto.results.datasets import trial_figures
from jblotto.results.intervals import rounded_mean
from jblotto.results.labels import written_distinctly
from jblotto.settings.text import distinguishing, shown

_WORDS = {"adversary": "opponent", "mean_loss": "loss a round", "cce_gap": "gap to equilibrium"}


class Matrix(NamedTuple):
    """Each trial's value of a figure, for each row and column that a result has."""

    axes: list[str]  # What the rows, the columns and the values are called.
    names: list[list[str]]  # Of each row, and of each column.
    cells: dict[tuple[int, int], np.ndarray]
    settings: list[dict[str, Any]]


def matrix_of(results: Iterable[xr.Dataset], rows: str, columns: str, value: str) -> Matrix:
    """Arrange results by two settings, or say what else sets two of them apart."""
    listed, names, places = as_list(results), [], []
    for setting in (rows, columns):
        own, settings = places_and_settings(listed, setting)
        own = [in_words(each) if setting in PLAYERS else each for each in own]
        are_numbers = all(isinstance(each, Real) for each in own)
        order = sorted({*own}) if are_numbers else []
        texts = [*map(shown, own)]
        if len({*texts}) < len(order):
            texts = written_distinctly(own)
        names.append([*dict.fromkeys([texts[own.index(each)] for each in order] or texts)])
        places.append([*map(names[-1].index, texts)])
        require_few(len(names[-1]), "rows or columns")
    spots = list(zip(*places, strict=True))
    if crowded := next((spot for spot in spots if spots.count(spot) > 1), None):
        others = distinguishing([s for s, at in zip(settings, spots, strict=True) if at == crowded])
        raise InputError(
            f"results that differ in {' and '.join(others) or 'nothing'} fall in one cell of the "
            "grid; choose among them, as `where` does"
        )
    figures = list(map(trial_figures, listed))
    if not any(value in own for own in figures):
        raise unknown("figure of a trial", value, {name: 0 for own in figures for name in own})
    cells = {at: own[value] for at, own in zip(spots, figures, strict=True) if value in own}
    if not all(np.isfinite(own).all() for own in cells.values()):
        raise InputError(f"{value} is not finite in some trial, so it has no mean; choose another")
    words = [_WORDS.get(each, each.replace("_", " ")) for each in (rows, columns, value)]
    return Matrix(words, names, cells, settings)


@with_options
def grid(
    results: Iterable[xr.Dataset],
    rows: str,
    columns: str,
    value: str = "regret",
    **options: Unpack[OptionsWithoutXscale],
) -> Figure:
    """Draw a figure's mean over two settings, with the longer side of each 95% interval.

    Args:
        results: Datasets from `simulate` or from a study's cells, at most one for each cell.
        rows: A setting's name, or any number that `regret_against` takes.
        columns: Another.
        value: Any figure with a number for each trial, such as "cce_gap" or "player_loss.1".
        labels: The text for each row.
        yscale: "linear", "log" or "symlog", for the colours.
        **options: `ax`, `title` and `size`, as in the other plots.

    >>> import jblotto as jb
    >>> game = {"troops": 2, "battlefields": 3, "learner": "hedge", "rounds": 100}
    >>> results = [jb.simulate(**game, eta=eta) for eta in (0.01, 0.1)]
    >>> grid(results, "learner", "eta").axes[0].get_xlabel()
    'eta'
    """
    matrix = matrix_of(results, rows, columns, value)
    means = np.full([*map(len, matrix.names)], np.nan)
    for spot, values in matrix.cells.items():
        means[spot] = values.mean()
    canvas = Canvas(**options)
    (axes,) = canvas.axes
    image = axes.imshow(means, users_or("image.cmap", "cividis"), canvas.yscale, aspect="auto")
    texts = {}
    for spot, values in matrix.cells.items():
        numbers, power = rounded_mean(values)
        texts[spot] = "\n± ".join(each + f"e{power}" * bool(power) for each in numbers)
    # The names and the colour bar take about 1.7 inches, and a digit two thirds of its size.
    width = 72 * max(axes.figure.get_figwidth() - 1.7, 1) / means.shape[1]
    size = min(
        9, 45 / len(means), 1.5 * width / max(map(len, "\n".join(texts.values()).split("\n")))
    )
    is_light = image.to_rgba(means) @ [0.3, 0.6, 0.1, 0] > 0.5
    for spot, text in texts.items():
        ink = "black" if is_light[spot] else "white"
        axes.text(*spot[::-1], text, color=ink, fontsize=size, ha="center", va="center")
    axes.grid(visible=False)
    name_ticks(axes.yaxis, canvas.labels_or(matrix.names[0]), MAX_SERIES)
    name_ticks(axes.xaxis, matrix.names[1], MAX_SERIES)
    down, across, what = matrix.axes
    title = canvas.title_or(title_of(what.capitalize(), matrix.settings))
    canvas.label(axes, title=title, x=across, y=down)
    canvas.colour_bar(image, f"{what} (± 95% interval)")
    return canvas.finished()
