"""What batches of rounds make possible: games far larger than the paper's, and what a batch costs.

It takes about twelve minutes on two cores. The Riddler's game is played against invented entries,
unless --entries names a table with 100 troops in each row, such as FiveThirtyEight's.
"""

import resource
import sys
import time
from argparse import Namespace
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

import jblotto as jb
from experiments.harness import apart, kept, margin_of, report, start, with_margin
from jblotto.plots.look import dress, style

VALUES = range(1, 11)  # Of the Riddler's castles.
# Each learner's batch and horizon. A solve costs `pooled` more, so her batches are longer than d.
RIDDLER = {"edge": ("auto", 10**9), "pooled": (10_000, 5 * 10**7)}
HORIZONS = {(5, 10): 10**6, (10, 20): 10**7, (30, 10): 10**7, (100, 10): 10**8}
LENGTHS = (1, 4, 16, 126, 1_000, 8_000, 64_000)  # At (5,10), where the rank is 126.


def invented_entries(troops: int) -> np.ndarray:
    """Return 1,000 allocations that favour the richer castles, and give some castles up."""
    rng = np.random.default_rng(0)
    leanings = np.array(VALUES) ** rng.uniform(0, 2, (1_000, 1))
    chances = rng.gamma(4, leanings) * np.where(rng.uniform(size=leanings.shape) < 0.25, 0.03, 1)
    return rng.multinomial(troops, chances / chances.sum(1, keepdims=True))


def timed(**settings: Any) -> tuple[Any, float]:
    """Return a result, and its seconds once compiled."""
    jb.simulate(**settings | {"rounds": 1_000, "progress": False})
    began = time.perf_counter()
    return jb.simulate(**settings), time.perf_counter() - began


def learnt(learner: str, flags: Namespace) -> list[Any]:
    """Return the row of one learner in the Riddler's game. Call it in a process of its own."""
    troops, (every, rounds) = 100, RIDDLER[learner]
    if flags.quick:
        troops, every, rounds = 4, "auto", 20_000
    entries = flags.entries or jb.games.Replay(invented_entries(troops))
    game = {"troops": troops, "battlefields": 10, "values": VALUES, "adversary": entries}
    run = {"learner": learner, "tuning": "anytime", "update_every": every, "trials": 2}
    result, seconds = timed(**game, **run, rounds=rounds)
    regrets, marks, best = result.regret_curve.values, result["round"].values, result.best_loss
    late = best.mean().item() + (regrets[-1] - regrets[-2]) / (marks[-1] - marks[-2])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 ** (sys.platform != "darwin")
    losses = (f"{each:.4f}" for each in (result.mean_loss.mean(), late, best.mean()))
    advice = ", ".join(map(str, result.recommended[0].values))
    sizes = (f"{each:,.0f}" for each in (result.update_every, rounds, seconds, peak / 1e6))
    return [f"`{learner}`", *sizes, *losses, advice]


def riddler(flags: Namespace) -> None:
    """Learn the game of 100 troops on 10 castles from total losses alone."""
    learners = list(RIDDLER)[: 1 if flags.quick else None]
    header = ["Learner", "K", "Rounds", "Seconds", "Peak MB", "Mean loss", "Loss at the end"]
    rows = [apart(learnt, learner, flags) for learner in learners]
    report(flags.out / "riddler.md", [*header, "Best fixed loss", "Recommended"], rows)


def compared(size: tuple[int, int], rounds: int, method: str) -> list[str]:
    """Return the figures of `edge` with one exploration, against the paper's hard opponent."""
    design = jb.design(jb.blotto_graph(troops=size[0], battlefields=size[1]), method)
    run = {"tuning": "anytime", "update_every": "auto", "rounds": rounds, "trials": 4}
    result = jb.simulate(exploration=design, adversary="extreme-strong", **run)
    found = int((result.recommended[:, -1] == size[0]).sum())
    return [f"{design.max_leverage:,.0f}", with_margin(result), f"{found} of 4"]


def exploration(flags: Namespace) -> None:
    """Make the paper's comparison of `uniform` with a better exploration, at larger sizes."""
    rows = []
    for size, rounds in ({(2, 3): 1_000} if flags.quick else HORIZONS).items():
        for method in ("uniform", "g-optimal"):
            file = flags.out / f"{size[0]}-{size[1]}-{method}.json"
            found = kept(file, compared, size, rounds, method)
            rows.append([size, f"{rounds:,}", f"`{method}`", *found])
    header = ["Size", "Rounds", "Exploration", "g", "Regret", "Found the winning play"]
    report(flags.out / "exploration.md", header, rows)


def at_length(settings: dict[str, Any]) -> list[float]:
    """Return the mean regret, its margin, and the microseconds of one trial's round."""
    result, seconds = timed(**settings, progress=False)
    micros = 1e6 * seconds / settings["rounds"] / settings["trials"]
    return [result.regret_mean.item(), margin_of(result), micros]


def length(flags: Namespace) -> None:
    """Draw the regret and the time of `edge` against the length of a batch."""
    game = {"troops": 5, "battlefields": 10, "adversary": "extreme-strong", "trials": 16}
    game["rounds"], lengths = (1_000, LENGTHS[3:4]) if flags.quick else (512_000, LENGTHS)
    figure = Figure(figsize=(8.4, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True)
    for series, tuning in enumerate(("leverage", "anytime")):
        runs = {each: game | {"tuning": tuning, "update_every": each} for each in lengths}
        found = [kept(flags.out / f"{tuning}-{each}.json", at_length, runs[each]) for each in runs]
        regret, margin, micros = np.transpose(found)
        left.errorbar(lengths, regret, margin, label=f"{tuning} tuning", **style(series))
        right.plot(lengths, micros, **style(series))
    for axes, label in ((left, "mean regret"), (right, "µs for each round of each trial")):
        dress(axes)
        axes.axvline(126, color="0.5", linestyle=":", label="K = the graph's rank")
        axes.set(xscale="log", xlabel="rounds in a batch, K", ylabel=label)
    left.set_ylim(bottom=0)
    left.yaxis.set_major_formatter("{x:,.0f}")
    right.set_yscale("log")
    right.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    right.yaxis.set(major_formatter="{x:g}", minor_formatter="")
    figure.legend(
        *left.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    jb.plots.save(figure, flags.out / "batches.png", overwrite=True)


PARTS = {part.__name__: part for part in (riddler, exploration, length)}


def main() -> None:
    """Print the tables, and draw the figure."""
    flags = start("batches", __doc__, list(PARTS), entries="a table of the opponents' allocations")
    for name in flags.only:
        PARTS[name](flags)


if __name__ == "__main__":
    main()
