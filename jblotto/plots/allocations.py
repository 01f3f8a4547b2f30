"""Heat maps of where the troops go: over a run, and in an equilibrium."""

from collections.abc import Iterable
from functools import partial
from typing import Any, Unpack

import numpy as np
import xarray as xr
from matplotlib import colormaps, rcParams
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from jblotto.equilibria.record import Equilibrium
from jblotto.errors import InputError
from jblotto.plots.canvas import Canvas, heat_norm
from jblotto.plots.captions import series_names, title_of
from jblotto.plots.look import users_or
from jblotto.plots.options import Options, OptionsWithoutXscale, panels_in, with_options
from jblotto.plots.series import as_list, looks_of, require_few
from jblotto.plots.ticks import name_ticks
from jblotto.results.datasets import settings_of
from jblotto.results.labels import readable


@with_options
def allocation_over_time(
    results: xr.Dataset | Iterable[xr.Dataset], **options: Unpack[Options]
) -> Figure:
    """Draw the mean troops on each battlefield over time, on one scale of colours.

    If a run had `total_troops`, one more panel shows the share of them spent so far.

    Args:
        results: One dataset of a game on a Blotto graph, or up to 24. Each gets a panel.
        ax: Matplotlib axes to draw in, one for each result, in place of a new figure. The spend is
            drawn if there is one more.
        labels: Each panel's title.
        yscale: "linear", "log" or "symlog", for the colours.
        **options: `title`, `xscale` and `size`, as in the other plots.

    >>> import jblotto as jb
    >>> game = {"troops": 2, "battlefields": 3, "learner": "hedge", "rounds": 100}
    >>> results = [jb.simulate(**game, eta=eta) for eta in (0.01, 0.1)]
    >>> allocation_over_time(results).axes[1].get_title()
    'eta = 0.1'
    """
    listed = as_list(results)
    require_few(len(listed), "panels")
    if any("allocation_curve" not in result for result in listed):
        raise InputError("only a Blotto game has allocations to draw")
    settings = readable(list(map(settings_of, listed)))
    usual = title_of("Allocations", settings)
    shows_spend = any(each.get("total_troops") for each in settings)
    if options.get("ax") is not None:
        options["ax"] = panels = panels_in(options["ax"])
        shows_spend &= len(panels) > len(listed)
    canvas = Canvas(len(listed), columns=2, panel=(4.2, 2.6), footer=shows_spend, **options)
    names = canvas.labels_or(series_names(settings))
    norm = heat_norm(canvas.yscale, (result["allocation_curve"].to_numpy() for result in listed))
    colours = users_or("image.cmap", "cividis")
    for axes, result, name in zip(canvas.axes, listed, names, strict=False):
        fields, rounds = result["battlefield"].to_numpy().tolist(), result["round"].to_numpy()
        start = rounds[0] / 2 if canvas.xscale == "log" else 0
        edges = np.append(start, rounds), np.arange(len(fields) + 1) - 0.5
        troops = result["allocation_curve"].T
        mesh = axes.pcolormesh(*edges, troops, cmap=colours, norm=norm, rasterized=True)
        axes.grid(visible=False)
        canvas.scale(axes, canvas.xscale, None, whole=True)
        name_ticks(axes.yaxis, fields, most=max(2, int(axes.bbox.height / axes.figure.dpi * 5)))
        axes.set_ylim(len(fields) - 0.5, -0.5)
        canvas.label(axes, title=name, x="round", y="battlefield")
    canvas.colour_bar(mesh, "mean troops")
    if shows_spend:
        _draw_spend(canvas, listed, settings, names)
    if any(names):
        canvas.headline(usual)
    else:
        canvas.label(canvas.axes[0], title=canvas.title_or(usual))
    return canvas.finished()


def _draw_spend(
    canvas: Canvas, results: list[xr.Dataset], settings: list[dict[str, Any]], names: list[str]
) -> None:
    """In the last panel, draw the mean share of each budget that is spent, beside an even pace."""
    axes, lines, even = canvas.axes[-1], [], {}
    looks = looks_of(canvas.figure, settings)
    for result, own, name, look in zip(results, settings, names, looks, strict=True):
        if total := own.get("total_troops"):
            rounds = np.append(0, result["round"])
            spent = np.cumsum(np.diff(rounds) * result["allocation_curve"].values.sum(1))
            shares = np.append(0, 100 * spent / total)
            lines.append((axes.plot(rounds, shares, **look | {"marker": ""})[0], name or "spent"))
            even[rounds[-1]] = rounds
    for horizon, rounds in even.items():
        (pace,) = axes.plot(rounds, 100 * rounds / horizon, ":", color=rcParams["text.color"])
    canvas.scale(axes, canvas.xscale, None, whole=True)
    axes.margins(x=0)
    canvas.label(axes, x="round", y="% of total spent")
    canvas.legend(*zip(*lines, (pace, "an even pace"), strict=True))


@with_options
def strategies(equilibrium: Equilibrium, **options: Unpack[OptionsWithoutXscale]) -> Figure:
    """Draw each player's chance of sending each number of troops to each battlefield.

    Args:
        equilibrium: What `equilibrium` or `load_equilibrium` returned.
        ax: Two Matplotlib axes to draw in, or one for the learner alone, in place of a new figure.
        labels: Each panel's title.
        yscale: "linear", "log" or "symlog", for the colours. By default they follow a square root.
        **options: `title` and `size`, as in the other plots.

    >>> import jblotto as jb
    >>> strategies(jb.equilibrium(troops=2, battlefields=3)).axes[0].get_title()
    'The learner, with 2 troops'
    """
    players = {"learner": equilibrium.strategy, "opponent": equilibrium.opponent_strategy}
    if hasattr(options.get("ax"), "plot"):
        del players["opponent"]
    ours = [f"The {player}, with {own.graph.troops:,} troops" for player, own in players.items()]
    canvas = Canvas(len(players), panel=(3.6, 3.2), sharey=True, **options)
    names = canvas.labels_or(ours)
    fields = list(equilibrium.names or range(1, equilibrium.strategy.graph.battlefields + 1))
    # One likely entry must not wash out the rest, and an impossible one stays white.
    tables = [strategy.marginals for strategy in players.values()]
    norm = heat_norm(canvas.yscale, tables, None if canvas.yscale else partial(PowerNorm, 0.5))
    colours = colormaps.get_cmap(users_or("image.cmap", "cividis_r")).with_extremes(bad="white")
    lot = max(strategy.graph.lot_size for strategy in players.values())
    most = max(strategy.allocations.max() for strategy in players.values())
    for axes, strategy, name in zip(canvas.axes, players.values(), names, strict=True):
        graph = strategy.graph
        edges = np.arange(len(fields) + 1) - 0.5, (np.arange(graph.lots + 2) - 0.5) * graph.lot_size
        chances = np.ma.masked_equal(strategy.marginals.T, 0)
        mesh = axes.pcolormesh(*edges, chances, cmap=colours, norm=norm, rasterized=True)
        axes.grid(visible=False)
        name_ticks(axes.xaxis, fields, most=12)
        axes.set_ylim(-lot / 2, most + lot / 2)
        axes.locator_params("y", integer=True, min_n_ticks=1)
        canvas.label(axes, title=name, x="battlefield", y="troops sent" * canvas.is_leftmost(axes))
    canvas.colour_bar(mesh, "probability")
    canvas.headline(f"An equilibrium, in which the learner loses {equilibrium.value:.4f}")
    return canvas.finished()
