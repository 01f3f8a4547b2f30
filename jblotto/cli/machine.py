"""The process-wide JAX settings that a command may make, and a library must not."""

import os
from contextlib import suppress

_CACHE_BYTES = 512 * 2**20


def start_jax() -> None:
    """Make one CPU device a core, and keep compiled code in the user's cache folder.

    JAX's own environment variables come first.
    """
    import jax
    from platformdirs import user_cache_path

    chosen = "JAX_NUM_CPU_DEVICES" in os.environ or "device_count" in os.environ.get(
        "XLA_FLAGS", ""
    )
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if not chosen:
        with suppress(RuntimeError):  # JAX has started already, and keeps its devices.
            jax.config.update("jax_num_cpu_devices", cores or 1)
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        with suppress(OSError):  # With no cache, a run only compiles again.
            folder = user_cache_path("jblotto") / "compiled"
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                jax.config.update("jax_compilation_cache_dir", str(folder))
                jax.config.update("jax_compilation_cache_max_size", _CACHE_BYTES)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
