"""A Dask cluster on this machine that only this process can use. Importing this imports Dask.

Dask runs whatever code reaches it. So every port asks for a certificate that is made for the one
cluster, and the web servers, which ask for none, are never started.
"""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from tempfile import TemporaryDirectory
from typing import Any

import distributed

from jblotto.errors import InputError


class _WithoutWebServer:
    def start_http_server(self, *arguments: Any, **keywords: Any) -> None:
        """Do nothing. Dask would serve its status and its logs even with no dashboard."""


class _Scheduler(_WithoutWebServer, distributed.Scheduler):
    pass


class _Worker(_WithoutWebServer, distributed.Worker):
    pass


@contextmanager
def _environment_restored() -> Iterator[None]:
    """Undo the variables that Dask sets here for its workers to inherit, whenever one starts."""
    before = dict(os.environ)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before.items() - os.environ.items())


@contextmanager
def local_cluster(environments: list[dict[str, str]]) -> Iterator[Any]:
    """Yield a cluster on loopback, with a process of one thread for each set of variables."""
    try:
        security = distributed.Security.temporary()
    except ImportError:
        raise InputError(
            "workers need the package cryptography; install jblotto with its cluster extra"
        ) from None
    private = {"host": "127.0.0.1", "protocol": "tls://", "security": security, "dashboard": False}
    with _environment_restored(), TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        options = private | {
            "worker_class": _Worker,
            "nthreads": 1,
            "memory_limit": 1 / len(environments),  # A share of the machine's.
            "local_directory": folder,
            "silence_logs": logging.CRITICAL,
        }
        with distributed.SpecCluster(
            scheduler={"cls": _Scheduler, "options": private | {"port": 0}},
            workers={
                number: {"cls": distributed.Nanny, "options": options | {"env": variables}}
                for number, variables in enumerate(environments)
            },
            security=security,
            silence_logs=logging.CRITICAL,
        ) as cluster:
            yield cluster
