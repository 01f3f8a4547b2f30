"""The host loop, which is the same for this machine's devices and for a cluster."""

from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple

from jblotto.execution.blocks import Block, Progress, TrialRange, Turn, play_turn, require_no_fault
from jblotto.execution.devices import Placement
from jblotto.execution.hardware import Hardware, local_hardware
from jblotto.execution.jobs import Job
from jblotto.execution.placing import by_placement
from jblotto.execution.planning import plan_blocks
from jblotto.results.datasets import import_for_results
from jblotto.settings.run import Execution


class Workers(NamedTuple):
    """Where blocks run."""

    submit: Callable[[Block, Turn], Future[Progress]]
    hardware: Hardware  # What to size the blocks for.
    size: Callable[[], int]  # How many turns run at once now. A cluster may grow or shrink.
    placement: Placement
    turn_seconds: float = 0.5


@contextmanager
def local_workers(placement: Placement) -> Iterator[Workers]:
    """Yield a host thread for each core, or for each device where JAX has several or a GPU."""
    hardware = local_hardware(placement)
    pool: Any = ThreadPoolExecutor(hardware.turns, thread_name_prefix="jblotto")
    try:
        yield Workers(partial(pool.submit, play_turn), hardware, lambda: hardware.turns, placement)
    finally:
        pool.shutdown(cancel_futures=True)


def play_jobs(
    jobs: Mapping[str, Job],
    wanted: Iterable[TrialRange],
    execution: Execution,
    resumed: Iterable[Block] = (),
    cluster: Workers | None = None,
) -> Generator[Block, None, None]:
    """Play the wanted trials after any resumed blocks, and yield each block after each turn.

    Only a few blocks are begun and unfinished at a time.
    """
    work: Any = [(None, wanted, resumed)] if cluster else by_placement(jobs, wanted, resumed)
    for placement, ranges, blocks in work:
        running: dict[Future[Progress], Block] = {}
        with ExitStack() as stack:
            workers = cluster or stack.enter_context(local_workers(placement))
            stack.callback(_cancel, running)
            waiting = chain(
                blocks, plan_blocks(jobs, ranges, workers.hardware, execution.block_size)
            )
            turn = Turn(workers.turn_seconds, execution.chunk_rounds, workers.placement)
            for block in islice(waiting, 2 * workers.size()):
                running[workers.submit(block, turn)] = block
            import_for_results()  # The first turn is busy compiling, which leaves Python free.
            while running:
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    block = replace(running.pop(future), progress=future.result())
                    require_no_fault(block)
                    if not block.finished:
                        running[workers.submit(block, turn)] = block
                    for new in islice(waiting, max(2 * workers.size() - len(running), 0)):
                        running[workers.submit(_at_the_pace_of(block, new), turn)] = new
                    yield block


def _at_the_pace_of(last: Block, new: Block) -> Block:
    """Let the next block of a job start at the pace that the last one reached."""
    pace = last.progress.pace if new.ranges[0].job == last.ranges[-1].job else new.progress.pace
    return replace(new, progress=new.progress._replace(pace=pace))


def _cancel(running: Iterable[Future[Progress]]) -> None:
    for future in running:
        future.cancel()
