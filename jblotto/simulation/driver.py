"""The host loop, which is the same for this machine's devices and for a cluster."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import jax

from jblotto.simulation.blocks import Block, advance


class Workers(NamedTuple):
    """Where blocks run: an executor, how many it runs at once, and how long a turn lasts."""

    executor: Executor
    size: Callable[[], int]  # A cluster may grow or shrink.
    seconds: float = 0.5


@contextmanager
def local_workers() -> Iterator[Workers]:
    """Yield one host thread for each device that JAX finds."""
    pool = ThreadPoolExecutor(jax.local_device_count(), thread_name_prefix="jblotto")
    try:
        yield Workers(pool, jax.local_device_count)
    finally:
        pool.shutdown(cancel_futures=True)


def drive(
    blocks: Iterable[Block], workers: Workers, chunk_rounds: int | None = None
) -> Iterator[Block]:
    """Yield each block after each of its turns. Only a few are begun and unfinished at a time."""
    waiting = iter(blocks)
    running: set[Future[Block]] = set()

    def submit(block: Block) -> None:
        running.add(workers.executor.submit(advance, block, workers.seconds, chunk_rounds))

    def begin_more(after: Block | None) -> None:
        for block in islice(waiting, max(2 * workers.size() - len(running), not running)):
            # The next block of a job starts at the pace that the last one reached.
            alike = after is not None and block.shares[0].job == after.shares[-1].job
            submit(replace(block, pace=after.pace) if after and alike else block)

    try:
        begin_more(None)
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                running.remove(future)
                block = future.result()
                if block.outputs is None:
                    submit(block)
                begin_more(block)
                yield block
    finally:
        for future in running:
            future.cancel()
