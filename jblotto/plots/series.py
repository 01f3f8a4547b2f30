"""Results as the series of a figure: which can be drawn, and how each one looks."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from jblotto.errors import InputError, note
from jblotto.plots.captions import in_words, series_names
from jblotto.plots.look import BAND, series_of, style
from jblotto.results.datasets import settings_of
from jblotto.results.labels import readable
from jblotto.settings.text import shown

MAX_SERIES = 24
MOST_MARKED = 8  # A curve with no more points has a marker at each.


def as_list(results: xr.Dataset | Iterable[xr.Dataset]) -> list[xr.Dataset]:
    """Return one result or several as a list, which may not be empty."""
    listed: list[Any] = [results] if hasattr(results, "data_vars") else list(results)
    if not listed:
        raise InputError("there is no finished trial to plot yet")
    return listed


def drawable(given: xr.Dataset | Iterable[xr.Dataset]) -> tuple[list[xr.Dataset], str]:
    """Return the results with the regret to draw, and its name.

    Where the regret is unknown, the loss a round takes its place. Extreme regrets are divided by a
    power of ten, since Matplotlib takes 1e-290 for 0.
    """
    results = as_list(given)
    if not any("regret" in result for result in results):
        return list(map(_with_loss_for_regret, results)), "mean loss"
    if unknown_regrets := sum("regret" not in result for result in results):
        note("the figure leaves out %d results that have no regret", unknown_regrets)
        results = [result for result in results if "regret" in result]
    size = max(float(abs(result["regret_curve"]).max()) for result in results)
    if not size or 1e-100 < size < 1e100:
        return results, "regret"
    unit = float(f"1e{np.floor(np.log10(size)):.0f}")
    names = ("regret", "regret_curve", "regret_curve_std", "regret_quantile_curve")
    bounds = ("bound", "pseudo_regret_bound", "bound_p95")
    scaled = [
        result.assign({name: result[name] / unit for name in names if name in result}).assign_attrs(
            {name: result.attrs[name] / unit for name in bounds if name in result.attrs}
        )
        for result in results
    ]
    return scaled, f"regret in units of {unit:.0e}"


def _with_loss_for_regret(result: xr.Dataset) -> xr.Dataset:
    curves = [name for name in ("loss_curve", "loss_curve_std") if name in result]
    so_far = {name.replace("loss", "regret"): result[name] / result["round"] for name in curves}
    return result.assign(so_far | {"regret": result["mean_loss"]})


def of_each_player(given: xr.Dataset | Iterable[xr.Dataset]) -> list[xr.Dataset]:
    """Return a result for each player who has a regret, as if she were the learner."""
    results, parts = as_list(given), []
    if not all("player_regret" in result for result in results):
        raise InputError("by_player needs results in which an opponent learns, and has a regret")
    for result, named in zip(results, readable(list(map(settings_of, results))), strict=True):
        names = [named["learner"], *np.ravel(named["adversary"] or []).tolist()]
        for number in result["player_regret"].dropna("player")["player"].values.tolist():
            own = result.sel(player=number)
            curves = {str(k)[7:]: v for k, v in own.items() if str(k).startswith("player_regret")}
            name = in_words(names[number]) if number < len(names) else "learning"
            settings = named | {"learner": f"player {number}: {name}", "adversary": None}
            part = xr.Dataset(curves | {"best_loss": own["player_loss"]})
            parts.append(part.assign_attrs(settings=json.dumps(settings)))
    return parts


def require_few(count: int, what: str) -> None:
    """Refuse more series than a reader could tell apart."""
    if count > MAX_SERIES:
        raise InputError(
            f"{count} {what} are too many for one figure, which takes {MAX_SERIES}; keep fewer "
            "results, or plot their final regret against a setting"
        )


def looks_of(figure: Any, settings: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Give each result a colour. In a grid of learners and settings, each learner has one."""
    learners = [str(each["learner"]) for each in settings]
    if len(set(learners)) == 1 and len(learners) > 1:
        return list(map(style, series_of(figure, series_names(settings))))
    if min(map(learners.count, learners)) == 1:
        # A learner's first result has her usual colour.
        names = [name + "'" * learners[:at].count(name) for at, name in enumerate(learners)]
        return list(map(style, series_of(figure, names)))
    others = series_names(settings, without=["learner"])
    variants = map([*dict.fromkeys(others)].index, others)
    return list(map(style, series_of(figure, learners), variants))


def named_series(results: list[xr.Dataset]) -> tuple[list[dict[str, Any]], list[str]]:
    """Return each result's settings, and the name that sets it apart in a legend."""
    require_few(len(results), "curves")
    settings = readable(list(map(settings_of, results)))
    lone = in_words(str(settings[0]["learner"]))
    return settings, [name or lone for name in series_names(settings)]


def draw_mean(
    axes: Any, rounds: Any, mean: Any, margin: Any, look: dict[str, Any], place: int
) -> Any:
    """Draw a curve with any margin about it. Its place among the curves staggers its markers."""
    spacing = (0.03 + 0.05 * place % 0.17, 0.17) if len(rounds) > MOST_MARKED else None
    (line,) = axes.plot(rounds, mean, markevery=spacing, **look)
    if margin is not None:
        axes.fill_between(rounds, mean - margin, mean + margin, color=look["color"], **BAND)
    return line


def with_bound(name: str, result: xr.Dataset) -> str:
    """Return a series's name, with any bound of its result."""
    for key, words in (("bound", "bound"), ("pseudo_regret_bound", "pseudo-regret bound")):
        if bound := result.attrs.get(key):
            return f"{name} ({words} {shown(float(bound))})"
    return name


def note_unseen(axes: Any, values: Iterable[Any]) -> None:
    """Say so if a log scale hides any of the values."""
    if axes.get_yscale() == "log" and any((np.asarray(each) <= 0).any() for each in values):
        note("a log scale hides the values that are not positive; `yscale='symlog'` shows them")
