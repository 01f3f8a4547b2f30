"""EDGE's regret against its design's λ* and g, under both tunings."""

import jblotto as jb
from experiments.harness import report, run_study, start, with_margin
from jblotto.plots.canvas import Canvas

QUICK = {
    "rounds": 8_000,
    "trials": 2,
    "grid": {"exploration": ["uniform", "g-optimal"], "tuning": ["paper", "leverage"]},
}


def main() -> None:
    """Print the table, and draw the figure."""
    flags = start("designs", __doc__)
    results = run_study("merit", flags, QUICK)
    cells = jb.tidy(results).groupby("cell").first().itertuples()
    rows = [
        [
            cell.exploration,
            cell.tuning,
            f"{cell.smallest_eigenvalue:.5f}",
            f"{cell.max_leverage:.1f}",
            with_margin(result),
        ]
        for cell, result in zip(cells, results, strict=True)
    ]
    report(flags.out / "designs.md", ["Design", "Tuning", "λ*", "g", "Regret"], rows)
    canvas = Canvas(size=(8.4, 4.2), count=2, sharey=True)
    for axes, merit in zip(canvas.axes, ("smallest_eigenvalue", "max_leverage"), strict=True):
        jb.plots.regret_against(results, f"exploration.{merit}", ax=axes, title="")
    jb.plots.save(canvas.finished(), flags.out / "merit.png", overwrite=True)


if __name__ == "__main__":
    main()
