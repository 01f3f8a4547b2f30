"""Figures of results: regret over time and against a setting, and where the troops went."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from jblotto.errors import InputError, unknown
from jblotto.plots.canvas import grouped_ticks, legend_below, literal, panels, style
from jblotto.simulation.results import interval95, margin95, settings_of
from jblotto.text import described, shared_headline, shown, varying

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

MAX_SERIES = 24
_BOUND_IN_VIEW = 6  # A bound further above the regret would flatten the curves.


def _listed(results: "xr.Dataset | Iterable[xr.Dataset]") -> "list[xr.Dataset]":
    listed: list[Any] = [results] if hasattr(results, "data_vars") else list(results)
    if not listed:
        raise InputError("there is no finished trial to plot yet")
    return listed


def _require_few(count: int, what: str) -> None:
    if count > MAX_SERIES:
        raise InputError(
            f"{count} {what} are too many for one figure, which takes {MAX_SERIES}; keep fewer "
            "results, or plot their final regret against a setting"
        )


def _labels(settings: list[dict[str, Any]], without: str = "") -> list[str]:
    """Name each cell by the settings that set it apart."""
    keys = [
        key
        for key in varying(settings)
        if key != without
        and len({str(s[key]) for s in settings if s[key] is not None}) > (key == "tuning")
    ]
    return [described(each, keys) for each in settings]


def regret_curves(results: "xr.Dataset | Iterable[xr.Dataset]") -> "Figure":
    """Draw mean regret against the round, with its 95% band and the bound at the horizon."""
    listed = _listed(results)
    _require_few(len(listed), "curves")
    settings = list(map(settings_of, listed))
    figure, (axes,) = panels()
    top = max(float(result["regret_curve"].max()) for result in listed)
    handles, labels, bounded = [], [], []
    for series, (result, label) in enumerate(zip(listed, _labels(settings), strict=True)):
        rounds, mean = (np.append(0, result[name]) for name in ("round", "regret_curve"))
        look, trials = style(series), result.sizes["trial"]
        handles += axes.plot(
            rounds,
            mean,
            markevery=(10 - series % 10, 10),
            **look,
        )
        if trials > 1:
            margin = np.append(0, margin95(result["regret_curve_std"], trials))
            axes.fill_between(
                rounds, mean - margin, mean + margin, color=look["color"], alpha=0.25, linewidth=0
            )
        bound = result.attrs.get("bound")
        labels.append(
            (label or f"mean of {trials:,} trials")
            + (f" (bound {shown(float(bound))})" if bound else "")
        )
        if bound and bound <= _BOUND_IN_VIEW * top:
            bounded += axes.plot(
                [0.85 * rounds[-1], rounds[-1]],
                [bound] * 2,
                **style(series, linestyle=":", markevery=[1]),
            )
    if bounded:
        handles += axes.plot([], [], color="0.3", linestyle=":")
        labels.append("bound on the mean at the horizon")
    axes.set(
        xlabel="round",
        ylabel="regret (mean, with its 95% band)",
        title=literal(shared_headline(settings), 70),
        xlim=(0, None),
    )
    grouped_ticks(axes.xaxis, axes.yaxis)
    legend_below(figure, handles, labels)
    return figure


def regret_against(results: "Iterable[xr.Dataset]", setting: str) -> "Figure":
    """Draw final regret against one setting, with a line for each choice of the others."""
    listed = _listed(results)
    settings = list(map(settings_of, listed))
    if setting not in settings[0]:
        raise unknown("setting", setting, settings[0])
    places = [
        result.attrs.get(setting, each[setting]) if each[setting] is None else each[setting]
        for result, each in zip(listed, settings, strict=True)
    ]
    numeric = all(isinstance(place, int | float) for place in places)
    names = list(dict.fromkeys(map(shown, places)))

    # Settings that only follow the chosen one, as those of a case do, make no lines of their own.
    tied = [
        key
        for key in varying(settings)
        if len({(str(p), str(s[key])) for p, s in zip(places, settings, strict=True)}) == len(names)
    ]
    lines: dict[str, list[int]] = {}
    for cell, label in enumerate(
        _labels([each | dict.fromkeys(tied) for each in settings], setting)
    ):
        lines.setdefault(label, []).append(cell)
    _require_few(len(lines), "lines")

    figure, (axes,) = panels()
    handles = []
    for series, cells in enumerate(lines.values()):
        nudge = 0.4 * (series - (len(lines) - 1) / 2) / len(lines)
        at = np.array(
            [
                places[cell] if numeric else names.index(shown(places[cell])) + nudge
                for cell in cells
            ]
        )
        regrets = [listed[cells[index]]["regret"].to_numpy() for index in np.argsort(at)]
        margins = [np.ptp(interval95(regret) or 0) / 2 for regret in regrets]
        look = style(series) if numeric else style(series, linestyle="none")
        handles.append(
            axes.errorbar(
                np.sort(at), [regret.mean() for regret in regrets], margins, capsize=3, **look
            )
        )
    if not numeric:
        axes.set_xlim(-0.5, len(names) - 0.5)
        axes.set_xticks(
            range(len(names)), [literal(name, max(10, 80 // len(names))) for name in names]
        )
    elif min(places) > 0 and max(places) >= 30 * min(places):
        axes.set_xscale("log")
    else:
        grouped_ticks(axes.xaxis)
    grouped_ticks(axes.yaxis)
    axes.set(
        xlabel=setting,
        ylabel="final regret (mean, with its 95% interval)",
        title=literal(shared_headline(settings), 70),
    )
    if len(lines) > 1:
        legend_below(figure, handles, list(lines))
    return figure


def allocation_over_time(results: "xr.Dataset | Iterable[xr.Dataset]") -> "Figure":
    """Draw the mean troops on each battlefield over time, with a panel for each result."""
    listed = _listed(results)
    _require_few(len(listed), "panels")
    if any("allocation_curve" not in result for result in listed):
        raise InputError("only a Blotto game has allocations to draw")
    settings = list(map(settings_of, listed))
    figure, grid = panels(len(listed), columns=2, size=(6.5, 3.6))
    for axes, result, label in zip(grid, listed, _labels(settings), strict=True):
        names = result["battlefield"].to_numpy()
        edges = np.append(0, result["round"]), np.arange(len(names) + 1) - 0.5
        mesh = axes.pcolormesh(
            *edges, result["allocation_curve"].T, cmap="cividis", vmin=0, rasterized=True
        )
        every = -(-len(names) // 15)
        axes.set_yticks(range(0, len(names), every), [literal(name, 20) for name in names[::every]])
        axes.invert_yaxis()
        axes.set(xlabel="round", ylabel="battlefield")
        axes.set_title(literal(label, 70), fontsize=9)
        grouped_ticks(axes.xaxis)
        figure.colorbar(mesh, ax=axes, label="mean troops")
    figure.suptitle(literal(shared_headline(settings), 70))
    return figure
