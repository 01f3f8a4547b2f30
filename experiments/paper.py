"""Reproduce Vu, Loiseau and Silva (2019). Run it again after a stop, and it goes on.

With JBLOTTO_DATA set to a folder that holds published-runs.csv, the authors' runs are shown too.
"""

import math
import os
import time
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jblotto as jb
from experiments import paper_figures as figures
from experiments.harness import apart, kept, report, run_study, start, with_margin

HORIZON = 40_000  # Of the paper's Figures 3 and 4(a).
METHODS = ("uniform", "zoopt", "gradient", "g-optimal")
AUTHORS_ZOOPT = {
    2: (0.14400116, 2.4),
    3: (0.0462526, 35),
    4: (0.01619673, 240),
    5: (0.00778622, 1645),
}


def time_one_trial(learner: str, troops: int, seconds: float) -> dict[str, Any]:
    """Time a trial of the paper's horizon, or as much of one as fits in about `seconds`."""
    graph = jb.blotto_graph(troops=troops, battlefields=2 * troops)
    player = jb.prepare(graph=graph, learner=learner, gamma=0.1, eta=0.1 / graph.rank)[0]
    rounds, took = 1, 0.0
    jb.simulate(learner=player, rounds=rounds, trials=1)
    while rounds < HORIZON and took < seconds / 4:
        rounds, began = min(4 * rounds, HORIZON), time.perf_counter()
        jb.simulate(learner=player, rounds=rounds, trials=1)
        took = time.perf_counter() - began
    return {
        "troops": troops,
        "seconds": took * HORIZON / rounds,
        "extrapolated": rounds < HORIZON,
        "edges": graph.num_edges,
        "paths": graph.num_paths,
    }


def running_times(flags: Namespace) -> None:
    """Figure 3."""
    sizes = (
        {"comband": [2], "edge": [2]}
        if flags.quick
        else {"comband": range(2, 8), "edge": [*range(2, 8), 10]}
    )
    times = {
        learner: [
            kept(
                flags.out / f"time-{learner}-{m}.json",
                time_one_trial,
                learner,
                m,
                0.1 if flags.quick else 6,
            )
            for m in troops
        ]
        for learner, troops in sizes.items()
    }
    jb.plots.save(figures.running_times(times), flags.out / "times.png", overwrite=True)
    cells = {
        (learner, row["troops"]): f"{row['seconds']:,.1f}" + "*" * row["extrapolated"]
        for learner, rows in times.items()
        for row in rows
    }
    rows = [
        (
            (row["troops"], 2 * row["troops"]),
            f"{row['edges']:,}",
            f"{row['paths']:,}",
            *(cells.get((name, row["troops"]), "") for name in times),
        )
        for row in times["edge"]
    ]
    report(flags.out / "times.md", ["Size", "Edges", "Paths", "`comband`, s", "`edge`, s"], rows)


def search(method: str, troops: int, seed: int) -> dict[str, Any]:
    """Run one design method at (m, 2m)."""
    design = jb.design(jb.blotto_graph(troops=troops, battlefields=2 * troops), method, seed=seed)
    history = [(step.seconds, step.best) for step in design.history]
    return {
        "eigenvalue": design.smallest_eigenvalue,
        "bound": design.tuning(HORIZON, "paper").bound,
        "seconds": design.seconds,
        "history": history,
    }


def designs(flags: Namespace) -> None:
    """Figure 4(a). Each search has a new process, so its time includes compilation."""
    found: dict[int, dict[str, Any]] = {}
    rows = []
    for m in [2] if flags.quick else AUTHORS_ZOOPT:

        def searched(method: str, seed: int = 0, m: int = m) -> Any:
            path = flags.out / f"design-{method}-{m}-{seed}.json"
            return (
                kept(path, search, method, m, seed)
                if flags.quick
                else kept(path, apart, search, method, m, seed)
            )

        found[m] = {method: searched(method) for method in METHODS}
        seeds = [searched("zoopt", seed) for seed in range(5 if m < 5 and not flags.quick else 1)]
        found[m]["zoopt"] = zoopt = sorted(seeds, key=lambda each: each["eigenvalue"])[
            len(seeds) // 2
        ]
        passing = next(
            (
                seconds
                for seconds, best in found[m]["gradient"]["history"]
                if best > zoopt["eigenvalue"]
            ),
            math.inf,
        )
        rows.append(
            [
                (m, 2 * m),
                f"{found[m]['uniform']['eigenvalue']:.4g}",
                "{:.4g} ({:,g} s)".format(*AUTHORS_ZOOPT[m]),
                *(
                    f"{found[m][method]['eigenvalue']:.4g} ({found[m][method]['seconds']:.1f} s)"
                    for method in METHODS[1:]
                ),
                f"{passing:.1f} s",
            ]
        )
    jb.plots.save(figures.design_ratios(found), flags.out / "designs.png", overwrite=True)
    header = [
        "Size",
        "`uniform`",
        "Authors' ZOOpt",
        *(f"`{method}`" for method in METHODS[1:]),
        "`gradient` passes `zoopt` at",
    ]
    report(flags.out / "designs.md", header, rows)


def extreme_strong(flags: Namespace) -> None:
    """Figure 4(b), and the gains that the paper quotes."""
    quick = {"troops": 2, "battlefields": 4, "trials": 2, "grid": {"rounds": [500, 1000]}}
    studies = [run_study(name, flags, quick) for name in ("extreme-small", "extreme-large")]
    jb.plots.save(
        figures.regrets(
            {f"({results[0].troops},{results[0].battlefields})": results for results in studies}
        ),
        flags.out / "extreme.png",
        overwrite=True,
    )
    rows = []
    for results, claim in zip(studies, ("28%", "38%"), strict=True):
        last = {result.exploration: result for result in results}
        uniform, zoopt = (last[name].regret.to_numpy() for name in ("uniform", "zoopt"))
        # The delta method, for a ratio of paired means.
        ratio = zoopt.mean() / uniform.mean()
        margin = (
            1.96 * np.std(zoopt - ratio * uniform, ddof=1) / np.sqrt(len(uniform)) / uniform.mean()
        )
        size = (int(results[0].troops), int(results[0].battlefields))
        rows.append(
            [
                size,
                with_margin(last["uniform"]),
                with_margin(last["zoopt"]),
                f"{1 - ratio:.1%} ± {margin:.1%}",
                claim,
                with_margin(last["g-optimal"]),
            ]
        )
    report(
        flags.out / "extreme.md",
        ["Size", "`uniform`", "`zoopt`", "Gain", "The paper's gain", "`g-optimal`, leverage"],
        rows,
    )


def appendix(flags: Namespace) -> None:
    """Figure 5, beside the authors' published runs."""
    quick = {
        "trials": 2,
        "grid": {"adversary": ["battlefield-wise"], "exploration": ["uniform"], "rounds": [20_000]},
    }
    results, file = (
        run_study("appendix", flags, quick),
        Path(os.environ.get("JBLOTTO_DATA", "")) / "published-runs.csv",
    )
    published = (
        pd.read_csv(file).groupby(["adversary", "exploration", "rounds"]).regret.mean().to_dict()
        if file.exists()
        else {}
    )
    panels = {
        name: [each for each in results if each.adversary == name]
        for name in dict.fromkeys(each.adversary for each in results)
    }
    jb.plots.save(figures.regrets(panels, published), flags.out / "appendix.png", overwrite=True)
    rows = []
    for result in results:
        theirs = published.get((result.adversary, result.exploration, result.rounds))
        beside = (
            [f"{theirs:,.0f}", f"{float(result.regret_mean) / theirs - 1:+.1%}"]
            if theirs
            else ["", ""]
        )
        rows.append(
            [
                f"`{result.adversary}`",
                f"`{result.exploration}`",
                f"{result.rounds:,}",
                with_margin(result),
                *beside,
            ]
        )
    report(
        flags.out / "appendix.md",
        ["Opponent", "Exploration", "Rounds", "Ours", "Published", "Difference"],
        rows,
    )


def graph(flags: Namespace) -> None:
    """Figure 1."""
    jb.plots.save(figures.example_graph(), flags.out / "graph.png", overwrite=True)


PARTS = {part.__name__: part for part in (graph, running_times, designs, extreme_strong, appendix)}

if __name__ == "__main__":
    chosen = start("paper", __doc__, list(PARTS))
    for name in chosen.only:
        PARTS[name](chosen)
