"""Check this machine's GPU against its cores, and time it beside them and beside the JAX form.

Programs are compiled side by side, and then timed one at a time. Whatever has not begun after
eight minutes is left out, and the tables say so. With `--quick` and no GPU, the CPU
stands in for one, which shows only that the script runs.
"""

import math
import sys
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import numpy as np

import jblotto as jb
from experiments.harness import report, start
from experiments.speed import RATES, Size, blotto_game
from jblotto.execution.devices import has_platform
from jblotto.execution.hardware import usable_cores
from jblotto.execution.jobs import make_job
from jblotto.execution.placing import played_with, repays_a_gpu
from jblotto.native.layout import team_size
from jblotto.settings.learners import LEARNERS

FILLING = {(3, 6): 131_072, (5, 10): 65_536, (10, 20): 16_384, (100, 10): 1_024}  # Trials.
FEW = 64
IN_BATCHES = [(size, trials) for size in ((10, 20), (100, 10)) for trials in (1, FEW, 1_024)]
TIMED_SECONDS = 0.5
# `edge` plays in spans, `adaptive` calls the kernel in each round, and `exp3-oe` is all in JAX.
AUTO = [
    *(("edge", trials) for trials in (FEW, 1_024, FILLING[3, 6])),
    *((learner, 4_096) for learner in ("adaptive", "exp3-oe")),
]
AUTO_SECONDS = 10.0
DEADLINE = time.monotonic() + 480
LATE = "out of time"

GPU = "gpu" if has_platform("gpu") else "cpu"
FORMS = {
    "cores": {"device": "cpu"},
    "native": {"device": GPU, "kernels": "native"},
    "jax": {"device": GPU, "kernels": "jax"},
}
SMALL_TEAM = "native, a quarter of the team"  # Where the trials fill a card, it may wait less.

SMALL = {"troops": 3, "battlefields": 4, "rounds": 1_500, "trials": 45}
# On any card, its blocks opt in to more than 48 KB of shared memory, and use global scratch too.
LARGE = {"troops": 100, "battlefields": 10, "rounds": 20, "trials": 5, "gamma": 0.1, "eta": 1e-5}


def in_time(measure: Callable[..., Any], *args: Any) -> Any:
    """Return a measurement, or None if it is too late to begin one."""
    return measure(*args) if time.monotonic() < DEADLINE else None


def side_by_side(work: Callable[..., Any], items: Iterable[Any]) -> list[Any]:
    """Map work that mostly compiles over some threads."""
    with ThreadPoolExecutor(min(usable_cores(), 8)) as pool:
        return list(pool.map(partial(in_time, work), items))


def compared(settings: dict[str, Any]) -> list[Any]:
    """Return the end of a row that compares short trials on the GPU with those on the cores."""
    cores, gpu = (
        jb.simulate(**settings, **FORMS[form], progress=False) for form in ("cores", "native")
    )
    gap = float(abs(gpu.regret - cores.regret).max())
    return [gpu.attrs["kernels"], f"{gap:.0e}", "yes" if gap < 1e-6 else "NO"]


def check_learners(folder: Path, runs: list[dict[str, Any]]) -> bool:
    """Print the comparison of each run, and return whether none differs."""
    rows = [
        [f"`{run['learner']}`", (run["troops"], run["battlefields"]), *(found or ["", "", LATE])]
        for run, found in zip(runs, side_by_side(compared, runs), strict=True)
    ]
    header = ["Learner", "Size", "Kernels", "Largest gap in regret", "Same"]
    report(folder / "trials.md", header, rows)
    return all(row[-1] == "yes" for row in rows)


def seconds_of(size: Size, trials: int, form: dict[str, str], rounds: int, learner: str) -> float:
    """Time one whole call of `simulate`, in float64."""
    game = blotto_game(size)
    if learner == "batches":
        game = game | {"update_every": "auto", "eta": 1e-6}
    elif learner != "edge":
        game = {"troops": size[0], "battlefields": size[1], "learner": learner}
    began = time.perf_counter()
    jb.simulate(**game, **form, trials=trials, rounds=rounds, progress=False)
    return time.perf_counter() - began


def trials_for(trials: int, form: str) -> int:
    """Return the trials that a form is timed with. The cores are full with far fewer than a GPU."""
    return min(trials, FEW * usable_cores()) if form == "cores" else trials


@cache
def seconds_a_round(size: Size, trials: int, form: str, learner: str = "edge") -> float:
    """Return the seconds of one trial's round, from a call that is long enough to time."""
    trials, rounds = trials_for(trials, form), 1
    # A run of batches has a fixed cost for its curve's points, which only a longer one hides.
    least = TIMED_SECONDS * (4 if learner == "batches" else 1)
    time_of = partial(seconds_of, size, trials, FORMS.get(form, FORMS["native"]), learner=learner)
    usual_team = team_size(jb.blotto_graph(troops=size[0], battlefields=size[1]))
    with played_with(team=math.ceil(usual_team / 4) if form == SMALL_TEAM else None):
        # A first call may compile, so a long one is confirmed by a second.
        while any((took := time_of(rounds)) < least for _ in range(2)):
            rounds = int(rounds * min(max(1.5 * least / took, 2), 30))
    return took / (rounds * trials)


def time_edge(folder: Path, cases: list[tuple[Size, int]]) -> None:
    """Print the speed of `edge` in each form."""
    side_by_side(blotto_game, {size for size, _ in cases})
    calls = [
        (size, trials_for(trials, form), FORMS[form], 1, "edge")
        for size, trials in cases
        for form in FORMS
    ]
    side_by_side(lambda call: seconds_of(*call), calls)
    rows = []
    for size, trials in cases:
        cores, native, in_jax = found = [
            in_time(seconds_a_round, size, trials, form) for form in FORMS
        ]
        if None in found:
            rows.append([size, f"{trials:,}", LATE, "", "", "", ""])
            continue
        ratios = (f"{slower / native:.1f}×" for slower in (cores, in_jax))
        rows.append([size, f"{trials:,}", *(f"{1e9 * each:,.2f}" for each in found), *ratios])
    header = ["Size", "Trials", f"{usable_cores()} cores, ns", "GPU, ns", "GPU in JAX, ns"]
    report(folder / "edge.md", [*header, "GPU over cores", "GPU over its JAX form"], rows)


def batches_row(size: Size, trials: int) -> list[Any]:
    """Time `edge` in batches on the cores and on the GPU, and say where `auto` would play."""
    cores, gpu = (seconds_a_round(size, trials, form, "batches") for form in ("cores", "native"))
    rounds = int(AUTO_SECONDS / trials / min(cores, gpu)) + 1
    players = jb.prepare(**blotto_game(size), update_every="auto")
    job = make_job(*players, rounds=rounds, trials=trials, seed=0, dtype="float64")
    chosen = "GPU" if repays_a_gpu([job]) else "cores"
    return [f"{1e9 * cores:,.2f}", f"{1e9 * gpu:,.2f}", f"{cores / gpu:.1f}×", chosen]


def time_batches(folder: Path, cases: list[tuple[Size, int]]) -> None:
    """Print the speed of `edge` in batches of about the rank."""
    calls = [
        (size, trials_for(trials, form), FORMS[form], 1, "batches")
        for size, trials in cases
        for form in ("cores", "native")
    ]
    side_by_side(lambda call: seconds_of(*call), calls)
    rows = [
        [size, f"{trials:,}", *(in_time(batches_row, size, trials) or [LATE, "", "", ""])]
        for size, trials in cases
    ]
    header = ["Size", "Trials", f"{usable_cores()} cores, ns", "GPU, ns", "GPU over cores"]
    report(folder / "batches.md", [*header, "`auto` plays on"], rows)


def auto_against_the_best(learner: str, trials: int, seconds: float) -> list[str]:
    """Compare `auto`'s choice at (3,6) with the best form, for a run of so many seconds in that."""
    forms = [*FORMS, SMALL_TEAM] if learner == "edge" else FORMS  # Only a span's team can be set.
    found = {form: trials * seconds_a_round((3, 6), trials, form, learner) for form in forms}
    best = min(found, key=found.__getitem__)
    rounds = max(int(seconds / found[best]), 1)
    players = jb.prepare(troops=3, battlefields=6, learner=learner, rounds=rounds)
    job = make_job(*players, rounds=rounds, trials=trials, seed=0, dtype="float64")
    chosen = "native" if repays_a_gpu([job]) else "cores"
    return [chosen, best, f"{found[chosen] / found[best]:.2f}"]


def time_auto(folder: Path, cases: list[tuple[str, int]], seconds: float) -> None:
    """Print how far the fixed rule of `auto` is from the best form."""
    rows = [
        [f"`{learner}`", f"{trials:,}"]
        + (in_time(auto_against_the_best, learner, trials, seconds) or [LATE, "", ""])
        for learner, trials in cases
    ]
    header = ["Learner", "Trials", "The rule's form", "Best form", "The rule's time over the best"]
    report(folder / "auto.md", header, rows)


def gradient_seconds(device: str, trials: int) -> float:
    """Time the gradient of `flow`'s expected regret at (3,6) over 200 rounds, once compiled."""
    with jax.enable_x64(), jax.default_device(device):
        learner, game = jb.prepare(troops=3, battlefields=6, learner="flow", **RATES)

        def regret(eta: jax.Array) -> jax.Array:
            tuned = eqx.tree_at(lambda each: each.eta, learner, eta)
            return jb.expected_regret(jax.random.key(0), tuned, game, 200, trials)

        gradient = jax.jit(jax.grad(regret))
        gradient(np.float64(2e-4)).block_until_ready()
        began = time.perf_counter()
        gradient(np.float64(2e-4)).block_until_ready()
        return time.perf_counter() - began


def design_seconds(device: str, size: Size) -> float:
    """Time a `gradient` design, with its compilation."""
    with jax.default_device(device):
        graph = jb.blotto_graph(troops=size[0], battlefields=size[1])
        return jb.design(graph, "gradient", progress=False).seconds


def time_gradients(folder: Path, trials: int, size: Size) -> None:
    """Print the times of the work that is always in JAX."""
    work = {
        f"`expected_regret`'s gradient, {trials:,} trials": (gradient_seconds, trials),
        f"A `gradient` design at {size}": (design_seconds, size),
    }
    rows = []
    for name, (measure, extent) in work.items():
        found = [in_time(measure, device, extent) for device in ("cpu", GPU)]
        rows.append([name, *(LATE if each is None else f"{each:.2f}" for each in found)])
    report(folder / "gradients.md", ["Work", "Cores, s", "GPU, s"], rows)


def main() -> None:
    """Print the tables, and fail if a learner's trials differ."""
    flags = start("gpu", __doc__, ["trials", "batches", "edge", "gradients", "auto"])
    if GPU == "cpu" and not flags.quick:
        sys.exit("JAX finds no GPU here; install jblotto with its cuda extra")
    print(f"{jax.devices(GPU)[0].device_kind}, {usable_cores()} cores, JAX {jax.__version__}\n")
    filling = {(3, 6): 2 * FEW} if flags.quick else FILLING
    cases = [(size, trials) for size, many in filling.items() for trials in (many, FEW)]

    agrees = True
    if "trials" in flags.only:
        runs = [SMALL | {"learner": name} for name in LEARNERS]
        runs += [LARGE | {"learner": name} for name in ("edge", "flow")]
        runs.append(LARGE | {"learner": "edge", "adversary": "best-response"})  # With no spans.
        runs += [SMALL | {"learner": name, "update_every": "auto"} for name in ("edge", "pooled")]
        agrees = check_learners(flags.out, runs[: 1 if flags.quick else None])
    if "batches" in flags.only:
        time_batches(flags.out, [((3, 6), 1)] if flags.quick else IN_BATCHES)
    if "edge" in flags.only:
        time_edge(flags.out, cases)
    if "gradients" in flags.only:
        time_gradients(flags.out, *((8, (2, 3)) if flags.quick else (1_024, (5, 10))))
    if "auto" in flags.only:
        time_auto(flags.out, *((AUTO[:1], TIMED_SECONDS) if flags.quick else (AUTO, AUTO_SECONDS)))
    if not agrees:
        sys.exit("not every learner was seen to play the cores' short trials on the GPU")


if __name__ == "__main__":
    main()
