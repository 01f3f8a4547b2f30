"""Figures of exploration designs."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from jblotto.errors import InputError
from jblotto.exploration.record import Design
from jblotto.graphs.base import Graph
from jblotto.graphs.blotto import BlottoGraph
from jblotto.graphs.general import Dag
from jblotto.plots.canvas import legend_below, literal, panels, style

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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


def design_graph(design: Design) -> "Figure":
    """Draw the graph, with each edge as wide and as dark as the design uses it.

    Args:
        design: A design, on a graph of at most 50,000 edges.

    Returns:
        A Matplotlib figure.

    >>> import jblotto as jb
    >>> graph = jb.blotto_graph(troops=2, battlefields=3)
    >>> design_graph(jb.design(graph, "uniform")).axes[0].get_ylabel()
    'troops used'
    """
    from matplotlib import colormaps
    from matplotlib.collections import LineCollection
    from matplotlib.colors import ListedColormap
    from matplotlib.ticker import MaxNLocator

    graph = design.graph
    require_drawable(graph)
    figure, (axes,) = panels(size=(8, 4.6))
    axes.grid(visible=False)
    if isinstance(graph, BlottoGraph):
        places = graph.node_places
        axes.set(xlabel="battlefields done", ylabel="troops used")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(integer=True))
    else:
        assert isinstance(graph, Dag)
        places = _layered_places(graph)
        axes.set_axis_off()
        axes.margins(0.08)
        for name, place in (
            zip(graph.nodes, places, strict=True) if graph.num_nodes <= _MOST_NAMED_NODES else ()
        ):
            axes.annotate(
                literal(name, 14),
                tuple(place),
                (0, 9),
                textcoords="offset points",
                ha="center",
                fontsize=8,
                bbox={"color": "#ffffffb0", "pad": 0},
            )

    order = np.argsort(design.marginals)
    used = design.marginals[order]
    shades = ListedColormap(colormaps["Blues"](np.linspace(0.25, 1, 256)))
    segments = np.stack([places[graph.tails[order]], places[graph.heads[order]]], axis=1)
    lines = LineCollection(
        list(segments),
        linewidths=0.3 + 5 * used / used.max(),
        array=used,
        cmap=shades,
        clim=(0, used.max()),
    )
    axes.add_collection(lines)
    axes.scatter(
        places[:, 0], places[:, 1], s=min(25, 4000 / graph.num_nodes), color="black", zorder=3
    )
    figure.colorbar(lines, ax=axes, label="probability of the edge")
    axes.set_title(
        literal(
            f"{design.method} design: λ* = {design.smallest_eigenvalue:.4g}, g/r = "
            f"{design.certificate:.4g}"
        )
    )
    return figure


def search_progress(designs: Iterable[Design]) -> "Figure":
    """Draw the best λ* against time. A method that does not climb λ* is one point.

    Args:
        designs: Designs from `design`, for one graph.

    Returns:
        A Matplotlib figure.

    >>> import jblotto as jb
    >>> graph = jb.blotto_graph(troops=2, battlefields=3)
    >>> search_progress([jb.design(graph, "uniform")]).axes[0].get_xscale()
    'log'
    """
    figure, (axes,) = panels()
    handles, labels = [], []
    for series, design in enumerate(designs):
        final = design.smallest_eigenvalue
        if design.method == "uniform":
            handles.append(axes.axhline(final, **style(series, marker="", linestyle=":")))
        elif design.objective == "smallest_eigenvalue" and len(design.history) > 1:
            _, seconds, best = np.array(design.history).T
            handles += axes.step(
                seconds,
                best,
                where="post",
                markevery=[len(best) - 1],
                **style(series, markersize=7),
            )
        else:
            handles += axes.plot(
                design.seconds, final, **style(series, linestyle="none", markersize=8)
            )
        labels.append(f"{design.method}: {final:.5g}")
    axes.set(
        xscale="log",
        xlabel="seconds, compilation included",
        ylabel="best λ* so far",
    )
    axes.xaxis.set_major_formatter("{x:g}")
    legend_below(figure, handles, labels)
    return figure
