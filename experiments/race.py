"""ZOOpt against gradient ascent, from the same starts and on the same budget, over ten seeds."""

from pathlib import Path
from statistics import median
from typing import Any

import jblotto as jb
from experiments.harness import apart, kept, report, start
from jblotto.api.compare import race
from jblotto.exploration.record import Step
from jblotto.plots.canvas import Canvas
from jblotto.settings.designs import RaceOptions

STARTS = ("uniform", "g-optimal")
METHODS = ("zoopt", "gradient")
Size = tuple[int, int]
Runs = dict[tuple[str, str], list[jb.Design]]  # By start and method.


def measure(size: Size, terms: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the history of each search in one race."""
    graph = jb.blotto_graph(troops=size[0], battlefields=size[1])
    found = race(graph, METHODS, RaceOptions(**terms))
    if len(found) < terms["seeds"] * len(METHODS):
        raise KeyboardInterrupt
    return [{"method": run.method, "seed": run.seed, "history": run.history} for run in found]


def runs_at(size: Size, terms: dict[str, Any], folder: Path) -> Runs:
    """Race from each start, unless that has been done."""
    graph, runs = jb.blotto_graph(troops=size[0], battlefields=size[1]), {}
    for first in STARTS:
        path = folder / f"{size[0]}-{size[1]}-{first}.json"
        for run in kept(path, apart, measure, size, terms | {"start": first}):
            history = tuple(Step(*step) for step in run["history"])
            runs.setdefault((first, run["method"]), []).append(
                jb.Design(
                    graph,
                    run["method"],
                    history=history,
                    seed=run["seed"],
                    options={"start": first},
                )
            )
    return runs


def table_row(size: Size, first: str, runs: Runs) -> list[str]:
    """Give both methods' ends, and the point at which gradient passes ZOOpt's best seed."""
    zoopt, gradient = (runs[first, method] for method in METHODS)
    values = [run.history[-1].best for run in zoopt]
    passes = [next((s for s in run.history if s.best > max(values)), None) for run in gradient]

    def spent(steps: list[Any]) -> str:
        if None in steps:
            return "never"
        evaluations, seconds, _ = map(median, zip(*steps, strict=True))
        return f"{evaluations:,.0f} in {seconds:.2g} s"

    return [
        "({},{})".format(*size),
        f"`{first}`, {zoopt[0].history[0].best:.5f}",
        f"{median(values):.5f} ({min(values):.5f} to {max(values):.5f})",
        spent([run.history[-1] for run in zoopt]),
        f"{median(run.history[-1].best for run in gradient):.5f}",
        spent([run.history[-1] for run in gradient]),
        spent(passes),
    ]


def draw(races: dict[Size, Runs], path: Path) -> None:
    """Draw a row of two panels for each size."""
    canvas = Canvas(count=2 * len(races), columns=2, panel=(3.6, 2.8), sharey="row")
    for row, (size, runs) in enumerate(races.items()):
        panels = canvas.axes[2 * row : 2 * row + 2]
        labels = [f"{method} from {first}" for first, method in runs]
        designs = [run for each in runs.values() for run in each]
        jb.plots.search_progress(designs, ax=panels, labels=labels)
        panels[1].get_legend().remove()
        panels[1].set_ylabel("")
        for axes in panels:
            axes.set_title("{} troops, {} battlefields".format(*size))
    canvas.legend(panels[0].lines, labels)
    jb.plots.save(canvas.finished(), path, overwrite=True)


def main() -> None:
    """Print the table, and draw the figure."""
    flags = start("race", __doc__)
    sizes = [(2, 3)] if flags.quick else [(3, 6), (5, 10)]
    terms = {"seeds": 2, "evaluations": 60} if flags.quick else {"seeds": 10, "evaluations": 3_000}
    races = {size: runs_at(size, terms, flags.out) for size in sizes}
    header = ["Size", "Start, and its λ*", "`zoopt`'s λ*", "Its evaluations"]
    header += ["`gradient`'s λ*", "Its evaluations", "It passes `zoopt`'s best seed after"]
    rows = [table_row(size, first, runs) for size, runs in races.items() for first in STARTS]
    report(flags.out / "race.md", header, rows)
    draw(races, flags.out / "race.png")


if __name__ == "__main__":
    main()
