"""The paper's figures, drawn from our measurements."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import jblotto as jb

LOOKS: dict[str, dict[str, Any]] = {
    "uniform": {"color": "#0072B2", "marker": "o", "linestyle": "-"},
    "zoopt": {"color": "#D55E00", "marker": "s", "linestyle": "--"},
    "g-optimal": {"color": "#009E73", "marker": "^", "linestyle": "-."},
    "gradient": {"color": "#CC79A7", "marker": "D", "linestyle": ":"},
}


def _row(count: int, width: float = 4.2) -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=(width * count, 3.8), layout="constrained")
    panels = list(figure.subplots(1, count, squeeze=False)[0])
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def example_graph() -> Figure:
    """Draw G(3,3) with the allocations (0,0,3) and (2,0,1)."""
    graph = jb.blotto_graph(troops=3, battlefields=3)
    places = graph.node_places[:, ::-1]
    segments = np.stack([places[graph.tails], places[graph.heads]]).T
    figure, (axes,) = _row(1, 6)
    axes.plot(segments[0].T, segments[1].T, color="0.75", linewidth=1)
    for allocation, look in (((0, 0, 3), LOOKS["uniform"]), ((2, 0, 1), LOOKS["zoopt"])):
        x, y = segments[:, np.asarray(graph.to_path(allocation)) > 0]
        axes.plot(
            [*x[:, 0], x[-1, 1]], [*y[:, 0], y[-1, 1]], linewidth=3, label=str(allocation), **look
        )
    axes.scatter(*places.T, color="black", zorder=3)
    axes.set(
        xlabel="troops used",
        ylabel="battlefields done",
        xticks=range(4),
        yticks=range(4),
        ylim=(3.2, -0.2),
        title="G(3,3)",
    )
    axes.legend(frameon=False, loc="lower left", title="allocation")
    return figure


def running_times(times: Mapping[str, list[dict[str, Any]]]) -> Figure:
    """Draw the two learners' times, beside the counts of paths and edges."""
    figure, (left, right) = _row(2)
    for (learner, rows), count, look in zip(
        times.items(), ("paths", "edges"), LOOKS.values(), strict=False
    ):
        left.plot(
            [row["troops"] for row in rows], [row["seconds"] for row in rows], label=learner, **look
        )
        guessed = [(row["troops"], row["seconds"]) for row in rows if row["extrapolated"]]
        left.plot(
            *np.reshape(guessed, (-1, 2)).T,
            **look | {"linestyle": "none", "markerfacecolor": "white"},
        )
        right.plot(
            [row["troops"] for row in times["edge"]],
            [row[count] for row in times["edge"]],
            label=count,
            **look,
        )
    left.plot([], [], "o", color="0.3", markerfacecolor="white", label="extrapolated")
    for axes, label in ((left, "seconds for one trial of 40,000 rounds"), (right, "count")):
        axes.set(xlabel="troops m, on 2m battlefields", ylabel=label, yscale="log")
        axes.legend(frameon=False)
    return figure


def design_ratios(found: Mapping[int, dict[str, Any]]) -> Figure:
    """Draw each method's gain over uniform in λ* and in the paper's bound, and its time."""
    figure, panels = _row(3, 3.8)
    for method in ("zoopt", "gradient", "g-optimal"):
        series = [
            (
                each["uniform"]["eigenvalue"] / each[method]["eigenvalue"],
                each[method]["bound"] / each["uniform"]["bound"],
                each[method]["seconds"],
            )
            for each in found.values()
        ]
        for axes, values in zip(panels, zip(*series, strict=True), strict=True):
            axes.plot(list(found), values, label=method, **LOOKS[method])
    for axes, label in zip(
        panels,
        (
            "uniform's λ* over the method's",
            "the method's bound over uniform's",
            "seconds of search",
        ),
        strict=True,
    ):
        axes.set(
            xlabel="troops m, on 2m battlefields", ylabel=label, xticks=list(found), ylim=(0, None)
        )
    panels[0].legend(frameon=False)
    return figure


def regrets(
    panels: Mapping[str, list[Any]], published: Mapping[Any, float] | None = None
) -> Figure:
    """Draw final regret against the horizon, with a panel for each game."""
    figure, row = _row(len(panels))
    for axes, (title, results) in zip(row, panels.items(), strict=True):
        for method in dict.fromkeys(result.exploration for result in results):
            own = [result for result in results if result.exploration == method]
            rounds, means, highs = np.array(
                [(each.rounds, each.regret_mean, each.regret_ci95[1]) for each in own], float
            ).T
            axes.errorbar(
                rounds,
                means,
                highs - means,
                label=(f"{method}, {own[0].tuning} tuning"),
                capsize=3,
                markersize=4,
                **LOOKS[method],
            )
        if theirs := [
            (key[2], regret) for key, regret in (published or {}).items() if key[0] == title
        ]:
            axes.plot(*zip(*theirs, strict=True), "x", color="black", label="the authors' runs")
        axes.set(
            xlabel="horizon, in thousands of rounds",
            ylabel="mean regret",
            title=title,
            ylim=(0, None),
        )
        axes.xaxis.set_major_formatter(lambda rounds, _: f"{rounds / 1000:g}")
        axes.yaxis.set_major_formatter("{x:,.0f}")
        axes.legend(frameon=False, fontsize=8)
    return figure
