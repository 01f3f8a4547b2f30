"""Throughput of EDGE and flow against a dense baseline, on whatever devices JAX finds.

Each figure is the best of three warm calls of `simulate`, over the first rounds of a game that
is tuned for 100,000. The first rounds are the dearest: they take the most solver steps.
"""

import os
import time
from typing import Any

import jblotto as jb
from experiments.harness import CORES, apart, report, start

HORIZON = 100_000
# The size, then the rounds of a measurement, then the dense baseline's rounds and batch.
SIZES = [((3, 6), 8_000, (500, 64)), ((5, 10), 1_500, (60, 32)), ((10, 20), 200, (4, 8))]
LARGER = [((30, 30), 60), ((100, 10), 40)]


def dense(*args: int) -> float:
    """Time the baseline."""
    from experiments.dense import seconds_a_round

    return seconds_a_round(*args)


def ours(
    size: tuple[int, int], rounds: int, runs: list[tuple[str, str, str]]
) -> list[dict[str, float]]:
    """Time each (learner, opponent, dtype), all at EDGE's γ and η."""
    import jax

    graph = jb.blotto_graph(troops=size[0], battlefields=size[1])
    design = jb.design(graph, "g-optimal")
    gamma, eta, *_ = design.tuning(
        max(HORIZON, 10 * int(design.tuning(HORIZON).least_rounds)) if size[0] > 10 else HORIZON
    )
    each = (128 if graph.num_edges < 100 else 64 if graph.num_edges < 5_000 else 4) * (
        1 if jax.default_backend() == "cpu" else 32
    )
    trials, figures = each * jax.local_device_count(), []
    for learner, adversary, dtype in runs:
        settings = {
            "graph": graph,
            "learner": learner,
            "adversary": adversary,
            "dtype": dtype,
            "exploration": design,
        }
        values = {} if adversary == "extreme-strong" else {"values": "random"}
        times = []
        for length in (1, rounds, rounds, rounds):
            began = time.perf_counter()
            result = jb.simulate(
                **settings,
                **values,
                gamma=gamma,
                eta=eta,
                rounds=length,
                trials=trials,
                progress=False,
            )
            times.append(time.perf_counter() - began)
        seconds, steps = min(times[1:]) / (rounds * trials), float(result.solver_steps.mean())
        unit = seconds / graph.num_edges / max(steps, 1)
        figures.append({"seconds": seconds, "steps": steps, "unit": unit, "first": times[0]})
    return figures


def on_one_core(*args: Any) -> list[dict[str, float]]:
    """Time the same on one core, where the system can pin a process."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    return ours(*args)


def main() -> None:
    """Print the tables."""
    flags = start("speed", __doc__)
    runs = [
        ("edge", "extreme-strong", "float64"),
        ("edge", "battlefield-wise", "float64"),
        ("flow", "extreme-strong", "float64"),
        ("edge", "extreme-strong", "float32"),
    ]
    rows: list[list[Any]] = []
    units = []
    for size, rounds, baseline in [((2, 3), 50, (20, 4))] if flags.quick else SIZES:
        slow = apart(dense, *size, *baseline, devices=1)
        extreme, wise, flow, single = apart(ours, size, rounds, runs)
        alone = apart(on_one_core, size, rounds, runs[:1], devices=1)[0]
        rows.append(
            [
                size,
                f"{slow * 1e6:,.1f}",
                *(
                    f"{each['seconds'] * 1e6:.2f} (**{slow / each['seconds']:.0f}×**)"
                    for each in (extreme, wise)
                ),
                *(f"{extreme['seconds'] / each['seconds']:.1f}×" for each in (flow, single)),
                f"{alone['seconds'] / extreme['seconds']:.2f}×",
            ]
        )
        units.append((size, extreme))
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

    units += [
        (size, apart(ours, size, rounds, runs[:1])[0])
        for size, rounds in ([] if flags.quick else LARGER)
    ]
    report(
        flags.out / "sizes.md",
        ["Size", "µs a trial and round", "Solver steps", "ns an edge and step", "First call, s"],
        [
            [
                size,
                f"{each['seconds'] * 1e6:,.1f}",
                f"{each['steps']:.1f}",
                f"{each['unit'] * 1e9:.1f}",
                f"{each['first']:.1f}",
            ]
            for size, each in units
        ],
    )


if __name__ == "__main__":
    main()
