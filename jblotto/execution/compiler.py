"""Compile a function for a device, with the locks that XLA on a CPU needs."""

import contextlib
import re
import threading
from collections.abc import Callable
from typing import Any

import jax

from jblotto.native.compiling import ON_A_GPU, Options, known, suited_to
from jblotto.native.library import TARGET
from jblotto.tracing.compiled_code import COMPILED, make_room

# With one thread tracing at a time, the others find its trace in JAX's cache.
_TRACING = threading.Lock()
# Two host threads inside batched LAPACK calls can deadlock.
_LAPACK = threading.Lock()
_BATCHED_LAPACK = re.compile(r'@lapack_(?!.*num_batch_dims = "0")')


class Executable:
    """A jitted function for one device and one set of shapes. It compiles when it is called."""

    def __init__(self, jitted: Any, platform: str, cpu_options: Options) -> None:
        self.is_native = False  # Whether it calls the native kernel. Known once it is compiled.
        self._jitted = jitted
        self._options = {"cpu": cpu_options, "gpu": ON_A_GPU}.get(platform, ())
        self._compiling = threading.Lock()
        self._guard: contextlib.AbstractContextManager[Any] = contextlib.nullcontext()

    def __call__(self, *args: Any) -> Any:
        compiled = self.compiled_for(*args)
        with self._guard:
            return jax.block_until_ready(compiled(*args))

    def compiled_for(self, *args: Any) -> Callable[..., Any]:
        """Compile now, if that has not been done, so that a call can be timed without it."""
        with self._compiling:
            if (compiled := COMPILED.get(self)) is None:
                with _TRACING:
                    make_room()
                    lowered = self._jitted.lower(*args)
                text = lowered.as_text()
                self.is_native = f"@{TARGET}" in text
                if _BATCHED_LAPACK.search(text):
                    self._guard = _LAPACK
                compiled = COMPILED[self] = lowered.compile(known(suited_to(text, self._options)))
            return compiled
