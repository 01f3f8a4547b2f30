"""What this process may compute on: its devices, and its share of the machine's cores."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from jblotto.errors import InputError
from jblotto.execution.devices import Placement
from jblotto.native.build import vector_bytes

_OWN_GROUPS = Path("/proc/self/cgroup")
_ALL_GROUPS = Path("/sys/fs/cgroup")


class Hardware(NamedTuple):
    """What the blocks of a run are sized for."""

    turns: int  # How many blocks can be played at once.
    platform: str  # As JAX names it: "cpu", "gpu" or "tpu".
    vector_bytes: int  # Of the native kernel on a CPU, or 0 if there is no compiler to build it.
    memory_bytes: int = 2**32  # What JAX may use of each GPU. This is for one that does not say.
    width: int | None = None  # Of every block, if the placement sets one.


def local_hardware(placement: Placement) -> Hardware:
    """Describe some of this process's devices. One CPU device serves a thread a core."""
    devices = placement.devices()
    platform = devices[0].platform
    turns = usable_cores() if platform == "cpu" and len(devices) == 1 else len(devices)
    hardware = Hardware(turns, platform, vector_bytes(), width=placement.width)
    limits = [(device.memory_stats() or {}).get("bytes_limit", 0) for device in devices]
    return hardware._replace(memory_bytes=min(limits)) if all(limits) else hardware


def usable_cores() -> int:
    """Return JBLOTTO_THREADS, or else the cores that affinity, a quota and SLURM all allow."""
    if chosen := os.environ.get("JBLOTTO_THREADS"):
        if not chosen.isdecimal() or not int(chosen):
            raise InputError(f"JBLOTTO_THREADS must be a whole number from 1 up, not {chosen!r}")
        return int(chosen)
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [allowed or 1, *map(math.ceil, _quotas())]
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"):
        if os.environ.get(name, "").isdecimal():
            limits.append(int(os.environ[name]))
    return max(min(limits), 1)


def _quotas() -> Iterator[float]:
    """Yield the CPU quota, in cores, of this process's control group and of each one above it."""
    groups = {Path()}
    with suppress(OSError):
        for line in _OWN_GROUPS.read_text().splitlines():
            own = Path(line.split(":", 2)[-1].lstrip("/"))
            groups |= {own, *own.parents}
    for group in groups:
        # A missing file sets no limit. Nor does "max" in version 2, or -1 in version 1.
        with suppress(OSError, ValueError):
            quota, period = map(int, (_ALL_GROUPS / group / "cpu.max").read_text().split())
            yield quota / period
        with suppress(OSError, ValueError):
            folder = _ALL_GROUPS / "cpu" / group
            quota = int((folder / "cpu.cfs_quota_us").read_text())
            if quota > 0:
                yield quota / int((folder / "cpu.cfs_period_us").read_text())
