"""The learners against the opponents, in self-play, and on the Riddler entries.

The last needs JBLOTTO_DATA, a folder with riddler/round-1.csv and the like.
"""

import os
import time
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

import jblotto as jb
from experiments.harness import kept, report, run_study, start, with_margin
from jblotto.settings.learners import LEARNERS

CASTLES = np.arange(1, 11)


def _microseconds(learner: str, seconds: float) -> float:
    """Time a round of 32 trials on one core, by a long run less a short one, and divide by 32."""
    tuned, game = jb.prepare(troops=3, battlefields=6, learner=learner, rounds=100_000)

    def timed(rounds: int) -> float:
        began = time.perf_counter()
        jb.simulate(learner=tuned, game=game, rounds=rounds, trials=32, block_size=32)
        return time.perf_counter() - began

    timed(100)  # This compiles it.
    rounds = 200
    while (long := min(timed(rounds), timed(rounds))) < seconds:
        rounds *= 4
    return 1e6 * (long - timed(100)) / (rounds - 100) / 32


def opponents(flags: Namespace) -> None:
    """One table of all learners: their feedback, bound and cost, and their regrets."""
    quick = {
        "rounds": 200,
        "trials": 2,
        "grid": {"learner": ["hedge"]},
        "cases": [{"adversary": "extreme-strong"}, {"adversary": "switching"}],
    }
    results = run_study("learners", flags, quick)
    names = [*dict.fromkeys(result.learner for result in results)]
    rows = []
    for name in names if flags.quick else [names[0], "edge-dense", "comband", *names[1:]]:
        own = [result for result in results if result.learner == name]
        cost = kept(
            flags.out / f"cost-{name.replace(':', '-')}.json",
            _microseconds,
            name,
            0.01 if flags.quick else 0.5,
        )
        regrets = ["as `edge`"] * (1 + len(results) // len(names))
        if own:
            regrets = [*map(with_margin, own), with_margin(own[-1], "switching_regret")]
        bound = (own or results)[0].attrs.get("bound")
        feedback = LEARNERS[name.partition(":")[0]].feedback
        rows.append(
            [f"`{name}`", feedback, f"{bound:,.0f}" if bound else "none", f"{cost:.1f}", *regrets]
        )
    against = dict.fromkeys(f"`{result.adversary}`" for result in results)
    header = [
        "Learner",
        "Feedback",
        "Pseudo-regret bound",
        "µs a round, mean of 32 trials",
        *against,
        "Switching regret",
    ]
    report(flags.out / "opponents.md", header, rows)


def headline(flags: Namespace) -> None:
    """The paper's best result beside the default and the learners that the manual recommends."""
    results = run_study("headline", flags, {"rounds": 8_000, "trials": 2})
    names = ["edge as in the paper", "edge, the default", "flow-p", "ftrl", "thompson"]
    for result in results:
        result.attrs.pop("bound", None)  # The bounds would lie among the upper curves.
    figure = jb.plots.regret_curves(results, labels=names, yscale="log")
    jb.plots.save(figure, flags.out / "learners.png", overwrite=True)
    report(
        flags.out / "headline.md",
        ["Learner", "Regret"],
        zip(names, map(with_margin, results), strict=True),
    )


def larger(flags: Namespace) -> None:
    """At (5,10), with flow also at EDGE's γ and η, and in both precisions."""
    game = {
        "troops": 5,
        "battlefields": 10,
        "adversary": "extreme-strong",
        "rounds": 100 if flags.quick else 100_000,
        "trials": 2 if flags.quick else 32,
    }
    gamma, eta, *_ = jb.design(jb.blotto_graph(troops=5, battlefields=10), "g-optimal").tuning(
        100_000
    )
    learners = [
        f"edge:gamma={gamma:.4g},eta={eta:.4g}",
        f"flow:gamma={gamma:.4g},eta={eta:.4g}",
        "pooled",
        "adaptive",
        "thompson",
        "semi-bandit",
        "hedge",
    ]
    cells = jb.sweep(
        game | {"grid": {"learner": learners, "dtype": ["float64", "float32"]}},
        flags.out / "larger",
    )
    rows = [
        (
            f"`{name}`",
            *(with_margin(cell.load()) for cell in cells if cell.settings["learner"] == name),
        )
        for name in learners
    ]
    report(flags.out / "larger.md", ["Learner", "float64", "float32"], rows)


def self_play(flags: Namespace) -> None:
    """Exploitability against the horizon."""
    game = {
        "troops": 3,
        "battlefields": 6,
        "learner": "adaptive",
        "adversary": "learner:name=adaptive,troops=4",
        "trials": 32,
    }
    cells = jb.sweep(
        game | {"grid": {"rounds": [100] if flags.quick else [1_000, 10_000, 100_000]}},
        flags.out / "self-play",
    )
    figures = ("value_low", "value_high", "exploitability")
    rows = [
        (f"{result.rounds:,}", *(f"{float(result[name].mean()):.4f}" for name in figures))
        for result in (cell.load() for cell in cells)
    ]
    report(
        flags.out / "self-play.md", ["Rounds", "Lower bound", "Upper bound", "Exploitability"], rows
    )


def _riddle(path: Path, rounds: int, trials: int) -> list[Any]:
    result = jb.simulate(
        troops=100,
        battlefields=10,
        values=CASTLES,
        adversary=path,
        learner="thompson",
        rounds=rounds,
        trials=trials,
    )
    rows = np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(10))

    def loss(allocation: np.ndarray) -> float:
        return float((1 - np.sign(allocation - rows).mean(0)) @ CASTLES / (2 * CASTLES.sum()))

    median, entries = (
        np.median([loss(each) for each in result.recommended.to_numpy()]),
        np.array([loss(row) for row in rows]),
    )
    best = jb.best_response(path, troops=100, values=CASTLES).loss
    return [
        path.stem,
        f"{median:.4f}",
        f"{(entries > median).mean():.1%}",
        f"{entries.min():.4f}",
        f"{best:.4f}",
    ]


def riddler(flags: Namespace) -> None:
    """Thompson sampling on the full game, seeing only its total loss."""
    size = (20, 2) if flags.quick else (10_000, 8)
    files = sorted(Path(os.environ.get("JBLOTTO_DATA", "")).glob("riddler/*.csv"))
    rows = [kept(flags.out / f"{path.stem}.json", _riddle, path, *size) for path in files]
    report(
        flags.out / "riddler.md",
        [
            "File",
            "Median recommendation's loss",
            "Entries that lose more",
            "Best entry",
            "Best possible",
        ],
        rows,
    )


PARTS = {part.__name__: part for part in (headline, opponents, larger, self_play, riddler)}

if __name__ == "__main__":
    chosen = start("learners", __doc__, list(PARTS))
    for name in chosen.only:
        PARTS[name](chosen)
