"""The speed of the native kernel, of the JAX form and of a dense baseline, on this machine's CPU.

Our figures are whole calls of `simulate`, already compiled, over the first rounds of a game. Those
rounds are the dearest: they take the most solver steps. A shared machine's speed drifts, so all
the measurements take turns, several times over, and each keeps its best.
"""

import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import jblotto as jb
from experiments.harness import apart, fresh_process, report, start

Size = tuple[int, int]  # Troops and battlefields.


class Workload(NamedTuple):
    """How much is played in one measurement."""

    rounds: int
    trials: int  # For each core.


OURS = {
    (3, 6): Workload(8_000, 64),
    (5, 10): Workload(3_000, 64),
    (17, 7): Workload(1_500, 32),
    (10, 20): Workload(1_000, 32),
    (100, 10): Workload(1_000, 4),
}
DENSE = {(3, 6): Workload(500, 64), (5, 10): Workload(60, 32), (10, 20): Workload(4, 8)}
SPARSE = {
    290: Workload(2_000, 64),
    2_900: Workload(1_000, 16),
    29_000: Workload(1_000, 4),
    290_000: Workload(120, 4),
}
# With batches of about the rank. A run is long enough that its curve's 100 points cost little.
BATCHED = {
    (3, 6): Workload(140_000, 64),
    (5, 10): Workload(126_000, 64),
    (10, 20): Workload(300_300, 16),
    (100, 10): Workload(8_100_200, 1),
}
RATES = {"gamma": 0.1, "eta": 2e-4}


class Timing(NamedTuple):
    """The seconds of one trial's round, and the solver's steps in it."""

    seconds: float
    steps: float = 0.0

    def __str__(self) -> str:
        return f"{self.seconds * 1e6:,.2f}" if self.seconds < 1e-4 else f"{self.seconds * 1e6:,.0f}"


@cache
def blotto_game(size: Size) -> dict[str, Any]:
    """Return the settings of a Blotto game against the `uniform` opponent."""
    graph = jb.blotto_graph(troops=size[0], battlefields=size[1])
    return {"exploration": jb.design(graph, "g-optimal"), **RATES}


@cache
def sparse_game(edges: int) -> dict[str, Any]:
    """Return the settings of a graph of ten levels, where each node leads to three of the next."""
    rng, width = np.random.default_rng(0), edges // 29
    pairs: list[Any] = [("s", (0, node)) for node in range(width)]
    pairs += [((9, node), "t") for node in range(width)]
    pairs += [
        ((level, node), (level + 1, int(onward)))
        for level in range(9)
        for node in range(width)
        for onward in (node, *rng.choice(width, 2))
    ]
    graph = jb.dag(pairs, source="s", sink="t")
    game = jb.games.LossTable(graph, rng.uniform(size=(10, len(pairs))))
    design = jb.design(graph, "g-optimal")
    return {"game": game, "exploration": design, "gamma": 0.1, "eta": 0.01 / graph.rank}


def ours(size: Size | int, changes: dict[str, Any]) -> Timing:
    """Time one call of `simulate`, after a short one has compiled it."""
    from jblotto.execution.hardware import usable_cores

    is_blotto = isinstance(size, tuple)
    rounds, each = OURS[size] if is_blotto else SPARSE[size]
    trials = each * usable_cores()
    game = blotto_game(size) if is_blotto else sparse_game(size)
    settings = game | {"rounds": rounds, "trials": trials, "kernels": "native"} | changes
    jb.simulate(**settings | {"rounds": 1}, progress=False)
    began = time.perf_counter()
    result = jb.simulate(**settings, progress=False)
    seconds = (time.perf_counter() - began) / (settings["rounds"] * settings["trials"])
    return Timing(seconds, float(result.solver_steps.mean()))


def dense(size: Size) -> Timing:
    """Time the baseline."""
    from experiments.dense import seconds_a_round

    return Timing(seconds_a_round(*size, *DENSE[size]))


def first_call(kernels: str) -> float:
    """Time a new process's first `simulate`, with its imports, its design and its compilation."""
    began = time.perf_counter()
    jb.simulate(troops=3, battlefields=6, rounds=1_000, kernels=kernels, progress=False)
    return time.perf_counter() - began


def best_of(turns: int, calls: dict[Any, tuple[Any, ...]]) -> dict[Any, Timing]:
    """Return the best timing of each call, which is a process, a function and its arguments."""
    timings = [
        {key: pool.submit(*call).result() for key, (pool, *call) in calls.items()}
        for _ in range(turns)
    ]
    return {key: min(turn[key] for turn in timings) for key in calls}


def blotto_calls(size: Size, single: Executor, whole: Executor) -> dict[str, tuple[Any, ...]]:
    """Return the measurements of one size, by name."""
    in_jax = {"kernels": "jax"} | ({"trials": 1} if size[0] > 50 else {})
    adaptive = {"learner": "adaptive", "gamma": None, "eta": None}
    calls = {
        "edge": (single, ours, size, {}),
        "edge in JAX": (single, ours, size, in_jax),
        "flow": (single, ours, size, {"learner": "flow"}),
        "flow in JAX": (single, ours, size, {"learner": "flow"} | in_jax),
        "adaptive": (single, ours, size, adaptive),
        "adaptive in JAX": (single, ours, size, adaptive | in_jax),
        "float32": (single, ours, size, {"dtype": "float32"}),
        "one trial": (single, ours, size, {"trials": 1, "rounds": 8 * OURS[size].rounds}),
        "all cores": (whole, ours, size, {}),
    }
    if size in DENSE:
        return calls | {"dense": (single, dense, size)}
    return calls | {"one trial": (single, ours, size, {"trials": 1})}


def report_blotto(folder: Path, sizes: Sequence[Size], best: dict[Any, Timing]) -> None:
    """Print the two tables of Blotto games."""

    def micros(name: str) -> Callable[[Size], Any]:
        return lambda size: best.get((size, name), "")

    def speed_up(faster: str, slower: str) -> Callable[[Size], str]:
        return lambda size: (
            f"{best[size, slower].seconds / best[size, faster].seconds:,.1f}×"
            if (size, slower) in best
            else ""
        )

    tables = {
        "edge": {
            "Solver steps": lambda size: f"{best[size, 'edge'].steps:.1f}",
            "Native, µs": micros("edge"),
            "JAX, µs": micros("edge in JAX"),
            "Dense, µs": micros("dense"),
            "Native over JAX": speed_up("edge", "edge in JAX"),
            "Native over dense": speed_up("edge", "dense"),
            "One trial alone, µs": micros("one trial"),
        },
        "variants": {
            "`flow`, µs": micros("flow"),
            "`flow` over its JAX form": speed_up("flow", "flow in JAX"),
            "`adaptive`, µs": micros("adaptive"),
            "`adaptive` over its JAX form": speed_up("adaptive", "adaptive in JAX"),
            "`edge`: float32 over float64": speed_up("float32", "edge"),
            "`edge`: all cores over one": speed_up("all cores", "edge"),
        },
    }
    for name, columns in tables.items():
        rows = [[size, *(column(size) for column in columns.values())] for size in sizes]
        report(folder / f"{name}.md", ["Size", *columns], rows)


def batch_calls(size: Size, single: Executor) -> dict[str, tuple[Any, ...]]:
    """Return the measurements of one size in batches, and of what they are compared with."""
    batched = {"update_every": "auto", "eta": 1e-6, **BATCHED[size]._asdict()}
    brief = batched | {"rounds": batched["rounds"] // 2}
    strong = {"adversary": "extreme-strong"}
    ftrl = {"learner": "ftrl", "exploration": None, "gamma": None, "eta": None}
    ftrl |= {"troops": size[0], "battlefields": size[1]}
    others = {"flow": {"learner": "flow"}, "pooled": {"learner": "pooled"}, "ftrl": ftrl}
    short = {"rounds": OURS[size].rounds // (10 if size[0] > 50 else 1)}
    changes = {"edge": short, "edge in batches": batched}
    changes |= {"strong": short | strong, "strong in batches": brief | strong | {"kernels": "jax"}}
    for name, own in others.items() if size == (10, 20) else ():
        changes |= {name: own | {"rounds": 300}, f"{name} in batches": brief | own}
    if size == (3, 6):
        changes["anytime"] = {"tuning": "anytime", "gamma": None, "eta": None}
    return {name: (single, ours, size, own) for name, own in changes.items()}


def report_batches(folder: Path, best: dict[Size, dict[str, Timing]]) -> None:
    """Print the table of batches, and the cost of a schedule."""
    names = {"edge": "`edge`", "strong": "`edge` in JAX, against `extreme-strong`"}
    rows = [
        [
            size,
            names.get(name, f"`{name}`"),
            own[name],
            f"{1e6 * batched.seconds:.3f}",
            f"{own[name].seconds / batched.seconds:,.0f}×",
        ]
        for size, own in best.items()
        for name in own
        if (batched := own.get(f"{name} in batches"))
    ]
    header = ["Size", "Learner", "Every round, µs", "In batches, µs", "Gain"]
    report(folder / "batches.md", header, rows)
    constant, scheduled = best[3, 6]["edge"], best[3, 6]["anytime"]
    row = [constant, scheduled, f"{scheduled.seconds / constant.seconds:.2f}"]
    report(folder / "schedule.md", ["Constant rates, µs", "`anytime`, µs", "Ratio"], [row])


def main() -> None:
    """Print the tables."""
    flags = start("speed", __doc__, ["blotto", "batches", "sparse", "start"])
    turns, count = (1, 1) if flags.quick else (5, None)
    os.environ["JAX_PLATFORMS"] = "cpu"  # For the processes below. `gpu.py` times a GPU.
    with fresh_process() as whole, fresh_process() as single:
        if hasattr(os, "sched_setaffinity"):
            single.submit(os.sched_setaffinity, 0, [min(os.sched_getaffinity(0))]).result()
        if "blotto" in flags.only:
            sizes, best = list(OURS)[:count], {}
            for size in sizes:
                timings = best_of(turns, blotto_calls(size, single, whole))
                best |= {(size, name): timing for name, timing in timings.items()}
            report_blotto(flags.out, sizes, best)
        if "batches" in flags.only:
            sizes = list(BATCHED)[:count]
            report_batches(
                flags.out,
                {each: best_of(min(turns, 3), batch_calls(each, single)) for each in sizes},
            )
        if "sparse" in flags.only:
            best = best_of(turns, {size: (single, ours, size, {}) for size in list(SPARSE)[:count]})
            rows = [
                [f"{edges:,}", timing, f"{timing.steps:.1f}", f"{timing.seconds / edges * 1e9:.1f}"]
                for edges, timing in best.items()
            ]
            report(flags.out / "sparse.md", ["Edges", "µs", "Solver steps", "ns an edge"], rows)
    if "start" in flags.only:
        rows = [
            [kernels, f"{min(apart(first_call, kernels) for _ in range(turns)):.1f}"]
            for kernels in ("native", "jax")
        ]
        report(flags.out / "start.md", ["Kernels", "First call, s"], rows)


if __name__ == "__main__":
    main()
