"""Which kernels are wanted, and the loading of the native one."""

import ctypes
import os
import threading
from contextlib import AbstractContextManager
from functools import cache
from pathlib import Path
from typing import Any

import jax

from jblotto.errors import InputError, note, unknown
from jblotto.native.build import BuildError, built_libraries, cpu_command, cuda_command

TARGET = "jblotto_kernel"  # XLA knows the kernel by this, followed by its precision.
MODES = ("auto", "native", "jax")

_LOADING = threading.Lock()
# Unlike a plain variable, this is part of the key under which JAX keeps a trace.
_MODE = jax.make_user_context(None)


def chosen_mode(kernels: str | None = None) -> str:
    """Return the mode that is given, or else that of the scope, or else JBLOTTO_KERNELS."""
    mode = kernels or _MODE.value or os.environ.get("JBLOTTO_KERNELS") or "auto"
    if mode not in MODES:
        raise unknown("choice of kernels" if kernels else "value of JBLOTTO_KERNELS", mode, MODES)
    return mode


def kernels_scope(kernels: str | None) -> AbstractContextManager[Any]:
    """Return a scope in which this thread traces its functions with these kernels."""
    return _MODE(chosen_mode(kernels))


def is_usable(platform: str, mode: str) -> bool:
    """Return whether a mode wants a platform's kernel and can have it, loading it on first use.

    If it cannot be had, "native" is an error, and "auto" says why, once.
    """
    if mode == "jax":
        return False
    with _LOADING:
        loaded = _load(platform)
        if isinstance(loaded, str) and mode == "native":
            raise InputError(f"the native kernel cannot be used: {loaded}; or use `kernels='jax'`")
        if isinstance(loaded, str):
            say_jax_is_used(loaded)
    return not isinstance(loaded, str)


def libraries_of(platform: str) -> list[Path]:
    """Return the files of a kernel that `is_usable` has loaded."""
    loaded = _load(platform)
    assert not isinstance(loaded, str)
    return loaded


def build_of(platform: str) -> str:
    """Return the digest of all that a loaded kernel was built from, which begins its name."""
    return libraries_of(platform)[0].name.partition(".")[0]


@cache
def say_jax_is_used(failure: str) -> None:
    """Say, once, why the native kernel is not used."""
    note("using JAX's slower kernels, since %s. JBLOTTO_KERNELS=jax silences this note", failure)


@cache
def _load(platform: str) -> list[Path] | str:
    """Register the kernel with XLA, and return its libraries. If that fails, return why."""
    if platform not in ("cpu", "cuda"):
        return f"it runs on CPUs and under CUDA, and not on {platform}"
    try:
        paths = built_libraries(cpu_command() if platform == "cpu" else cuda_command())
        entries = (
            (TARGET, f"{TARGET}_shares", f"{TARGET}_rounds") if platform == "cpu" else (TARGET,)
        )
        handlers = {
            f"{entry}_{dtype}": getattr(ctypes.CDLL(str(path)), entry)
            for dtype, path in paths.items()
            for entry in entries
        }
    except BuildError as error:
        return str(error)
    except (OSError, AttributeError) as error:
        return (
            f"the library does not load ({error}); move the cache with XDG_CACHE_HOME, or set CXX"
        )
    xla_name = "cpu" if platform == "cpu" else "CUDA"
    for name, handler in handlers.items():
        jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(handler), xla_name)
    return list(paths.values())
