"""How time and memory grow with trials, rounds, cells, edges and rows. A row is a new process."""

import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import jblotto as jb
from experiments.harness import apart, report, start
from experiments.speed import sparse_game

Row = tuple[str, float, float]
TUNED = {"troops": 3, "battlefields": 6, "adversary": "extreme-strong"}
GAME = TUNED | {"gamma": 0.05, "eta": 0.001}  # Too short for a tuning.


def timed(work: Callable[..., Any], *args: Any, **settings: Any) -> tuple[float, float]:
    """Return the seconds that a call takes, and the process's peak memory in MB."""
    began = time.perf_counter()
    work(*args, **settings)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )
    return time.perf_counter() - began, peak


def warm_run(settings: dict[str, Any]) -> tuple[float, float]:
    """Time a run, after a short one with blocks of the same width has compiled it."""
    brief = {"rounds": min(settings["rounds"], 100), "trials": min(settings["trials"], 2**17)}
    jb.simulate(**settings | brief, progress=False)
    return timed(jb.simulate, **settings, progress=False)


def runs(shrink: int) -> Iterator[Row]:
    """Many trials, many rounds, and the full Riddler game."""
    for trials, rounds in [
        (100_000, 20),
        (1_000_000, 20),
        (1_000, 20_000),
        (1, 1_000_000),
        (1, 10_000_000),
    ]:
        size = {
            "trials": max(trials // shrink, 1),
            "rounds": rounds if trials > 1 else rounds // shrink,
        }
        yield (
            "(3,6), {trials:,} × {rounds:,} rounds".format(**size),
            *apart(warm_run, (GAME if trials > 1 else TUNED) | size),
        )
    full = {
        "troops": 100,
        "battlefields": 10,
        "gamma": 0.1,
        "eta": 1e-6,
        "trials": 64,
        "rounds": max(20 // shrink, 1),
    }
    yield "(100,10), 64 trials of {rounds} rounds".format(**full), *apart(warm_run, full)


def _sweep(study: dict[str, Any]) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        return timed(jb.sweep, study, folder, progress=False)


def grid(shrink: int) -> Iterator[Row]:
    """A grid over γ and η against one cell, both from a cold start."""
    game = {"troops": 3, "battlefields": 6, "rounds": 20_000 // shrink}
    axes = {
        "gamma": np.linspace(0.02, 0.2, 10).tolist(),
        "eta": np.geomspace(1e-4, 1e-3, 10).tolist(),
    }
    yield (
        "one cell of 1,600 trials",
        *apart(_sweep, game | {"gamma": 0.11, "eta": 3e-4, "trials": 1_600}),
    )
    yield "10×10 cells of 16 trials", *apart(_sweep, game | {"grid": axes, "trials": 16})


def _sparse(edges: int, rounds: int) -> tuple[float, float]:
    return warm_run(sparse_game(edges) | {"trials": 64, "rounds": rounds})


def edges(shrink: int) -> Iterator[Row]:
    """A sparse DAG."""
    rounds = max(100 // shrink, 1)
    yield (
        f"sparse DAG of 29,000 edges, 64 trials of {rounds} rounds",
        *apart(_sparse, 29_000, rounds),
    )


def numpy_g_optimal(troops: int, battlefields: int) -> None:
    """Repeat x ← M(x) c / r in plain NumPy until g/r ≤ 1.001."""
    live = np.tile(np.triu(np.ones((troops + 1,) * 2, bool)), (battlefields, 1, 1))
    live[0, 1:] = live[-1, :, :-1] = False
    rank, flow = live.sum() - (troops + 1) * (battlefields - 1), 1.0 * live
    for layer in reversed(range(battlefields - 1)):
        flow[layer] *= flow[layer + 1].sum(1)
    while True:
        steps = flow / np.maximum(flow.sum(2, keepdims=True), 1e-300)
        visits, before, after = np.zeros((3, battlefields + 1, troops + 1))
        visits[0, 0], longest = 1, np.zeros(troops + 1)
        costs = np.zeros_like(steps)
        for layer, step in enumerate(steps):
            np.divide(
                1 - (layer > 0) * step,
                visits[layer, :, None] * step,
                costs[layer],
                where=live[layer],
            )
            visits[layer + 1] = visits[layer] @ step
            before[layer + 1] = before[layer] @ step + visits[layer] @ (step * costs[layer])
        for layer in reversed(range(battlefields)):
            after[layer] = (steps[layer] * costs[layer]).sum(1) + steps[layer] @ after[layer + 1]
            longest = np.where(live[layer], costs[layer] + longest, 0).max(1)
        if longest[0] <= 1.001 * rank:
            return
        flow = steps * (before[:-1, :, None] + visits[:-1, :, None] * (costs + after[1:, None]))


def _g_optimal(troops: int, battlefields: int) -> tuple[float, float]:
    import jax

    jax.devices()
    return timed(jb.design, jb.blotto_graph(troops=troops, battlefields=battlefields), "g-optimal")


def designs(shrink: int) -> Iterator[Row]:
    """The G-optimal search, compilation included, against a NumPy loop."""
    for size in [(30, 30), (100, 10)] if shrink == 1 else [(4, 4)]:
        yield f"`g-optimal` at {size}", *apart(_g_optimal, *size)
        yield f"NumPy loop at {size}", *apart(timed, numpy_g_optimal, *size)


def _reply(path: Path) -> tuple[float, float]:
    return timed(jb.best_response, path, troops=100)


def rows(shrink: int) -> Iterator[Row]:
    """A large table."""
    count = 1_000_000 // shrink
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "rows.csv"
        np.savetxt(path, np.random.default_rng(0).multinomial(100, [0.1] * 10, count), "%d", ",")
        yield f"`best_response` to {count:,} rows of 10", *apart(_reply, path)


PARTS = {part.__name__: part for part in (runs, grid, edges, designs, rows)}


def main() -> None:
    """Print a table for each part."""
    flags = start("scale", __doc__, list(PARTS))
    for name in flags.only:
        measured = PARTS[name](1_000 if flags.quick else 1)
        report(
            flags.out / f"{name}.md",
            ["Work", "Seconds", "Peak MB"],
            [(work, f"{seconds:.2f}", f"{peak:,.0f}") for work, seconds, peak in measured],
        )


if __name__ == "__main__":
    main()
