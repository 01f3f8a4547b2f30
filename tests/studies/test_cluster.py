"""What a cluster's workers are given, and what its blocks are sized for."""

import copy
import os
import socket
import ssl
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import dask
import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster

from jblotto.errors import InputError
from jblotto.execution.blocks import Progress, Turn
from jblotto.execution.hardware import Hardware
from jblotto.studies import cluster
from jblotto.studies.gpus import worker_environments

LOOPBACK = {
    "processes": False,
    "threads_per_worker": 1,
    "host": "127.0.0.1",
    "protocol": "tcp://",
    "dashboard_address": "127.0.0.1:0",
}


def test_workers_take_the_listed_gpus_in_turn_and_reserve_nothing_if_they_share(
    tmp_path, monkeypatch
):
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert worker_environments(2) == [{}, {}]
    (tmp_path / "nvidia-smi").write_text("#!/bin/sh\necho GPU-a\necho GPU-b\n")
    (tmp_path / "nvidia-smi").chmod(0o755)
    assert worker_environments(2) == [{"CUDA_VISIBLE_DEVICES": each} for each in ("GPU-a", "GPU-b")]
    shared = {"CUDA_VISIBLE_DEVICES": "GPU-a", "XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    assert worker_environments(3)[2] == shared | {"XLA_PYTHON_CLIENT_MEM_FRACTION": "0.375"}


@pytest.mark.slow
def test_each_local_worker_sees_a_gpu_of_its_own(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3,5,6")
    with cluster.connected(2, None) as client:
        assert sorted(client.run(os.getenv, "CUDA_VISIBLE_DEVICES").values()) == ["3", "5"]
    assert os.environ["CUDA_VISIBLE_DEVICES"] == "3,5,6"


def listening(process):
    return {each.laddr for each in process.net_connections() if each.status == psutil.CONN_LISTEN}


@pytest.mark.slow
def test_every_port_of_a_local_cluster_asks_for_its_certificate():
    before = listening(psutil.Process())
    stranger = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    stranger.check_hostname, stranger.verify_mode = False, ssl.CERT_NONE
    with cluster.connected(1, None) as client:
        (worker,) = client.run(os.getpid).values()
        ports = (listening(psutil.Process()) - before) | listening(psutil.Process(worker))
        assert [port.ip for port in ports] == ["127.0.0.1"] * 3  # Scheduler, nanny and worker.
        for port in ports:
            with (
                socket.create_connection(port, timeout=5) as plain,
                pytest.raises((ssl.SSLError, ConnectionError), match=r"(?i)certificate|reset|pipe"),
            ):
                stranger.wrap_socket(plain).recv(1)


@pytest.mark.slow
def test_a_local_cluster_leaves_the_callers_environment_as_it_was(monkeypatch):
    monkeypatch.setenv("PYTHONHASHSEED", "0")
    for name in ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "MALLOC_TRIM_THRESHOLD_", "DASK_PARENT"):
        monkeypatch.delenv(name, raising=False)
    before = dict(os.environ), copy.deepcopy(dask.config.config)
    with cluster.connected(1, None) as client:
        client.restart()
        assert list(client.run(os.getenv, "OMP_NUM_THREADS").values()) == ["1"]
    assert (dict(os.environ), dask.config.config) == before


@pytest.mark.parametrize(
    ("megabytes", "workers", "seconds"),
    [(1, 1, 2), (875, 1, 9 * 8.75), (875, 20, 20 * 8.75), (875, 100, 600)],
)
def test_a_turn_is_nine_times_as_long_as_its_states_transfer(megabytes, workers, seconds):
    carry = [np.broadcast_to(np.uint8(0), megabytes * 10**6)]
    block = SimpleNamespace(lanes=[], progress=Progress(carry=carry))
    turn = cluster._lengthened(Turn(2.0), block, seconds_a_byte=1e-8, at_once=workers)
    assert turn.seconds == pytest.approx(seconds)


def test_a_transfer_is_timed_without_the_latency(monkeypatch):
    clock = [0.0]

    def submit(function, content):
        clock[0] += 0.3 + 1e-8 * len(content)
        return pool.submit(function, content)

    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    with ThreadPoolExecutor(1) as pool:
        assert cluster._seconds_a_byte(SimpleNamespace(submit=submit)) == pytest.approx(1e-8)


@pytest.mark.thorough
def test_blocks_are_sized_for_the_workers_devices(monkeypatch):
    monkeypatch.setattr(cluster, "local_hardware", lambda _: Hardware(1, "gpu", 0))
    with (
        LocalCluster(n_workers=2, **LOOPBACK) as started,
        Client(started) as client,
        cluster.cluster_workers(client) as workers,
    ):
        assert workers.hardware == Hardware(2, "gpu", 0)


@pytest.mark.thorough
def test_a_cluster_that_is_still_starting_gets_several_blocks(caplog):
    with LocalCluster(n_workers=0, **LOOPBACK) as starting, Client(starting) as client:
        threading.Timer(0.5, starting.scale, [1]).start()
        with cluster.cluster_workers(client) as workers:
            assert workers.hardware.turns == 8
    assert "no workers yet" in caplog.text


@pytest.mark.thorough
def test_a_scheduler_without_jblotto_is_named(monkeypatch):
    with LocalCluster(n_workers=1, **LOOPBACK) as started, Client(started) as client:
        monkeypatch.setattr(client, "run_on_scheduler", lambda _: "no jblotto")
        with (
            pytest.raises(InputError, match="the scheduler has no jblotto"),
            cluster.cluster_workers(client),
        ):
            pass
