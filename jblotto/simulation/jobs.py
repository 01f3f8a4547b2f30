"""From trials that are wanted to blocks that fit a device."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jblotto.errors import InputError
from jblotto.games.base import Game
from jblotto.graphs.general import Dag
from jblotto.learners.base import Learner
from jblotto.simulation.blocks import Block, TrialRange, curve_rounds
from jblotto.simulation.kernel import CURVE_POINTS, Lanes
from jblotto.simulation.trial import begin

MAX_BLOCK_NUMBERS = 400_000_000

_GPU_NUMBERS = 50_000_000  # Of state and memo in one block.


@dataclass(frozen=True, eq=False)
class Job:
    """A learner and a game, with all else that decides their trials."""

    learner: Learner
    game: Game
    rounds: int
    seed: int
    dtype: str

    @cached_property
    def parts(self) -> tuple[Any, Any, Any]:
        """The pair's scalars, its other arrays, and the rest, in the job's precision."""

        def to_host(leaf: Any) -> np.ndarray:
            array = np.asarray(leaf)
            return array.astype(self.dtype, copy=False) if array.dtype.kind == "f" else array

        arrays, static = eqx.partition((self.learner, self.game), eqx.is_array)
        return *eqx.partition(jax.tree.map(to_host, arrays), lambda leaf: leaf.ndim == 0), static

    @cached_property
    def program(self) -> Any:
        """What the jobs that share one compilation have in common."""
        leaves, structure = jax.tree.flatten(self.parts)
        return (
            structure,
            self.dtype,
            *((leaf.shape, leaf.dtype) if eqx.is_array(leaf) else leaf for leaf in leaves),
        )

    @cached_property
    def batch(self) -> Any:
        """What the jobs that can share a block have in common."""
        digest = hashlib.sha256()
        for leaf in jax.tree.leaves(self.parts[1]):
            digest.update(np.ascontiguousarray(leaf).data)
        return self.program, self.rounds, digest.digest()

    def numbers_a_trial(self) -> int:
        """Return the size of one trial's state and of the learner's memo."""
        with jax.enable_x64(self.dtype == "float64"):
            shapes = eqx.filter_eval_shape(_working_set, *eqx.combine(*self.parts))
        return max(sum(leaf.size for leaf in jax.tree.leaves(shapes)), self.game.graph.num_cells)


@eqx.filter_jit  # Never compiled: this only keeps the trace for the next run.
def _working_set(learner: Learner, game: Game) -> Any:
    state = begin(learner, game)
    return eqx.filter((state, learner.act(state.learner, jax.random.key(0))), eqx.is_array)


def _cpu_block_size(numbers: int, *, scattered: bool) -> int:
    """Trade full vector units, which want 32 trials or more, against a block that fits the cache.

    A large Blotto graph has rows long enough to vectorise alone. Scattered edges never do.
    """
    if scattered:
        return (
            32 if numbers < 10_000 else 16 if numbers < 60_000 else 4 if numbers < 2_000_000 else 1
        )
    return 64 if numbers < 1_000 else 32 if numbers < 30_000 else 1


def _block_size(job: Job, trials: int, workers: int, asked: int | None) -> int:
    numbers = job.numbers_a_trial()
    if asked:
        if min(asked, trials) * numbers > MAX_BLOCK_NUMBERS:
            raise InputError(
                f"a block of {asked:,} trials is too large for this game; use at most "
                f"{max(1, MAX_BLOCK_NUMBERS // numbers):,}"
            )
        return min(asked, trials)
    if jax.default_backend() == "cpu":
        # Fewer than 32 lanes leave the vector units idle, which costs more than missing the cache.
        best = _cpu_block_size(numbers, scattered=isinstance(job.game.graph, Dag))
    else:
        best = min(max(_GPU_NUMBERS // numbers, 1), 65_536)
    even = math.ceil(trials / (workers * math.ceil(trials / (workers * best))))
    return even if even < 8 else min(8 * math.ceil(even / 8), 8 * math.ceil(best / 8))


def make_block(jobs: Mapping[str, Job], shares: Sequence[TrialRange], size: int) -> Block:
    """Return a block of `size` lanes, before its first round."""
    members, counts = [jobs[share.job] for share in shares], [share.trials for share in shares]

    def padded(lanes: np.ndarray) -> np.ndarray:
        return lanes[np.minimum(np.arange(size), len(lanes) - 1)]

    own = jax.tree.map(
        lambda *leaves: padded(np.repeat(leaves, counts)), *(job.parts[0] for job in members)
    )
    seeds = padded(np.repeat([job.seed for job in members], counts)).astype(np.uint32)
    trials = padded(
        np.concatenate([share.first + np.arange(share.trials) for share in shares])
    ).astype(np.uint32)
    job = members[0]
    grid = np.full(CURVE_POINTS, job.rounds, np.int32)
    points = curve_rounds(job.rounds)
    grid[: len(points)] = points
    return Block(
        tuple(shares), Lanes(own, job.parts[1], seeds, trials, grid), job.parts[2], job.dtype
    )


def _filled(shares: Iterable[TrialRange], size: int) -> Iterator[list[TrialRange]]:
    """Cut and join the shares into lots of `size` trials."""
    lot, room = [], size
    for job, first, trials in shares:
        start, end = first, first + trials
        while start < end:
            lot.append(TrialRange(job, start, min(room, end - start)))
            start, room = start + lot[-1].trials, room - lot[-1].trials
            if not room:
                yield lot
                lot, room = [], size
    if lot:
        yield lot


def plan_blocks(
    jobs: Mapping[str, Job],
    wanted: Iterable[TrialRange],
    workers: int,
    block_size: int | None = None,
) -> Iterator[Block]:
    """Yield blocks that cover the wanted trials. Jobs of one structure get blocks of one size."""
    programs: dict[Any, dict[Any, list[TrialRange]]] = defaultdict(lambda: defaultdict(list))
    for share in wanted:
        programs[jobs[share.job].program][jobs[share.job].batch].append(share)
    for batches in programs.values():
        groups = list(batches.values())
        most = max(sum(share.trials for share in shares) for shares in groups)
        size = _block_size(
            jobs[groups[0][0].job], most, math.ceil(workers / len(groups)), block_size
        )
        for shares in groups:
            yield from (make_block(jobs, lot, size) for lot in _filled(shares, size))
