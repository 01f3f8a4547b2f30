"""How many trials go in a block.

Each width is a compilation of its own, so a CPU's widths are powers of two. Two widths may round
apart, so a width depends on the job and the hardware alone. The thresholds were measured.
"""

import math
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jblotto.errors import InputError
from jblotto.execution.hardware import Hardware
from jblotto.execution.jobs import Job
from jblotto.games.comparators import can_list, has_own_comparator
from jblotto.graphs.general import Dag
from jblotto.settings.curves import CURVE_POINTS
from jblotto.trials.skeleton import Skeleton
from jblotto.trials.spans import ROOMS, numbers_a_round
from jblotto.trials.trial import begin, empty_totals

MAX_BLOCK_NUMBERS = 400_000_000

_NUMBERS_FOR_SWITCHES = 50_000_000  # Of the comparator's sums, in one block.
_NUMBERS_FOR_CURVES = 5_000_000  # In one block of a CPU, which holds several copies of them.
_MOST_LANES = 131_072
_FEWEST_GPU_LANES = 32  # With fewer, a round takes a GPU no less time.
# Two blocks are under way on a card, and others may need some of it.
_SHARE_OF_A_CARD = 1 / 3
_COPIES_IN_A_ROUND = 6  # Of the state and the memo: before and after, and the work in between.
_MOST_CARRY_BYTES = 2**31  # So that a block fits in a checkpoint.
_FEWEST_CPU_LANES = 8  # Fewer would leave the vector units partly idle.

# A block costs the host a few milliseconds, so blocks of few rounds are widened to last this long.
_SHORTEST_BLOCK_SECONDS = 0.06
_MOST_CPU_LANES = 2_048
_FEWEST_WAVES_TO_WIDEN = 32

_SECONDS_A_NUMBER = 3e-9  # Roughly what a round costs a CPU, for each number of state and memo.
_FIXED_COST_IN_NUMBERS = 2_000  # What it costs besides, for a whole block.

# With the shortcut for batches, a step of a walk costs about so many numbers. An edge's update
# costs about one if its trials fill a vector, and otherwise the second.
_NUMBERS_A_STEP, _NUMBERS_AN_EDGE_ALONE = 2, 8
_MOST_EDGES_IN_LANES = 20_000  # With more, a block's trials only push each other out of the cache.


def _working_set(skeleton: Skeleton, scalars: list[Any], shared: list[Any]) -> list[Any]:
    learner, game = skeleton.filled(scalars, shared)
    state = begin(learner, game)
    memo = learner.act(state.learner, jax.random.key(0))
    return jax.tree.leaves(eqx.filter((state, memo), eqx.is_array))


def numbers_a_trial(job: Job) -> int:
    """Return the size of one trial's state and of the learner's memo."""
    graph = job.game.graph
    shapes = job.program.shapes_of(_working_set, job.scalars, job.shared)
    # Listing the plays may take a whole table for each.
    is_listed = not has_own_comparator(job.game) and can_list(graph)
    listed = graph.num_paths * math.prod(graph.table_shape) if is_listed else 0
    return max(sum(leaf.size for leaf in shapes), graph.num_cells, listed)


def seconds_on_a_core(job: Job, rounds: int) -> float:
    """Return a rough estimate of the time of so many rounds, counted over all trials."""
    numbers: float = numbers_a_trial(job)
    if every := job.batch_at_once:
        numbers = _NUMBERS_A_STEP * job.game.graph.longest + numbers / every
    return rounds * numbers * _SECONDS_A_NUMBER


def _most_lanes_for_switches(job: Job) -> int:
    """Return how many trials can keep the comparator's sums at every point of the curve."""
    if not job.program.skeleton.counts_switches:
        return _MOST_LANES
    sums = jax.tree.leaves(eqx.filter_eval_shape(empty_totals, job.game).value)
    return max(1, _NUMBERS_FOR_SWITCHES // (CURVE_POINTS * max(1, sum(leaf.size for leaf in sums))))


def _widths_on_a_cpu(job: Job, numbers: int, hardware: Hardware) -> tuple[int, int]:
    """Return the fewest lanes that fill the vector units, and the most that fit the cache."""
    vector = hardware.vector_bytes // np.dtype(job.program.dtype).itemsize
    # A ladder gives the most lanes for a trial with fewer numbers than each limit.
    if vector and job.learner.in_lanes and job.program.kernels != "jax":
        ladder = {1_000: 64, 5_000: 32, 100_000: 2 * vector, 20_000_000: vector}
    elif isinstance(job.game.graph, Dag):
        ladder = {10_000: 32, 60_000: 16, 2_000_000: 4}
    else:  # XLA vectorises along the rows of a large Blotto graph, with no help from the trials.
        ladder = {1_000: 64, 30_000: 32}
    most = next((width for limit, width in ladder.items() if numbers < limit), 1)
    return min(max(vector, _FEWEST_CPU_LANES), most), most


def _power_of_two_from(count: int) -> int:
    return 1 << (count - 1).bit_length()


def _cpu_width(job: Job, numbers: int, trials: int, hardware: Hardware) -> int:
    """Return the width that keeps every core busy with the fewest idle lanes."""
    if trials == 1:
        return 1
    fewest, most = _widths_on_a_cpu(job, numbers, hardware)
    if job.batch_at_once:
        return _cpu_width_for_batches(job, trials, hardware, fewest, most)
    widths = [2**power for power in range(7) if fewest <= 2**power <= most]

    def cost(width: int) -> int:
        return _waves(trials, width, hardware) * (width * numbers + _FIXED_COST_IN_NUMBERS)

    width = min(widths, key=cost)
    while (
        width < _MOST_CPU_LANES
        and _waves(trials, width, hardware) >= _FEWEST_WAVES_TO_WIDEN
        and seconds_on_a_core(job, 2 * width * job.rounds) < _SHORTEST_BLOCK_SECONDS
    ):
        width *= 2
    return width


def _cpu_width_for_batches(
    job: Job, trials: int, hardware: Hardware, fewest: int, most: int
) -> int:
    """Here a trial's rounds fill the vectors, and only its updates gain from other trials."""
    graph, every = job.game.graph, job.batch_at_once
    if graph.num_edges > _MOST_EDGES_IN_LANES:
        return 1

    def cost(width: int) -> int:
        update = graph.num_edges * (1 if width >= fewest else _NUMBERS_AN_EDGE_ALONE)
        each = _NUMBERS_A_STEP * graph.longest * every + update
        return _waves(trials, width, hardware) * (width * each + _FIXED_COST_IN_NUMBERS)

    return min((2**power for power in range(7) if 2**power <= most), key=cost)


def _gpu_width(job: Job, numbers: int, trials: int, hardware: Hardware) -> int:
    """Return the width that shares the trials evenly among as few blocks as fit the cards."""
    graph, itemsize = job.game.graph, np.dtype(job.program.dtype).itemsize
    curves = job.curve_numbers
    span = ROOMS["cuda"].fewest_rounds * numbers_a_round(graph)
    in_use = _COPIES_IN_A_ROUND * numbers + 3 * curves + 2 * span
    fitting = int(hardware.memory_bytes * _SHARE_OF_A_CARD) // (in_use * itemsize)
    widest = max(min(fitting, _MOST_CARRY_BYTES // ((numbers + curves) * itemsize), _MOST_LANES), 1)
    even = math.ceil(trials / (hardware.turns * _waves(trials, widest, hardware)))
    # Widths are rounded up, so that similar runs share a compilation, but by an eighth at most.
    step = max(_power_of_two_from(even) // 16, 1 if job.batch_at_once else _FEWEST_GPU_LANES)
    return min(math.ceil(even / step) * step, widest)


def _waves(trials: int, width: int, hardware: Hardware) -> int:
    """Return how many blocks the busiest worker plays."""
    return math.ceil(trials / (width * hardware.turns))


def block_width(job: Job, trials: int, hardware: Hardware, asked: int | None = None) -> int:
    """Return the number of lanes in each block of so many trials."""
    numbers = numbers_a_trial(job)
    if hardware.width:
        return min(hardware.width, max(trials, _MOST_LANES))
    if asked:
        if job.curves.rounds or job.program.skeleton.probes:
            numbers = max(numbers, job.curve_numbers)
        if min(asked, trials) * numbers > MAX_BLOCK_NUMBERS:
            raise InputError(
                f"a block of {asked:,} trials is too large for this game; use a `block_size` of "
                f"at most {max(1, MAX_BLOCK_NUMBERS // numbers):,}"
            )
        return min(asked, trials)
    if hardware.platform == "cpu":
        fitting = max(1, _NUMBERS_FOR_CURVES // job.curve_numbers)
        best = min(_cpu_width(job, numbers, trials, hardware), 1 << (fitting.bit_length() - 1))
    else:
        best = _gpu_width(job, numbers, trials, hardware)
    return min(best, _most_lanes_for_switches(job))
