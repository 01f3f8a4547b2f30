"""Run blocks on a Dask cluster. Each of its processes needs jblotto, but no shared disk."""

import operator
import os
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, contextmanager
from typing import Any

import jax

from jblotto.errors import InputError, SolverError, note
from jblotto.execution.blocks import Block, Progress, Turn
from jblotto.execution.devices import Placement
from jblotto.execution.driver import Workers
from jblotto.execution.hardware import Hardware, local_hardware
from jblotto.studies.gpus import worker_environments

CONNECT_SECONDS = 5
_TURN_SECONDS = 2.0  # Longer than a local turn, since each sends the state there and back.
_LONGEST_TURN_SECONDS = 600.0  # A worker that dies loses its turn.
_PLAY_OVER_TRANSFER = 9  # So that a transfer takes at most a tenth of a block's time.
_SAMPLE_BYTES = 4 * 2**20
_WORKERS_TO_EXPECT = 8  # Of a cluster that has none yet, and does not say how many will come.


def _distributed() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError("a cluster needs Dask; install jblotto with its cluster extra") from None
    return distributed


@contextmanager
def connected(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    """Yield a client of the scheduler at an address, or of a new and private cluster."""
    distributed = _distributed()
    with ExitStack() as stack:
        where = scheduler
        if scheduler is None:
            from jblotto.studies.local_cluster import local_cluster

            where = stack.enter_context(local_cluster(worker_environments(workers or 0)))
        try:
            client = distributed.Client(where, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError):
            raise InputError(
                f"no Dask scheduler answered at {scheduler} within {CONNECT_SECONDS} seconds; "
                "check the address, which looks like tcp://HOST:8786, and that `dask "
                "scheduler` is running"
            ) from None
        yield stack.enter_context(client)


def _require_same_version(client: Any) -> None:
    def installed() -> str:  # It is sent by value, since it may go where there is no jblotto.
        from importlib import import_module

        try:
            return f"jblotto {import_module('jblotto').__version__}"
        except (ImportError, AttributeError):
            return "no jblotto"

    found = {f"the worker {worker}": each for worker, each in client.run(installed).items()}
    for who, version in {"the scheduler": client.run_on_scheduler(installed), **found}.items():
        if version != installed():
            raise InputError(
                f"{who} has {version}, and this machine has {installed()}; install the same on "
                "the scheduler and on every worker"
            )


def _cluster_hardware(client: Any, placement: Placement) -> Hardware:
    """Describe the workers' devices, counting the workers that are still to come."""
    expected = len(getattr(client.cluster, "plan", ()))
    if not client.nthreads():
        note("the cluster has no workers yet; waiting for one to join")
        expected = expected or _WORKERS_TO_EXPECT
    found: dict[str, Hardware] = {}
    while not found:
        client.submit(int, pure=False).result()  # An adaptive cluster starts a worker for a task.
        _require_same_version(client)
        found = client.run(local_hardware, placement)
    threads = client.nthreads()
    turns = [min(threads.get(worker, 1), each.turns) for worker, each in found.items()]
    # A block that was sized for a GPU would be far too wide for any CPU among them.
    slowest = min(
        found.values(),
        key=lambda each: (each.platform != "cpu", each.vector_bytes, each.memory_bytes),
    )
    return slowest._replace(turns=max(sum(turns), expected * min(turns)))


def _seconds_a_byte(executor: Any) -> float:
    """Time a byte's way to a worker and back, as a block's state goes, without the latency."""

    def round_trip(content: bytes) -> float:
        began = time.perf_counter()
        executor.submit(bytes, content).result()
        return time.perf_counter() - began

    empty, full = (
        min(round_trip(content) for _ in range(2)) for content in (b"", os.urandom(_SAMPLE_BYTES))
    )
    return max(full - empty, 0) / _SAMPLE_BYTES


def _lengthened(turn: Turn, block: Block, seconds_a_byte: float, at_once: int) -> Turn:
    """Return a turn that is long beside its block's transfer. All share the client's link."""
    arrays = jax.tree.leaves((block.lanes, block.progress.carry))
    transfer = seconds_a_byte * sum(array.nbytes for array in arrays)
    wanted = min(max(_PLAY_OVER_TRANSFER, at_once) * transfer, _LONGEST_TURN_SECONDS)
    return turn._replace(seconds=max(turn.seconds, wanted))


@contextmanager
def cluster_workers(client: Any, device: str = "auto") -> Iterator[Workers]:
    """Yield a client's workers. Dask sends the turn of a worker that dies to another."""
    distributed = _distributed()
    from jblotto.studies.errands import errand_for  # It needs cloudpickle, which Dask brings.

    placement = Placement(None if device == "auto" else device)
    try:
        hardware = _cluster_hardware(client, placement)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            executor = client.get_executor(pure=False)
            seconds_a_byte = _seconds_a_byte(executor)

            def size() -> int:
                return max(hardware.turns, sum(client.nthreads().values()))

            def submit(block: Block, turn: Turn) -> Future[Progress]:
                turn = _lengthened(turn, block, seconds_a_byte, hardware.turns)
                return executor.submit(operator.call, errand_for(block, turn))

            yield Workers(submit, hardware, size, placement, _TURN_SECONDS)
    except (
        CancelledError,
        distributed.KilledWorker,
        distributed.comm.CommClosedError,
        ConnectionError,
    ) as error:
        raise SolverError(
            f"the cluster failed ({type(error).__name__}: {error}); finished work is saved, so "
            "run the same command again"
        ) from None
