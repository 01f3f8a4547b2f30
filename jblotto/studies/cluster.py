"""Dask clusters as places for blocks to run. Workers need jblotto, and no shared disk."""

import logging
import operator
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from importlib.metadata import PackageNotFoundError
from tempfile import TemporaryDirectory
from typing import Any

from jblotto import __version__
from jblotto.errors import InputError, SolverError
from jblotto.files.disk import note
from jblotto.simulation.driver import Workers

CONNECT_SECONDS = 5
_TURN_SECONDS = 2.0  # Longer than a local turn, since each sends the state there and back.


def _distributed() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError("a cluster needs Dask; install jblotto with its cluster extra") from None
    return distributed


@contextmanager
def connected(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    """Yield a client of the scheduler at an address, or of a new cluster on loopback."""
    distributed = _distributed()
    with ExitStack() as stack:
        where = scheduler
        if scheduler is None:
            where = stack.enter_context(
                distributed.LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address=None,
                    # With no dashboard, Dask would still serve its status pages on port 8787.
                    scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                    local_directory=stack.enter_context(
                        TemporaryDirectory(ignore_cleanup_errors=True)
                    ),
                    silence_logs=logging.CRITICAL,
                )
            )
        try:
            client = distributed.Client(where, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError):
            raise InputError(
                f"no Dask scheduler answered at {scheduler} within {CONNECT_SECONDS} seconds; "
                "check the address, which looks like tcp://HOST:8786, and that `dask "
                "scheduler` is running"
            ) from None
        yield stack.enter_context(client)


@contextmanager
def cluster_workers(client: Any) -> Iterator[Workers]:
    """Yield a client's workers. Dask sends the turn of a worker that dies to another."""
    distributed = _distributed()
    from jblotto.studies.errands import errand_for  # It needs cloudpickle, which Dask brings.

    def installed() -> str:
        from importlib.metadata import version

        try:
            return version("jblotto")
        except PackageNotFoundError:
            return "none"

    try:
        found = client.run(installed)
        if not found:
            note("the cluster has no workers yet; waiting for one to join")
        for worker, version in found.items():
            if version not in (__version__, installed()):
                raise InputError(
                    f"the worker {worker} has jblotto {version}, not {__version__}; install the "
                    "same on every worker"
                )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            executor = client.get_executor(pure=False)
            yield Workers(
                lambda block, turn: executor.submit(operator.call, errand_for(block, turn)),
                lambda: max(1, len(client.nthreads())),
                _TURN_SECONDS,
            )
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
