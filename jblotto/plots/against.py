"""The figure of final regret against a setting."""

from collections.abc import Iterable
from numbers import Real
from typing import Any, Unpack

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from jblotto.errors import InputError, unknown
from jblotto.plots.canvas import Canvas
from jblotto.plots.captions import PLAYERS, in_words, options_of, series_names, title_of
from jblotto.plots.lettering import literal
from jblotto.plots.look import BAND
from jblotto.plots.options import Options, with_options
from jblotto.plots.series import MAX_SERIES, drawable, looks_of, note_unseen, require_few
from jblotto.plots.ticks import name_ticks
from jblotto.results.datasets import settings_of
from jblotto.results.intervals import interval95
from jblotto.results.labels import object_numbers, readable
from jblotto.settings.notation import name_in, spell
from jblotto.settings.text import shown, varying

_DESIGN_FIGURES = {
    "exploration.smallest_eigenvalue": "λ* of the exploration",
    "exploration.max_leverage": "g, the exploration's largest leverage",
}
_MOST_NAMED_DESIGNS = 8
_NAMES_APART = 0.05  # Of the axis. Designs that are nearer share a label.


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def places_and_settings(
    results: list[xr.Dataset], setting: str
) -> tuple[list[Any], list[dict[str, Any]]]:
    """Return each result's value of a setting, and its settings with no word of that value.

    The value may also be a rate that was tuned, a player's option, or an object's number.
    """
    recorded = list(map(settings_of, results))
    key = f"learner.{setting}" if setting in ("gamma", "eta") else setting
    settings, places, choices = readable(recorded, hiding=key), [], dict[str, Any]()
    for result, record, own in zip(results, recorded, settings, strict=True):
        values = own | object_numbers(record)
        for player in PLAYERS:
            options = options_of(own.get(player))
            values = {
                f"{player}.{k}": _number_or_text(text) for k, text in options.items()
            } | values
            if options:
                kept = {name: text for name, text in options.items() if f"{player}.{name}" != key}
                own[player] = spell(name_in(own[player]), kept, str)
        choices |= values
        places.append(result.attrs.get(setting) if values.get(setting) is None else values[setting])
    if setting in _DESIGN_FIGURES:
        return _design_places(results, setting, places), settings
    if setting not in choices:
        raise unknown("setting", setting, [*choices, *_DESIGN_FIGURES])
    return places, settings


def _design_places(results: list[xr.Dataset], setting: str, recorded: list[Any]) -> list[Any]:
    """Return λ* or g of each result's exploration, or else what its settings recorded."""
    from jblotto.results.designs import design_figures  # It loads JAX.

    name = setting.removeprefix("exploration.")
    places = [
        own.get(name, old) for own, old in zip(design_figures(results), recorded, strict=True)
    ]
    if all(place is None for place in places):
        raise InputError(
            "no result holds an exploration design: either its learner has none, or it comes "
            "from release 0.2.0 or before, and must be played again"
        )
    return places


def _name_designs(axes: Any, places: list[Any], settings: list[dict[str, Any]]) -> None:
    """Write the designs' names along the top, unless they are too many to read."""
    named = {(at, str(own["exploration"])) for at, own in zip(places, settings, strict=True) if at}
    axes.autoscale_view()
    to_share = axes.transData + axes.transAxes.inverted()
    groups: list[tuple[float, list[str]]] = []
    for at, name in sorted(named):
        if (
            groups
            and np.ptp(to_share.transform([(at, 1), (groups[-1][0], 1)])[:, 0]) < _NAMES_APART
        ):
            groups[-1][1].append(name)
        else:
            groups.append((at, [name]))
    if 1 < len({name for _, name in named}) <= _MOST_NAMED_DESIGNS:
        above = axes.secondary_xaxis("top")
        names = [", ".join(dict.fromkeys(map(in_words, group))) for _, group in groups]
        above.set_ticks([at for at, _ in groups], [literal(name, 22) for name in names])
        above.tick_params(labelrotation=90, labelsize="x-small")
        above.set_ticks([], minor=True)
        above.spines["top"].set_visible(False)


def _draw_levels(axes: Any, results: list[xr.Dataset], look: dict[str, Any]) -> Any:
    """Draw each result's final regret right across the axes, and return the last line."""
    for regret in (result["regret"].to_numpy() for result in results):
        line = axes.axhline(regret.mean(), **look | {"marker": ""})
        if interval := interval95(regret):
            axes.axhspan(*interval, color=look["color"], **BAND)
    return line


def _draw_points(axes: Any, places: list[float], results: list[xr.Dataset], look: Any) -> Any:
    regrets = [results[at]["regret"].to_numpy() for at in np.argsort(places)]
    means = np.array([regret.mean() for regret in regrets])
    ends = np.transpose([interval95(regret) or [regret[0]] * 2 for regret in regrets])
    return axes.errorbar(np.sort(places), means, abs(ends - means), capsize=3, **look)


def _cells_by_line(
    settings: list[dict[str, Any]], places: list[Any], setting: str
) -> dict[str, list[int]]:
    """Group the results by all their other settings, but those that only follow the chosen one.

    On an axis of numbers, a line never joins players of different names.
    """
    is_numeric = any(isinstance(place, Real) for place in places)

    def follows(key: str) -> bool:
        values = [str(each.get(key)) for each in settings]
        if key == "exploration" and setting in _DESIGN_FIGURES:
            return True  # Even where two designs tie. Their names are along the top.
        if is_numeric and key in PLAYERS and len(set(map(name_in, values))) > 1:
            return False
        return len(set(zip(map(str, places), values, strict=True))) == len(set(map(str, places)))

    names = series_names(settings, [setting, *filter(follows, varying(settings))])
    with_points = {name for name, place in zip(names, places, strict=True) if place is not None}
    lines: dict[str, list[int]] = {}
    for at, name in enumerate(names):
        if is_numeric and places[at] is None and name in with_points:
            name = ", ".join(filter(None, [name, f"{setting} not set"]))
        lines.setdefault(name, []).append(at)
    if "" in lines and len(lines) > 1:
        lines = {name or f"{setting} set": cells for name, cells in lines.items()}
    require_few(len(lines), "lines")
    return lines


@with_options
def regret_against(
    results: Iterable[xr.Dataset], setting: str, **options: Unpack[Options]
) -> Figure:
    """Draw final regret against one setting, with a line for each choice of the others.

    Args:
        results: Datasets from `simulate` or from a study's cells.
        setting: A setting's name, or one of a player's options or numbers, such as "learner.rate".
            "exploration.smallest_eigenvalue" and "exploration.max_leverage" are the design's λ* and
            g. A result that has no such number is drawn as a level line.
        labels: The legend's text for each line.
        xscale: "linear", "log" or "symlog". By default it is "log" for numbers that vary widely.
        **options: `ax`, `title`, `yscale` and `size`, as in the other plots.

    >>> import jblotto as jb
    >>> game = {"troops": 2, "battlefields": 3, "learner": "hedge", "rounds": 100}
    >>> results = [jb.simulate(**game, eta=eta) for eta in (0.01, 0.1)]
    >>> regret_against(results, "eta").axes[0].get_xlabel()
    'eta'
    """
    listed, what = drawable(results)
    places, settings = places_and_settings(listed, setting)
    if setting in PLAYERS:
        places = list(map(in_words, places))
    known = [place for place in places if place is not None]
    is_numeric = bool(known) and all(isinstance(place, Real) for place in known)
    ticks = list(dict.fromkeys(map(shown, places)))
    lines = _cells_by_line(settings, places, setting)
    canvas = Canvas(**options)
    names, xscale = canvas.labels_or(list(lines)), canvas.xscale
    if not is_numeric and xscale not in (None, "linear"):
        raise InputError(f"xscale is for numbers, and {setting} has names")
    if is_numeric and min(known) > 0 and max(known) >= 30 * min(known):
        xscale = xscale or "log"
    (axes,) = canvas.axes
    canvas.scale(axes, xscale, canvas.yscale, whole=is_numeric and all(at % 1 == 0 for at in known))
    note_unseen(axes, (result["regret"].mean() for result in listed))

    handles = []
    firsts = [settings[cells[0]] | {setting: ""} for cells in lines.values()]
    looks = looks_of(canvas.figure, firsts)
    for number, (cells, look) in enumerate(zip(lines.values(), looks, strict=True)):
        # A result with no such number, as Thompson sampling has no η, is a level to compare with.
        if is_numeric and places[cells[0]] is None:
            handles.append(_draw_levels(axes, [listed[cell] for cell in cells], look))
            continue
        at = [places[cell] for cell in cells]
        if not is_numeric:  # Points at one name stand side by side.
            nudge = 0.4 * (number - (len(lines) - 1) / 2) / len(lines)
            at = [ticks.index(shown(each)) + nudge for each in at]
        if not is_numeric or setting in _DESIGN_FIGURES:  # Nothing lies between names or designs.
            look = look | {"linestyle": "none"}
        handles.append(_draw_points(axes, at, [listed[cell] for cell in cells], look))
    if not is_numeric:
        axes.set_xlim(-0.5, len(ticks) - 0.5)
        name_ticks(axes.xaxis, ticks, MAX_SERIES)
    if setting in _DESIGN_FIGURES:
        _name_designs(axes, places, settings)
    title = canvas.title_or(title_of(f"Final {what.partition(' in ')[0]}", settings))
    along = (_DESIGN_FIGURES | {"adversary": "opponent"}).get(setting, setting)
    canvas.label(axes, title=title, x=along, y=f"{what} (95% interval)")
    if len(lines) > 1 or options.get("labels"):
        canvas.legend(handles, names)
    return canvas.finished()
