"""From the trials that are wanted to blocks that fit a device."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jblotto.execution.blocks import Block, TrialRange
from jblotto.execution.hardware import Hardware
from jblotto.execution.jobs import Job
from jblotto.execution.widths import block_width
from jblotto.results.rounds import padded_curve_rounds
from jblotto.trials.skeleton import Lanes


def make_block(jobs: Mapping[str, Job], ranges: Sequence[TrialRange], size: int) -> Block:
    """Return a block of `size` lanes, before its first round."""
    members = [jobs[each.job] for each in ranges]
    counts = [each.trials for each in ranges]

    def padded(lanes: np.ndarray) -> np.ndarray:
        return lanes[np.minimum(np.arange(size), len(lanes) - 1)]

    per_trial = [
        padded(np.repeat(scalars, counts))
        for scalars in zip(*(job.scalars for job in members), strict=True)
    ]
    seeds = padded(np.repeat([job.seed for job in members], counts))
    trials = padded(np.concatenate([each.first + np.arange(each.trials) for each in ranges]))
    job = members[0]
    grids = job.grid, padded_curve_rounds(job.rounds)
    lanes = Lanes(per_trial, job.shared, seeds.astype(np.uint32), trials.astype(np.uint32), *grids)
    keeps_curves = any(each.curves.of_each_trial for each in members)
    counts_regrets = any(each.curves.as_counts for each in members)
    return Block(tuple(ranges), job.program, lanes, keeps_curves, counts_regrets, job.company[-1])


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


def jobs_by_compilation(jobs: Mapping[str, Job]) -> dict[Any, list[Job]]:
    """Return the jobs that share each compilation."""
    found = defaultdict(list)
    for job in jobs.values():
        found[job.compilation].append(job)
    return found


def trials_in_step(alike: Iterable[Job]) -> list[int]:
    """Return the number of trials in each set of jobs that can share a block."""
    counts: Counter[Any] = Counter()
    for job in alike:
        counts[job.company] += job.trials
    return list(counts.values())


def plan_blocks(
    jobs: Mapping[str, Job],
    wanted: Iterable[TrialRange],
    hardware: Hardware,
    block_size: int | None = None,
) -> Iterator[Block]:
    """Yield blocks that cover the wanted trials. Jobs that compile alike get blocks of one size.

    Finished trials count towards that size, so that an interruption changes no trial.
    """
    alike = jobs_by_compilation(jobs)
    compilations: dict[Any, dict[Any, list[TrialRange]]] = defaultdict(lambda: defaultdict(list))
    for trials in wanted:
        job = jobs[trials.job]
        compilations[job.compilation][job.company].append(trials)
    for compilation, companies in compilations.items():
        longest = max(alike[compilation], key=lambda job: job.rounds)
        counts = trials_in_step(alike[compilation])
        share = hardware._replace(turns=math.ceil(hardware.turns / len(counts)))
        size = block_width(longest, max(counts), share, block_size)
        for ranges in companies.values():
            yield from (make_block(jobs, group, size) for group in _in_groups_of(size, ranges))
