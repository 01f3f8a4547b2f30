"""The keywords that the plots share, with their documentation and their checks."""

import re
from collections.abc import Callable, Iterable, Sequence
from inspect import Parameter, signature
from typing import Any, Literal, TypedDict, TypeVar, cast, get_args

import numpy as np
from matplotlib.axes import Axes

from jblotto.errors import InputError, unknown
from jblotto.settings.keywords import with_checked_keywords

Scale = Literal["linear", "log", "symlog"]
Plot = TypeVar("Plot", bound=Callable[..., Any])

_INCHES = (1.5, 100)
_MEANINGS = {
    "ax": "Matplotlib axes to draw in, in place of a new figure.",
    "title": "In place of the figure's own title. An empty one leaves it out.",
    "xscale": '"linear", "log" or "symlog".',
    "yscale": '"linear", "log" or "symlog".',
    "size": "A new figure's width, or its width and height, in inches.",
}


class OptionsWithoutXscale(TypedDict, total=False):
    """The keywords of every plot."""

    ax: Axes | Iterable[Axes] | None
    labels: Iterable[str] | None
    title: str | None
    yscale: Scale | None
    size: float | Sequence[float] | None


class Options(OptionsWithoutXscale, total=False):
    """The keywords of a plot whose horizontal axis has numbers."""

    xscale: Scale | None


def with_options(plot: Plot) -> Plot:
    """Spell out a plot's `**options` in its signature and its docstring, and refuse any other."""
    *own, options = signature(plot).parameters.values()
    (keywords,) = get_args(options.annotation)
    shared = [
        Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        for name, kind in keywords.__annotations__.items()
    ]
    vars(plot)["__signature__"] = signature(plot).replace(parameters=[*own, *shared])

    def explained(line: re.Match[str]) -> str:
        names = re.findall(r"`(\w+)`", line[0])
        return "".join(f"{line['indent']}{name}: {_MEANINGS[name]}\n" for name in names)

    plot.__doc__ = re.sub(r"(?P<indent> +)\*\*options: .*\n", explained, plot.__doc__ or "")
    return cast(Plot, with_checked_keywords(plot))


def panels_in(ax: Any) -> list[Any]:
    """Return one of Matplotlib's axes, or any grid of them, as a list."""
    return [ax] if hasattr(ax, "plot") else list(np.array(list(ax), object).flat)


def labels_in(labels: Iterable[object] | None) -> list[str] | None:
    """Return one label or several as a list."""
    if labels is None:
        return None
    return [labels] if isinstance(labels, str) else list(map(str, labels))


def require_scales(*scales: str | None) -> None:
    """Refuse a scale that is not known."""
    for scale in scales:
        if scale not in (None, *get_args(Scale)):
            raise unknown("scale", scale, get_args(Scale))


def inches(size: Any) -> list[float]:
    """Return a width, or a width and a height, from numbers or from text such as "3.3x2.5"."""
    try:
        sides = np.array(
            size.lower().replace(",", "x").split("x") if isinstance(size, str) else size, float
        )
    except (TypeError, ValueError):
        sides = np.zeros(0)
    if sides.size not in (1, 2) or not ((_INCHES[0] <= sides) & (sides <= _INCHES[1])).all():
        raise InputError(
            f"a figure's size is a width, or a width and a height such as 3.3x2.5, of {_INCHES[0]} "
            f"to {_INCHES[1]} inches, not {size!r:.60}"
        )
    return list(sides.ravel().tolist())
