"""Which kernels are wanted, and the loading of the native one."""

import ctypes
import os
import threading
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import jax

from jblotto.errors import InputError, note, unknown
from jblotto.native.build import BuildError, built_library, cpu_command, cuda_command

TARGET = "jblotto_kernel"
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


def local_mode(kernels: str | None) -> str:
    """Return the mode of a run on this machine. Refuse "native" at once if it cannot be had."""
    mode = chosen_mode(kernels)
    if mode == "native":
        is_usable(jax.default_backend().replace("gpu", "cuda"), mode)
    return mode


def kernels_scope(kernels: str | None) -> AbstractContextManager[Any]:
    """Return a scope in which this thread traces its functions with these kernels."""
    return _MODE(chosen_mode(kernels))


def is_usable(platform: str, mode: str) -> bool:
    """Return whether the native kernel serves a platform in a mode, loading it on first use.

    If it cannot be had, "native" is an error, and "auto" says why, once.
    """
    # On a GPU the kernel must be asked for, since it has been compiled for one but never run.
    if mode == "jax" or (mode == "auto" and platform != "cpu"):
        return False
    with _LOADING:
        failure = _load(platform)
        if failure is not None and mode == "native":
            raise InputError(f"the native kernel cannot be used: {failure}; or use `kernels='jax'`")
        if failure is not None:
            _say_once(failure)
    return failure is None


@cache
def _say_once(failure: str) -> None:
    note("using JAX's slower kernels, since %s. JBLOTTO_KERNELS=jax silences this note", failure)


@cache
def _load(platform: str) -> str | None:
    """Register the kernel with XLA. Return why that failed, or None."""
    if platform not in ("cpu", "cuda"):
        return f"it runs on CPUs and under CUDA, and not on {platform}"
    try:
        path = built_library(cpu_command() if platform == "cpu" else cuda_command())
        handler = ctypes.CDLL(str(path)).jblotto_kernel
    except BuildError as error:
        return str(error)
    except (OSError, AttributeError) as error:
        return (
            f"the library does not load ({error}); move the cache with XDG_CACHE_HOME, or set CXX"
        )
    xla_name = "cpu" if platform == "cpu" else "CUDA"
    jax.ffi.register_ffi_target(TARGET, jax.ffi.pycapsule(handler), platform=xla_name)
    return None
