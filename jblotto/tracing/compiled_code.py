"""Free compiled code before there is too much of it.

JAX keeps all that it compiles. A run of a new shape takes about 300 of the 65,530 regions of memory
that Linux allows a process, and XLA crashes when none is left. Freed code is compiled again when it
is next needed, so freeing changes no result.
"""

import gc
import threading
from functools import cache
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

# Either of these, gained since the last freeing, calls for another. The regions hold about 600 MB.
MOST_REGIONS = 12_000
MOST_PROGRAMS = 1_000

# The code that jblotto compiles ahead of time, under the object that it was compiled for.
COMPILED: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()

_REGIONS = Path("/proc/self/maps")


def _regions() -> int:
    return _REGIONS.read_bytes().count(b"\n") if _REGIONS.exists() else 0


class _Growth:
    """What has been compiled since the last freeing."""

    def __init__(self) -> None:
        import jax

        self.lock = threading.Lock()
        self.programs, self.programs_seen, self.regions_before = 0, 0, _regions()
        jax.monitoring.register_event_duration_secs_listener(self._count)

    def _count(self, event: str, duration_secs: float, **about: Any) -> None:
        # A program that is lowered only to be compared takes memory too.
        self.programs += event.endswith("jaxpr_to_mlir_module_duration")

    def is_too_much(self) -> bool:
        if self.programs == self.programs_seen:  # Counting regions takes milliseconds.
            return False
        self.programs_seen = self.programs
        gained = _regions() - self.regions_before
        return gained > MOST_REGIONS or self.programs > MOST_PROGRAMS


_growth = cache(_Growth)


def make_room() -> None:
    """Free all compiled code, JAX's own included, if it has grown too much."""
    import jax

    with (growth := _growth()).lock:
        if growth.is_too_much():
            COMPILED.clear()
            jax.clear_caches()
            gc.collect()
            growth.programs, growth.programs_seen, growth.regions_before = 0, 0, _regions()
