"""From the trials that are wanted to blocks that fit a device."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jblotto.errors import InputError
from jblotto.games.comparators import has_own_comparator
from jblotto.graphs.general import Dag
from jblotto.simulation.blocks import Block, TrialRange, curve_rounds
from jblotto.simulation.jobs import Job
from jblotto.simulation.stages import CURVE_POINTS, Lanes, Skeleton
from jblotto.simulation.trial import begin

MAX_BLOCK_NUMBERS = 400_000_000

_GPU_NUMBERS = 50_000_000  # Of state and memo in one block.


def _working_set(skeleton: Skeleton, scalars: list[Any], shared: list[Any]) -> list[Any]:
    learner, game = skeleton.filled(scalars, shared)
    state = begin(learner, game)
    memo = learner.act(state.learner, jax.random.key(0))
    return jax.tree.leaves(eqx.filter((state, memo), eqx.is_array))


def _numbers_a_trial(job: Job) -> int:
    """Return the size of one trial's state and of the learner's memo."""
    graph, shapes = job.game.graph, job.program.shapes_of(_working_set, job.scalars, job.shared)
    # Listing the plays may take a whole table for each.
    listed = 0 if has_own_comparator(job.game) else graph.num_paths * math.prod(graph.table_shape)
    return max(sum(leaf.size for leaf in shapes), graph.num_cells, listed)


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
    numbers = _numbers_a_trial(job)
    if asked:
        if min(asked, trials) * numbers > MAX_BLOCK_NUMBERS:
            raise InputError(
                f"a block of {asked:,} trials is too large for this game; use a `block_size` of "
                f"at most {max(1, MAX_BLOCK_NUMBERS // numbers):,}"
            )
        return min(asked, trials)
    if jax.default_backend() == "cpu":
        best = _cpu_block_size(numbers, scattered=isinstance(job.game.graph, Dag))
    else:
        best = min(max(_GPU_NUMBERS // numbers, 1), 65_536)
    even = math.ceil(trials / (workers * math.ceil(trials / (workers * best))))
    return even if even < 8 else min(8 * math.ceil(even / 8), 8 * math.ceil(best / 8))


def make_block(jobs: Mapping[str, Job], ranges: Sequence[TrialRange], size: int) -> Block:
    """Return a block of `size` lanes, before its first round."""
    members, counts = [jobs[each.job] for each in ranges], [each.trials for each in ranges]

    def padded(lanes: np.ndarray) -> np.ndarray:
        return lanes[np.minimum(np.arange(size), len(lanes) - 1)]

    per_trial = [
        padded(np.repeat(scalars, counts))
        for scalars in zip(*(job.scalars for job in members), strict=True)
    ]
    seeds = padded(np.repeat([job.seed for job in members], counts))
    trials = padded(np.concatenate([each.first + np.arange(each.trials) for each in ranges]))
    job = members[0]
    grid = np.full(CURVE_POINTS, job.rounds, np.int32)
    points = curve_rounds(job.rounds)
    grid[: len(points)] = points
    lanes = Lanes(per_trial, job.shared, seeds.astype(np.uint32), trials.astype(np.uint32), grid)
    return Block(tuple(ranges), job.program, lanes)


def _in_groups_of(size: int, ranges: Iterable[TrialRange]) -> Iterator[list[TrialRange]]:
    """Cut and join the ranges into groups of `size` trials. The last may have fewer."""
    group, room = [], size
    for job, first, trials in ranges:
        start, end = first, first + trials
        while start < end:
            taken = min(room, end - start)
            group.append(TrialRange(job, start, taken))
            start += taken
            room -= taken
            if not room:
                yield group
                group, room = [], size
    if group:
        yield group


def plan_blocks(
    jobs: Mapping[str, Job],
    wanted: Iterable[TrialRange],
    workers: int,
    block_size: int | None = None,
) -> Iterator[Block]:
    """Yield blocks that cover the wanted trials. Jobs that compile alike get blocks of one size."""
    compilations: dict[Any, dict[Any, list[TrialRange]]] = defaultdict(lambda: defaultdict(list))
    for trials in wanted:
        job = jobs[trials.job]
        compilations[job.compilation][job.batch].append(trials)
    for batches in compilations.values():
        first_range, *_ = next(iter(batches.values()))
        most = max(sum(each.trials for each in ranges) for ranges in batches.values())
        workers_each = math.ceil(workers / len(batches))
        size = _block_size(jobs[first_range.job], most, workers_each, block_size)
        for ranges in batches.values():
            yield from (make_block(jobs, group, size) for group in _in_groups_of(size, ranges))
