"""The process-wide JAX settings that a command may make, and a library must not."""

import os
from contextlib import suppress

_CACHE_BYTES = 512 * 2**20


def start_jax(*, is_client: bool = False) -> None:
    """Keep compiled code in the user's cache folder, unless JAX's own variable names another.

    The client of a cluster plays no trials, and so leaves the GPUs to the workers.
    """
    import jax
    from platformdirs import user_cache_path

    if is_client:
        jax.config.update("jax_platforms", "cpu")
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        with suppress(OSError):  # With no cache, a run only compiles again.
            folder = user_cache_path("jblotto") / "compiled"
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                jax.config.update("jax_compilation_cache_dir", str(folder))
                jax.config.update("jax_compilation_cache_max_size", _CACHE_BYTES)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
