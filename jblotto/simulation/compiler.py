"""Compile a function for a device, with the options and locks that XLA on a CPU needs."""

import contextlib
import threading
from collections.abc import Callable
from typing import Any

import jax

# Plain loops, fused with their inputs, sum an axis several times faster than the library call or
# the tree of partial sums that XLA would otherwise use. Reusing buffers keeps a round in the
# cache, and on one thread.
_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_disable_hlo_passes": "tree_reduction_rewriter",
}

# With one thread tracing at a time, the others find its trace in JAX's cache.
_TRACING = threading.Lock()
# Two host threads inside batched LAPACK calls can deadlock.
_LAPACK = threading.Lock()


class Executable:
    """A jitted function for one device and one set of shapes. It compiles on its first call."""

    def __init__(self, jitted: Any, platform: str) -> None:
        self._jitted = jitted
        self._platform = platform
        self._compiling = threading.Lock()
        self._compiled: Callable[..., Any] | None = None
        self._guard: contextlib.AbstractContextManager[Any] = contextlib.nullcontext()

    def __call__(self, *args: Any) -> Any:
        with self._compiling:
            if self._compiled is None:
                self._compiled = self._compile(args)
        with self._guard:
            return jax.block_until_ready(self._compiled(*args))

    def _compile(self, args: tuple[Any, ...]) -> Any:
        with _TRACING:
            lowered = self._jitted.lower(*args)
        if "lapack_" in lowered.as_text():
            self._guard = _LAPACK
        if self._platform == "cpu":
            # The options change speed alone, and a later XLA may not know them.
            with contextlib.suppress(jax.errors.JaxRuntimeError):
                return lowered.compile(_CPU_OPTIONS)
        return lowered.compile()
