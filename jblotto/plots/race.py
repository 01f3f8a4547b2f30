"""Searches on equal terms: the best value so far, with a band over the seeds."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from jblotto.errors import InputError
from jblotto.exploration.record import Design
from jblotto.plots.canvas import Canvas
from jblotto.plots.look import BAND, style
from jblotto.plots.options import Options

Entrants = dict[str, list[Design]]  # Each line's runs, under its usual label.


def entrants_among(designs: list[Design], labels: Sequence[str] | None) -> Entrants | None:
    """Group the designs that differ only in their seed. Return None if they make no race."""
    options = [design.options for design in designs]
    groups: Entrants = {}
    for design in designs:
        own = [
            f"{key}={value}"
            for key, value in sorted(design.options.items())
            if any(other.get(key, value) != value for other in options)
            or any(each.method == design.method and key not in each.options for each in designs)
        ]
        groups.setdefault(", ".join([design.method, *own]), []).append(design)
    has_seeds = any(len({run.seed for run in runs} - {None}) > 1 for runs in groups.values())
    budgets = {each.get("evaluations") for each in options}
    is_level = len(groups) == len(designs) and len(budgets) == 1 and None not in budgets
    is_level &= len({design.method for design in designs}) > 1
    if has_seeds and labels is not None and len(labels) == len(designs):
        return None  # A label for each design asks for a line for each.
    return groups if has_seeds or is_level else None


def _worst_median_best(runs: list[Design], measure: str) -> tuple[np.ndarray, np.ndarray]:
    """Return where any run's best changes, and the worst, median and best of the runs there.

    It begins when every run has a value. A run that has ended keeps its last.
    """
    spent = [np.array([getattr(step, measure) for step in run.history]) for run in runs]
    places = np.unique(np.concatenate(spent))
    places = places[places >= max(each[0] for each in spent)]
    values = [
        np.array([step.best for step in run.history])[np.searchsorted(own, places, "right") - 1]
        for run, own in zip(runs, spent, strict=True)
    ]
    return places, np.quantile(values, [0, 0.5, 1], axis=0)


def _draw_entrant(axes: Any, series: int, runs: list[Design], measure: str, goal: str) -> Any:
    """Draw a line in its band. A method that climbs something else is a level, at its λ*."""
    if not all(run.objective == goal and len(run.history) > 1 for run in runs):
        if goal == "custom":
            raise InputError(
                f"the {runs[0].method} design has no history of your objective; draw it apart"
            )
        level = np.median([run.smallest_eigenvalue for run in runs])
        return axes.axhline(level, **style(series, marker="", linestyle=":"))
    places, (worst, middle, best) = _worst_median_best(runs, measure)
    look = style(series, markevery=[len(places) - 1])
    axes.fill_between(places, worst, best, step="post", color=look["color"], **BAND)
    return axes.step(places, middle, where="post", **look)[0]


def draw_race(entrants: Entrants, options: Options) -> Figure:
    """Draw the race against evaluations and seconds, or in a single axes against seconds."""
    measures = ["seconds"] if hasattr(options.get("ax"), "plot") else ["evaluations", "seconds"]
    goals = {run.objective for runs in entrants.values() for run in runs}
    is_custom = "custom" in goals and "smallest_eigenvalue" not in goals
    goal, name = ("custom", "value") if is_custom else ("smallest_eigenvalue", "λ*")
    canvas = Canvas(len(measures), columns=2, sharey=True, **options)
    names = canvas.labels_or(list(entrants))
    for axes, measure in zip(canvas.axes, measures, strict=True):
        handles = [
            _draw_entrant(axes, series, runs, measure, goal)
            for series, runs in enumerate(entrants.values())
        ]
        canvas.scale(axes, canvas.xscale or "log", canvas.yscale)
        axes.xaxis.set_major_formatter("{x:,.10g}")
        axes.xaxis.set_minor_formatter("")
        low, high = axes.get_xlim()
        if axes.get_xscale() == "log" and high < 100 * low:  # It may hold only one power of ten.
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        canvas.label(axes, x=measure, y=f"best {name} so far" * canvas.is_leftmost(axes))
    seeds = {len(runs) for runs in entrants.values()} - {1}
    over = f"{min(seeds):,} seeds" if len(seeds) == 1 else "the seeds"
    usual = f"The median and the range over {over}" if seeds else "One search by each method"
    if len(measures) == 1:
        canvas.label(canvas.axes[0], title=canvas.title_or(usual))
    else:
        canvas.headline(usual)
    canvas.legend(handles, names)
    return canvas.finished()
