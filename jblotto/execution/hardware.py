"""What this process may compute on: its devices, and its share of the machine's cores."""

import os
from typing import NamedTuple

import joblib

from jblotto.errors import InputError
from jblotto.execution.devices import Placement
from jblotto.native.build import vector_bytes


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
    """Return JBLOTTO_THREADS, or else the cores that the process's affinity and quota allow."""
    if chosen := os.environ.get("JBLOTTO_THREADS"):
        if not chosen.isdecimal() or not int(chosen):
            raise InputError(f"JBLOTTO_THREADS must be a whole number from 1 up, not {chosen!r}")
        return int(chosen)
    return int(joblib.cpu_count())
