"""Figures of exploration designs."""

from collections.abc import Iterable
from typing import Unpack

import numpy as np
from matplotlib import colormaps, rcParams
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from jblotto.errors import InputError
from jblotto.exploration.record import Design
from jblotto.graphs.base import Graph
from jblotto.graphs.blotto import BlottoGraph
from jblotto.graphs.general import Dag
from jblotto.plots.canvas import Canvas, heat_norm
from jblotto.plots.lettering import families_for, literal
from jblotto.plots.look import style, users_or
from jblotto.plots.options import Options, OptionsWithoutXscale, labels_in, with_options
from jblotto.plots.race import draw_race, entrants_among

MAX_DRAWN_EDGES = 50_000
_MOST_NAMED_NODES = 60


def require_drawable(graph: Graph) -> None:
    """Refuse a graph with more edges than a picture can show."""
    if graph.num_edges > MAX_DRAWN_EDGES:
        raise InputError(
            f"a picture takes at most {MAX_DRAWN_EDGES:,} edges, not "
            f"{graph.num_edges:,}; go without one"
        )


def _layered_places(graph: Dag) -> np.ndarray:
    """Put each node in its level's column, near the nodes that lead to it."""
    places = np.stack([graph.node_levels, np.zeros(graph.num_nodes)], axis=1)
    for level in np.unique(graph.node_levels):
        nodes = np.flatnonzero(graph.node_levels == level)
        pull = [
            places[graph.tails[graph.heads == node], 1].mean() if level else 0 for node in nodes
        ]
        # The wobble keeps an edge that skips a level from hiding behind two that do not.
        places[nodes[np.argsort(pull, kind="stable")], 1] = (
            np.arange(len(nodes)) - (len(nodes) - 1) / 2 + 0.25 * np.sin(level**2)
        )
    return places


def _draw_nodes(canvas: Canvas, graph: Graph) -> np.ndarray:
    """Draw the nodes, with their names if they are few, and return their places."""
    (axes,) = canvas.axes
    axes.grid(visible=False)
    if isinstance(graph, BlottoGraph):
        places, names = graph.node_places, [""] * graph.num_nodes
        canvas.label(axes, x="battlefields done", y="troops used")
        axes.locator_params(integer=True)
    else:
        assert isinstance(graph, Dag)
        places = _layered_places(graph)
        names = [str(name) * (graph.num_nodes <= _MOST_NAMED_NODES) for name in graph.nodes]
        axes.set_axis_off()
        axes.margins(0.1)
    backing = {"color": axes.get_facecolor(), "alpha": 0.7, "pad": 0}
    for name, place in zip(canvas.labels_or(names), places, strict=True):
        if name:
            text = axes.annotate(literal(name, 14), place, (0, 6), textcoords="offset points")
            text.set(ha="center", fontsize="x-small", fontfamily=families_for(name), bbox=backing)
    width = axes.bbox.width / axes.figure.dpi
    axes.scatter(
        *places.T, s=width * min(4, 600 / graph.num_nodes), color=rcParams["text.color"], zorder=3
    )
    return places


@with_options
def design_graph(design: Design, **options: Unpack[OptionsWithoutXscale]) -> Figure:
    """Draw the graph, with each edge as wide and as dark as the design uses it.

    Args:
        design: A design, on a graph of at most 50,000 edges.
        labels: Each node's name, in the graph's order.
        yscale: "linear", "log" or "symlog", for the colours.
        **options: `ax`, `title` and `size`, as in the other plots.

    >>> import jblotto as jb
    >>> graph = jb.blotto_graph(troops=2, battlefields=3)
    >>> design_graph(jb.design(graph, "uniform")).axes[0].get_ylabel()
    'troops used'
    """
    graph = design.graph
    require_drawable(graph)
    canvas, order = Canvas(**options), np.argsort(design.marginals)
    (axes,), used = canvas.axes, design.marginals[order]
    lines = LineCollection(
        [],
        linewidths=0.3 + 0.8 * axes.bbox.width / axes.figure.dpi * used / used.max(),
        array=used,
        cmap=users_or("image.cmap", ListedColormap(colormaps["Blues"](np.linspace(0.25, 1, 256)))),
        norm=heat_norm(canvas.yscale, [used]),
    )
    axes.add_collection(lines, autolim=False)
    places = _draw_nodes(canvas, graph)
    lines.set_segments(list(np.stack([places[graph.tails[order]], places[graph.heads[order]]], 1)))
    canvas.colour_bar(lines, "probability of the edge")
    figures = f"λ* = {design.smallest_eigenvalue:.4g} and g/r = {design.certificate:.4g}"
    figures = figures.replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}")
    canvas.label(axes, title=canvas.title_or(f"The {design.method} design, with {figures}"))
    return canvas.finished()


@with_options
def search_progress(designs: Iterable[Design], **options: Unpack[Options]) -> Figure:
    """Draw the best λ* against time. A method that does not climb λ* is one point.

    Designs that differ only in their seed are drawn as a race, and so are methods that had the same
    `evaluations`. A race has two panels, against evaluations and against seconds. Its lines are
    medians over the seeds, and its bands run from the worst seed to the best. The seconds are each
    design's own, so run a method once beforehand to keep its compilation out of them.

    Args:
        designs: Designs from `design`, for one graph.
        ax: Matplotlib axes to draw in, in place of a new figure. A race takes two, or draws only
            the seconds in one.
        labels: The legend's text for each design, or for each line of a race.
        xscale: "linear", "log" or "symlog". The default is "log".
        yscale: "linear", "log" or "symlog". The default is "linear".
        **options: `title` and `size`, as in the other plots.

    >>> import jblotto as jb
    >>> graph = jb.blotto_graph(troops=2, battlefields=3)
    >>> search_progress([jb.design(graph, "uniform")]).axes[0].get_xscale()
    'log'
    """
    listed = list(designs)
    options["labels"] = labels = labels_in(options.get("labels"))
    if entrants := entrants_among(listed, labels):
        return draw_race(entrants, options)
    canvas, handles = Canvas(**options), []
    ours = [f"{each.method} (λ* = {each.smallest_eigenvalue:.5g})" for each in listed]
    names = canvas.labels_or(ours)
    (axes,) = canvas.axes
    for series, design in enumerate(listed):
        final = design.smallest_eigenvalue
        if design.method == "uniform":
            handles.append(axes.axhline(final, **style(series, marker="", linestyle=":")))
        elif design.objective == "smallest_eigenvalue" and len(design.history) > 1:
            _, seconds, best = np.array(design.history).T
            look = style(series, markersize=7, markevery=[len(best) - 1])
            handles += axes.step(seconds, best, where="post", **look)
        else:
            handles += axes.plot(
                design.seconds, final, **style(series, linestyle="none", markersize=8)
            )
    canvas.scale(axes, canvas.xscale or "log", canvas.yscale)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    if axes.get_xscale() == "log" and np.ptp(np.log10(axes.get_xlim())) < 2.5:
        axes.xaxis.get_major_locator().set_params(subs=(1, 2, 5))
    title = canvas.title_or("The searches for an exploration design")
    canvas.label(axes, title=title, x="seconds, compilation included", y="best λ* so far")
    canvas.legend(handles, names)
    return canvas.finished()
