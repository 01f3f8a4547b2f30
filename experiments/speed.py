"""Throughput of EDGE and flow against a dense baseline, on whatever devices JAX finds.

Our figures are whole calls of `simulate`, over the first rounds of a game that is tuned for a long
horizon. Those rounds are the dearest: they take the most solver steps. A shared machine's speed
drifts, so all the measurements take turns, several times over, and each keeps its best.
"""

import os
import time
from functools import cache
from typing import Any, NamedTuple

import jblotto as jb
from experiments.harness import CORES, fresh_process, report, start

Size = tuple[int, int]

# For each size: the rounds of a measurement, the trials a CPU device, and the horizon.
OURS = {
    (3, 6): (4_000, 128, 10**5),
    (5, 10): (1_500, 64, 10**5),
    (10, 20): (250, 32, 10**5),
    (30, 30): (100, 2, 10**7),
    (100, 10): (60, 2, 10**7),
}
DENSE = {(3, 6): (500, 64), (5, 10): (60, 32), (10, 20): (4, 8)}  # Rounds and trials.
VARIANTS: dict[str, dict[str, Any]] = {
    "edge": {},
    "wise": {"adversary": "battlefield-wise", "values": "random"},
    "flow": {"learner": "flow"},
    "float32": {"dtype": "float32"},
}


class Timing(NamedTuple):
    """Seconds a trial and round, solver steps a round, and the seconds of the cold first call."""

    seconds: float
    steps: float = 0.0
    first: float = 0.0


def dense(size: Size) -> Timing:
    """Time the baseline."""
    from experiments.dense import seconds_a_round

    return Timing(seconds_a_round(*size, *DENSE[size]))


@cache
def _warmed(size: Size, variant: str) -> tuple[dict[str, Any], float]:
    import jax

    began, (_, each, horizon) = time.perf_counter(), OURS[size]
    design = jb.design(jb.blotto_graph(troops=size[0], battlefields=size[1]), "g-optimal")
    gamma, eta, *_ = design.tuning(horizon)
    trials = each * jax.local_device_count() * (1 if jax.default_backend() == "cpu" else 32)
    game = {
        "graph": design.graph,
        "adversary": "extreme-strong",
        "trials": trials,
        "progress": False,
    }
    settings = game | {"exploration": design, "gamma": gamma, "eta": eta} | VARIANTS[variant]
    jb.simulate(**settings, rounds=1)
    return settings, time.perf_counter() - began


def ours(size: Size, variant: str) -> Timing:
    """Time one warm call."""
    (settings, first), rounds = _warmed(size, variant), OURS[size][0]
    began = time.perf_counter()
    steps = float(jb.simulate(**settings, rounds=rounds).solver_steps.mean())
    return Timing((time.perf_counter() - began) / (rounds * settings["trials"]), steps, first)


def measure(sizes: list[Size], turns: int) -> dict[tuple[Size, str], Timing]:
    """Return the best timing of each size and variant."""
    # Three processes would each reserve most of a GPU's memory.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    with fresh_process() as whole, fresh_process(1) as single, fresh_process(1) as baseline:
        if hasattr(os, "sched_setaffinity"):
            single.submit(os.sched_setaffinity, 0, [min(os.sched_getaffinity(0))]).result()
        calls: dict[tuple[Size, str], Any] = {}
        for size in sizes:
            calls |= {
                (size, name): (whole, ours, size, name)
                for name in (VARIANTS if size in DENSE else ["edge"])
            }
            if size in DENSE:
                calls |= {
                    (size, "one core"): (single, ours, size, "edge"),
                    (size, "dense"): (baseline, dense, size),
                }
        timings = [
            {key: pool.submit(*call).result() for key, (pool, *call) in calls.items()}
            for _ in range(turns)
        ]
    return {key: min(turn[key] for turn in timings) for key in calls}


def main() -> None:
    """Print the tables."""
    flags = start("speed", __doc__)
    sizes = list(OURS)[: 1 if flags.quick else None]
    best = measure(sizes, 1 if flags.quick else 5)

    def times(size: Size, slower: str, faster: str) -> float:
        return best[size, slower].seconds / best[size, faster].seconds

    rows = [
        [
            size,
            f"{best[size, 'dense'].seconds * 1e6:,.1f}",
            *(
                f"{best[size, name].seconds * 1e6:.2f} (**{times(size, 'dense', name):.0f}×**)"
                for name in ("edge", "wise")
            ),
            *(
                f"{times(size, *pair):.1f}×"
                for pair in (("edge", "flow"), ("edge", "float32"), ("one core", "edge"))
            ),
        ]
        for size in sizes
        if size in DENSE
    ]
    header = [
        "Size",
        "Dense, µs",
        "`edge` v. `extreme-strong`, µs",
        ("`edge` v. `battlefield-wise`, µs"),
        "`flow` over `edge`",
        "float32 over float64",
        f"{CORES} cores over 1",
    ]
    report(flags.out / "throughput.md", header, rows)

    rows = []
    for size in sizes:
        (seconds, steps, first), edges = (
            best[size, "edge"],
            jb.blotto_graph(troops=size[0], battlefields=size[1]).num_edges,
        )
        rows.append(
            [
                size,
                f"{edges:,}",
                f"{seconds * 1e6:,.1f}",
                f"{steps:.1f}",
                f"{seconds / edges / steps * 1e9:.1f}",
                f"{first:.1f}",
            ]
        )
    report(
        flags.out / "sizes.md",
        [
            "Size",
            "Edges",
            "µs a trial and round",
            "Solver steps",
            "ns an edge and step",
            "Cold start, s",
        ],
        rows,
    )


if __name__ == "__main__":
    main()
