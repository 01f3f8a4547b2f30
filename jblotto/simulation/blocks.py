"""The unit of work: a block of trials, advanced for a while on whichever device is free."""

import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np

from jblotto.errors import SolverError
from jblotto.simulation.kernel import CURVE_POINTS, Lanes, batched, run_stage
from jblotto.simulation.trial import FAULTS

_USERS: Counter[Any] = Counter()
_CHOOSING = threading.Lock()


class TrialError(SolverError):
    """A fault in a trial. Its arguments are the message and the job."""

    def __str__(self) -> str:
        return str(self.args[0])


class TrialRange(NamedTuple):
    """The trials that one job has in a block."""

    job: str
    first: int
    trials: int


@dataclass(frozen=True, eq=False)
class Block:
    """Trials that run in step. It holds NumPy arrays only, so it can go to any machine."""

    shares: tuple[TrialRange, ...]  # Lanes past these repeat the last trial, and are dropped.
    lanes: Lanes
    static: Any
    dtype: str
    done: int = 0  # Rounds.
    carry: list[np.ndarray] | None = None
    pace: float = 0.0  # Rounds a second, as last measured.
    outputs: dict[str, np.ndarray] | None = None  # Set when the last round is done.

    @property
    def rounds(self) -> int:
        """The horizon."""
        return int(self.lanes.grid[-1])

    @property
    def trials(self) -> int:
        """The number of lanes that count."""
        return sum(share.trials for share in self.shares)

    def carry_shapes(self) -> Any:
        """Return the shapes and types of the carry, without computing it."""
        with jax.enable_x64(self.dtype == "float64"):
            return jax.eval_shape(batched("start", self.static), self.lanes)


def curve_rounds(rounds: int) -> np.ndarray:
    """Return the evenly spaced rounds at which curves are kept."""
    return np.unique(-(-np.arange(1, CURVE_POINTS + 1) * rounds // CURVE_POINTS))


@contextmanager
def _least_used_device() -> Iterator[Any]:
    with _CHOOSING:
        device = min(jax.local_devices(), key=_USERS.__getitem__)
        _USERS[device] += 1
    try:
        yield device
    finally:
        with _CHOOSING:
            _USERS[device] -= 1


def advance(block: Block, seconds: float, chunk_rounds: int | None = None) -> Block:
    """Play on for about `seconds`, or for `chunk_rounds` rounds."""
    # The precision scope is local to a thread, so it is entered here, where the work is done.
    with jax.enable_x64(block.dtype == "float64"), _least_used_device() as device:
        lanes = jax.device_put(block.lanes, device)
        carry = run_stage("start", block.static, device, lanes)
        if block.carry is not None:
            carry = jax.device_put(
                jax.tree.unflatten(jax.tree.structure(carry), block.carry), device
            )
        if carry.regret.dtype != block.dtype:
            raise SolverError(
                f"asked for {block.dtype}, but this device computes in {carry.regret.dtype}"
            )

        done, pace, left = block.done, block.pace, seconds
        while done < block.rounds and left > seconds / 4:
            end = min(done + (chunk_rounds or max(1, int(pace * left))), block.rounds)
            began = time.perf_counter()
            carry = run_stage(
                "advance", block.static, device, lanes, carry, np.array([done, end], np.int32)
            )
            took = time.perf_counter() - began
            pace, done, left = (end - done) / took, end, 0 if chunk_rounds else left - took
            _raise_faults(block, np.asarray(carry.state.faults))

        if done < block.rounds:
            return replace(
                block, done=done, pace=pace, carry=jax.device_get(jax.tree.leaves(carry))
            )
        outputs = jax.device_get(run_stage("finish", block.static, device, lanes, carry))
        return replace(block, done=done, pace=pace, carry=None, outputs=outputs)


def _raise_faults(block: Block, faults: np.ndarray) -> None:
    if faults.any():
        lane, kind = np.argwhere(faults == faults[faults > 0].min())[0]
        remedy = "; raise gamma, lower eta, or use float64" if kind == 0 else ""
        jobs = np.repeat(
            [share.job for share in block.shares], [share.trials for share in block.shares]
        )
        where = f"in round {faults[lane, kind]:,} of trial {block.lanes.trials[lane]}"
        raise TrialError(f"{where}, {FAULTS[kind]}{remedy}", str(jobs[min(lane, len(jobs) - 1)]))
