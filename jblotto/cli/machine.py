"""The process-wide JAX settings that a command may make, and a library must not."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

_CACHE_BYTES = 512 * 2**20


def start_jax(*, on_the_cpu: bool = False) -> None:
    """Keep compiled code in the user's cache folder. Each of JAX's own variables comes first.

    With `on_the_cpu` no GPU is opened, which leaves its memory to a cluster's workers or to others.
    """
    import jax
    from platformdirs import user_cache_path

    def default(option: str, value: Any) -> None:
        if option.upper() not in os.environ:
            jax.config.update(option, value)

    if on_the_cpu:
        jax.config.update("jax_platforms", "cpu")
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        with suppress(OSError):  # With no cache, a run only compiles again.
            folder = user_cache_path("jblotto") / "compiled"
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            default("jax_compilation_cache_max_size", _CACHE_BYTES)
            default("jax_compilation_cache_dir", str(folder))
    default("jax_persistent_cache_min_compile_time_secs", 0.1)


@contextmanager
def interruptible() -> Iterator[None]:
    """Let Ctrl-C end the process at once. Python would wait for a long call into a solver."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    usual = signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
