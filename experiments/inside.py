"""What probes and quantiles cost, and a figure of what they show."""

import argparse
from typing import Any

import jblotto as jb
from experiments.harness import apart, report, start
from experiments.scale import GAME, TUNED, timed
from jblotto.plots.canvas import Canvas
from jblotto.settings.curves import PROBES

REPEATS = 3


def _interleaved(settings: dict[str, Any], more: dict[str, Any]) -> list[list[str]]:
    """Return a row for each set of further settings: its best time, beside a plain run's."""
    seconds: dict[str, list[float]] = {}
    for _ in range(REPEATS + 1):  # The first of each compiles.
        for name, extra in ({"plain": {}} | more).items():
            took, peak = timed(jb.simulate, **settings, **extra, progress=False)
            seconds.setdefault(name, []).append(took)
    work = "{trials:,} trials of {rounds:,} rounds".format(**settings)
    plain = min(seconds.pop("plain"))
    return [
        [work, name, f"{plain:.2f}", f"{min(own) / plain:.2f}", f"{peak:,.0f}"]
        for name, own in seconds.items()
    ]


def cost(flags: argparse.Namespace) -> None:
    """Time each run beside the same run with no probe and no quantile."""
    shrink = 100 if flags.quick else 1
    long, short = {"rounds": 100_000 // shrink, "trials": 64}, {"trials": 1_000_000 // shrink}
    rows = apart(_interleaved, TUNED | long, {f"`{name}`": {"probes": [name]} for name in PROBES})
    rows += apart(_interleaved, GAME | short | {"rounds": 20}, {"99.9%": {"quantiles": 0.999}})
    header = ["Work", "Probe or quantile", "Plain seconds", "Ratio to plain", "Peak MB"]
    report(flags.out / "cost.md", header, rows)


def figure(flags: argparse.Namespace) -> None:
    """Draw two probes, the quantiles and the tail of two learners."""
    size = {"rounds": 1_000, "trials": 8} if flags.quick else {"rounds": 20_000, "trials": 512}
    recorded = {"probes": ["entropy", "max_leverage"], "quantiles": [0.01, 0.5, 0.99]}
    names = ["edge", "adaptive"]
    results = [jb.simulate(**TUNED | size | recorded, learner=name) for name in names]
    canvas = Canvas(size=(8.4, 6), count=4, columns=2)
    for axes, probe in zip(canvas.axes, recorded["probes"], strict=False):
        jb.plots.probe_curves(results, probe, ax=axes, title="")
    jb.plots.regret_curves(results, ax=canvas.axes[2], title="", labels=names)
    jb.plots.regret_tail(results, ax=canvas.axes[3], title="", labels=names)
    jb.plots.save(canvas.finished(), flags.out / "inside.png", overwrite=True)


def main() -> None:
    """Run the chosen parts."""
    parts = {"cost": cost, "figure": figure}
    flags = start("inside", __doc__, list(parts))
    for name in flags.only:
        parts[name](flags)


if __name__ == "__main__":
    main()
