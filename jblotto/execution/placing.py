"""Choose where jobs play on this machine.

A long trial amplifies rounding, and each device rounds in its own way. So the choice is a fixed
function of the jobs and the machine, and never of a timing or of how much is already finished.

Work that goes to Dask plays on each worker's default backend. A device that was chosen through JAX
comes next, and a resumed block stays on its kind of device. `repays_a_gpu` decides the rest.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from jblotto.execution.blocks import Block, TrialRange
from jblotto.execution.devices import (
    Placement,
    chosen_placement,
    default_placement,
    device_scope,
    has_platform,
)
from jblotto.execution.hardware import usable_cores
from jblotto.execution.jobs import Job
from jblotto.execution.planning import jobs_by_compilation, trials_in_step
from jblotto.execution.widths import seconds_on_a_core

_CORES = Placement("cpu")

# These are estimates from the compiled code, good to about a factor of two. With 64 trials an H100
# is 3 to 5 times slower than 16 cores, and its round takes no longer with a few hundred.
_TRIALS_A_CORE = 32
_SECONDS_TO_COMPILE = 3.0  # For a GPU.
_SECONDS_TO_LAUNCH_A_ROUND = 1e-4  # Outside a span, a round is about twenty launches.
_SECONDS_TO_LAUNCH_A_BATCH = 5e-4  # With its few waits for the host, and one update's latency.

_AS_BEFORE: ContextVar[tuple[int | None, int | None]] = ContextVar("before", default=(None, None))


@contextmanager
def played_with(*, team: int | None = None, width: int | None = None) -> Iterator[None]:
    """Give this thread's runs a GPU's team and a width of block, in place of the usual ones."""
    token = _AS_BEFORE.set((team, width))
    try:
        yield
    finally:
        _AS_BEFORE.reset(token)


@contextmanager
def as_recorded(attributes: Mapping[Any, Any], device: str = "auto") -> Iterator[str]:
    """Play where and how a result was played, as far as that is at hand. Yield its kernels."""
    if device == "auto" and attributes["device"] in filter(has_platform, ("cpu", "gpu")):
        device = attributes["device"]
    given = [
        str(attributes.get(key)) * (device == attributes["device"])
        for key in ("team", "block_width")
    ]
    team, width = (int(text) if text.isdecimal() else None for text in given)
    with device_scope(device), played_with(team=team, width=width):
        yield "jax" if attributes["kernels"] == "jax" else "auto"


def by_placement(
    jobs: Mapping[str, Job], wanted: Iterable[TrialRange], resumed: Iterable[Block]
) -> list[tuple[Placement, list[TrialRange], list[Block]]]:
    """Divide new trials and resumed blocks among the places where the rule puts them."""
    by_rule = {key: placement_of(alike) for key, alike in jobs_by_compilation(jobs).items()}
    placed: dict[Placement, tuple[list[TrialRange], list[Block]]] = defaultdict(lambda: ([], []))
    for block in resumed:
        placed[_where_it_began(block)][1].append(block)
    for trials in wanted:
        placed[by_rule[jobs[trials.job].compilation]][0].append(trials)
    team, width = _AS_BEFORE.get()
    return [(where._replace(team=team, width=width), *work) for where, work in placed.items()]


def _has_a_choice() -> bool:
    return chosen_placement() is None and default_placement() != _CORES and has_platform("cpu")


def _where_it_began(block: Block) -> Placement:
    """Return the place of a resumed block, whose width and rounding are those of its device."""
    default = default_placement()
    is_of_the_cores = ("device", default.platform) not in block.progress.software
    return _CORES if _has_a_choice() and is_of_the_cores else default


def placement_of(alike: list[Job]) -> Placement:
    """Return the place for all the trials of some jobs that share a compilation."""
    return _CORES if _has_a_choice() and not repays_a_gpu(alike) else default_placement()


def repays_a_gpu(alike: list[Job]) -> bool:
    """Return whether a GPU would play some jobs sooner than the cores, by the estimates above."""
    job, cores = alike[0], usable_cores()
    in_step = max(trials_in_step(alike))
    rounds = sum(each.trials * each.rounds for each in alike)
    busy = min(cores, in_step) if job.batch_at_once else cores
    if seconds_on_a_core(job, rounds) < _SECONDS_TO_COMPILE * busy:
        return False
    if job.batch_at_once:  # Its rounds fill a card as trials do.
        a_batch = seconds_on_a_core(job, in_step * job.batch_at_once)
        return a_batch >= _SECONDS_TO_LAUNCH_A_BATCH * busy
    has_spans = job.program.kernels != "jax" and job.program.has_spans(job.scalars, job.shared)
    return in_step >= _TRIALS_A_CORE * cores and (
        has_spans or seconds_on_a_core(job, in_step) >= _SECONDS_TO_LAUNCH_A_ROUND * cores
    )
