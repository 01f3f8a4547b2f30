"""The unit of work: a block of trials, played for one turn on whichever device is free."""

import hashlib
import os
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, NamedTuple

import jax
import numpy as np

from jblotto.errors import SolverError
from jblotto.execution.devices import Placement, kernel_platform
from jblotto.execution.program import Program, Stages
from jblotto.learners.per_context import PerContext
from jblotto.learners.wrapper import unwrapped, wrapper_in
from jblotto.native.build import processor
from jblotto.native.library import build_of
from jblotto.results.histograms import Histogram
from jblotto.results.software import Software, versions
from jblotto.trials.moments import moments_of
from jblotto.trials.skeleton import Lanes
from jblotto.trials.stages import Outputs
from jblotto.trials.trial import FAULTS, LEARNER_FAILED

_TURNS_ON_DEVICE: Counter[Any] = Counter()  # How many turns each device is playing now.
_CHOOSING = threading.Lock()


class TrialError(SolverError):
    """A fault in a trial of a job."""

    def __init__(self, message: str, job: str = "") -> None:
        super().__init__(message)
        self.job = job


class TrialRange(NamedTuple):
    """Consecutive trials of one job."""

    job: str
    first: int
    trials: int


class Reduced(NamedTuple):
    """The curves of some trials, in the learner's unit. Each is a mean with a deviation."""

    regret: Any
    troops: Any  # Summed over the rounds.
    probes: dict[str, Any]
    histogram: Histogram | None


class Progress(NamedTuple):
    """How far a block has come."""

    done: int = 0  # The number of rounds played.
    # The trials' states, between the first and last turns. They stay on the device that played
    # them, and `on_the_host` fetches them.
    carry: list[Any] | None = None
    pace: float = 0.0  # Rounds a second, as last measured.
    kernels: frozenset[str] = frozenset()  # Those that played its turns: "native" or "jax".
    software: Software = frozenset()  # The versions and the devices that played them.
    faults: np.ndarray | None = None  # Each lane's `TrialState.faults`, if there is any fault.
    # These two are set when the last round is done. The outputs have no curves but those asked for.
    outputs: Outputs | None = None
    curves: tuple[Reduced, ...] = ()  # Of each of the block's ranges.

    def on_the_host(self) -> "Progress":
        """Return the same with NumPy arrays only, so that it can go to any machine."""
        return self._replace(carry=jax.device_get(self.carry))


class Turn(NamedTuple):
    """How long a block plays before the host sees it again, and where."""

    seconds: float
    chunk_rounds: int | None = (
        None  # If given, a turn is about this many rounds, whatever they take.
    )
    placement: Placement = Placement()


@dataclass(frozen=True, eq=False)
class Block:
    """Trials that run in step, one in each lane."""

    ranges: tuple[TrialRange, ...]  # Lanes past these repeat the last trial, and are dropped.
    program: Program
    lanes: Lanes
    keeps_curves: bool = False
    counts_regrets: bool = False
    digest: bytes = b""  # Of the arrays that its lanes share.
    progress: Progress = Progress()  # noqa: RUF009

    @property
    def rounds(self) -> int:
        """The horizon."""
        return int(self.lanes.grid[-1])

    @property
    def trials(self) -> int:
        """The number of lanes that count."""
        return sum(each.trials for each in self.ranges)

    def job_in(self, lane: int | np.integer) -> str:
        """Return the job whose trial a lane plays."""
        ends = accumulate(each.trials for each in self.ranges)
        return next(each.job for each, end in zip(self.ranges, ends, strict=True) if lane < end)

    @property
    def finished(self) -> bool:
        """Whether the last round has been played."""
        return self.progress.outputs is not None


@contextmanager
def _least_used(devices: list[Any], carry: list[Any] | None) -> Iterator[Any]:
    """Yield the device with the fewest turns. Of several, it is the one that holds the carry."""
    holders = carry[0].devices() if carry and isinstance(carry[0], jax.Array) else set()
    with _CHOOSING:
        device = min(devices, key=lambda each: (_TURNS_ON_DEVICE[each], each not in holders))
        _TURNS_ON_DEVICE[device] += 1
    try:
        yield device
    finally:
        with _CHOOSING:
            _TURNS_ON_DEVICE[device] -= 1


def play_turn(block: Block, turn: Turn) -> Progress:
    """Play a block's rounds for one turn, or until a trial has a fault."""
    program, progress, placement = block.program, block.progress, turn.placement
    # The precision scope is local to a thread, so it is entered here, where the work is done.
    with (
        program.scope(),
        _least_used(placement.devices(), progress.carry) as device,
    ):
        stages = program.stages(device, block.lanes, placement)
        lanes = jax.device_put(block.lanes, device)
        # The turn plays on a copy, since a checkpoint may be reading the carry meanwhile.
        carry = jax.device_put(progress.carry, device, may_alias=False)
        if carry is None:
            carry = stages.start(lanes)
        if carry[-1].dtype != program.dtype:
            raise SolverError(
                f"asked for {program.dtype}, but this device computes in {carry[-1].dtype}"
            )

        stages.advance.compiled_for(lanes, carry, np.zeros(2, np.int32))
        done, pace, seconds_left = progress.done, progress.pace, turn.seconds
        while done < block.rounds and seconds_left > turn.seconds / 4:
            wanted = turn.chunk_rounds or max(1, int(pace * seconds_left))
            end = min(stages.stop_from(done + wanted), block.rounds)
            began = time.perf_counter()
            carry, faults = stages.advance(lanes, carry, np.array([done, end], np.int32))
            took = time.perf_counter() - began
            if np.asarray(faults).any():
                return Progress(faults=np.asarray(faults))
            pace = (end - done) / took
            done = end
            seconds_left = 0 if turn.chunk_rounds else seconds_left - took

        kernels = progress.kernels | {"native" if stages.advance.is_native else "jax"}
        software = progress.software.union(_played_by(block, stages, device).items())
        after = Progress(done, pace=pace, kernels=kernels, software=software)
        if done < block.rounds:
            return after._replace(carry=carry)
        outputs, curves = _fetched(block, stages.finish(lanes, carry))
        return after._replace(outputs=outputs, curves=curves)


def _played_by(block: Block, stages: Stages, device: Any) -> dict[str, str]:
    """Return what a result records of a turn: all that decides how its trials were rounded."""
    width, is_cpu = len(block.lanes.trials), device.platform == "cpu"
    record = versions() | {"device": device.platform, "block_width": str(width)}
    if stages.advance.is_native and not is_cpu:
        record["team"] = str(stages.team)
    # A CPU plays a block of an odd width in vectors of several sizes. A trial's lane then matters,
    # and is not that of a run of its own if it follows another job's trials.
    lanes = block.lanes.trials[: block.trials] % width
    is_displaced = is_cpu and width.bit_count() > 1 and (lanes != np.arange(block.trials)).any()
    others = (
        processor() if is_cpu else (device.device_kind, device.client.platform_version),
        stages.advance.is_native and build_of(kernel_platform(device.platform)),
        os.environ.get("XLA_FLAGS", "").split(),
        block.digest,
        bool(is_displaced),
    )
    return record | {"rounding": hashlib.sha256(repr(others).encode()).hexdigest()[:8]}


def _fetched(block: Block, outputs: Outputs) -> tuple[Outputs, tuple[Reduced, ...]]:
    """Reduce the curves on their device, and bring the host only what a result keeps."""
    curves = outputs.regret_curves, outputs.troop_curves, outputs.probe_curves
    counts = [each.trials for each in block.ranges]
    lanes = list(zip(accumulate([0, *counts]), counts, strict=False))
    with jax.enable_x64():
        moments = jax.device_get([moments_of(curves, *each) for each in lanes])
    histograms = _histograms(block, outputs.regret_curves, lanes)
    outputs = outputs._replace(troop_curves=None)
    if not block.keeps_curves:
        outputs = outputs._replace(regret_curves=None, probe_curves=None)
    reduced = zip(moments, histograms, strict=True)
    return jax.device_get(outputs), tuple(Reduced._make([*own, counts]) for own, counts in reduced)


def _histograms(block: Block, regrets: Any, lanes: list[tuple[int, int]]) -> list[Any]:
    if not block.counts_regrets:
        return [None] * len(lanes)
    kept = np.asarray(regrets)[:, : len(np.unique(block.lanes.grid))]
    return [Histogram.of(kept[first : first + count]) for first, count in lanes]


def require_no_fault(block: Block) -> None:
    """Raise the earliest fault among a block's trials, or refuse a regret that is not a number."""
    if block.progress.faults is not None:
        faults = block.progress.faults[: block.trials]
        lane, kind = np.argwhere(faults == faults[faults > 0].min())[0]
        learner, _ = block.program.skeleton.pair
        has_rates = kind == LEARNER_FAILED and hasattr(unwrapped(learner), "eta")
        remedy = "; raise gamma, lower eta, or use float64" if has_rates else ""
        if kind == LEARNER_FAILED and (copies := wrapper_in(learner, PerContext)):
            remedy = (
                f", or a context was not below PerContext's {copies.contexts}; raise `contexts`"
            )
        where = f"in round {faults[lane, kind]:,} of trial {block.lanes.trials[lane]}"
        raise TrialError(f"{where}, {FAULTS[kind]}{remedy}", block.job_in(lane))
    if block.progress.outputs is not None:
        regrets = block.progress.outputs.figures["regret"][: block.trials]
        for lane in np.flatnonzero(~np.isfinite(regrets)):
            raise TrialError(
                f"in trial {block.lanes.trials[lane]}, the best fixed play's loss is not a finite "
                "number; check_game can find the fault in the game's table or comparator",
                block.job_in(lane),
            )
