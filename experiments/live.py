"""Live learning: how far its intervals can be trusted, its speed, and its regret."""

import logging
import tempfile
import time
from argparse import Namespace
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import xarray as xr

import jblotto as jb
from experiments.harness import kept, report, start, with_margin
from experiments.histories import BUDGET, KINDS, LOT, NAMES, invent


def judged(kind: str, seed: int) -> list[float]:
    """Return whether the intervals hold the truth, the real and claimed shortfall, and more."""
    history = invent(kind, seed)
    live = jb.Live(budget=BUDGET, lot_size=LOT, names=NAMES, seed=seed)
    controls = ["demand"] if "control" in kind else None
    with tempfile.TemporaryDirectory() as folder:
        live.import_history(history.save(Path(folder, "history.csv")), controls=controls)
    status, best = live.status(), history.best()
    low, high = np.transpose(status.interval90 or [])
    own = history.response(np.array(status.recommended))
    gain, gain90 = own - history.response(np.array(status.current)), status.gain90 or [0, 0]
    return [
        float(((low <= best) & (best <= high)).mean()),
        float(gain90[0] <= gain <= gain90[1]),
        float(history.response(best) - own),
        status.expected_shortfall or 0,
    ]


def _mean_judgement(kind: str, seeds: int) -> list[float]:
    return list(np.mean([judged(kind, seed) for seed in range(seeds)], axis=0))


def coverage(flags: Namespace) -> None:
    """The intervals and the shortfall on invented histories."""
    rows, seeds = [], 2 if flags.quick else 50
    for number, kind in enumerate(KINDS):
        held, gain, real, claimed = kept(flags.out / f"{number}.json", _mean_judgement, kind, seeds)
        figures = f"{held:.0%}", f"{gain:.0%}", f"{real:.0f}", f"{claimed:.0f}"
        rows.append([kind.replace(" ", ", "), *figures])
    header = ["The history has", "Best spends held", "Gains held", "Real shortfall", "Claimed"]
    report(flags.out / "coverage.md", header, rows)


def _seconds(days: int, channels: int = 10) -> float:
    rng = np.random.default_rng(0)
    spend = rng.uniform(0, 200, (days, channels))
    stock = spend.copy()
    for day in range(1, days):
        stock[day, :3] = 0.7 * stock[day - 1, :3] + 0.3 * spend[day, :3]
    seasons = sum(300 * np.sin(2 * np.pi * np.arange(days) / length) for length in (7, 365.25))
    sales = 30 * np.sqrt(stock) @ rng.uniform(0.5, 2, channels) + seasons + rng.normal(0, 99, days)
    lines = [",".join(["date", *(f"channel {at}" for at in range(channels)), "sales"])]
    for day, row in enumerate(np.column_stack([spend, sales]).round(2)):
        lines.append(",".join(map(str, [date(2031, 1, 1) + timedelta(day), *row])))
    with tempfile.TemporaryDirectory() as folder:
        table, state = Path(folder, "history.csv"), Path(folder, "state.json")
        table.write_text("\n".join(lines))
        live = jb.Live(budget=BUDGET, battlefields=channels)
        live.import_history(table)
        live.save(state)
        began = time.perf_counter()
        jb.Live.load(state).status()
        return time.perf_counter() - began


def speed(flags: Namespace) -> None:
    """The time of `status` on days of ten channels, with two seasons and carry-over."""
    _seconds(20)  # This compiles it.
    sizes = [50] if flags.quick else [1_095, 10_950]
    rows = [
        [f"{days:,}", f"{kept(flags.out / f'{days}.json', _seconds, days):.1f}"] for days in sizes
    ]
    report(flags.out / "speed.md", ["Rounds", "Seconds"], rows)


def _live_regret(adversary: str, rounds: int, seed: int) -> float:
    import jax

    _, game = jb.prepare(troops=3, battlefields=6, adversary=adversary, learner="thompson")
    keys = jax.random.split(jax.random.key(seed), rounds)
    tables = np.asarray(jax.vmap(lambda key: game.act(game.init(), key)[0])(keys), float)
    live, total = jb.Live(troops=3, battlefields=6, seed=seed), 0.0
    for table in tables:
        loss = table[range(6), live.ask().allocation].sum()
        live.tell(loss=loss)
        total += loss
    plays = np.asarray(game.graph.to_play(game.graph.all_paths()))
    return float(total - tables.sum(0)[range(6), plays].sum(1).min())


def regret(flags: Namespace) -> None:
    """The response model's regret through `Live`, beside the simulator's Thompson sampler's."""
    rounds, trials = (20, 2) if flags.quick else (1_000, 16)
    own, simulated = ["The response model"], ["The simulator's `thompson`"]
    for adversary in ("extreme-strong", "uniform"):
        regrets = [
            kept(flags.out / f"{adversary}-{seed}.json", _live_regret, adversary, rounds, seed)
            for seed in range(trials)
        ]
        own.append(with_margin(xr.Dataset({"regret": ("trial", regrets)})))
        game = {"troops": 3, "battlefields": 6, "adversary": adversary, "learner": "thompson"}
        simulated.append(with_margin(jb.simulate(**game, rounds=rounds, trials=trials)))
    report(flags.out / "regret.md", ["Learner", "`extreme-strong`", "`uniform`"], [own, simulated])


PARTS = {part.__name__: part for part in (coverage, speed, regret)}

if __name__ == "__main__":
    logging.getLogger("jblotto").setLevel(logging.ERROR)
    chosen = start("live", __doc__, list(PARTS))
    for name in chosen.only:
        PARTS[name](chosen)
