"""A process that was forked after JAX had started has lost JAX's threads, and would hang."""

import functools
import os
import sys
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from jblotto.errors import InputError
from jblotto.tracing.compiled_code import make_room

Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")

_has_lost_its_threads = False


def _note_a_fork() -> None:
    """In a new child, find whether JAX had started: it then refuses another number of devices."""
    global _has_lost_its_threads
    if config := getattr(sys.modules.get("jax"), "config", None):
        devices = config.jax_num_cpu_devices
        try:
            config.update("jax_num_cpu_devices", devices + 2)
            config.update("jax_num_cpu_devices", devices)
        except RuntimeError:
            _has_lost_its_threads = True


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_a_fork)


def uses_jax(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """Make a function raise in the fork of a process with JAX, and else make room to compile."""

    @functools.wraps(function)
    def guarded(*args: Parameters.args, **keywords: Parameters.kwargs) -> Returned:
        if _has_lost_its_threads:
            raise InputError(
                "this process was forked from one that had started JAX, and JAX would hang in it; "
                "start your workers with multiprocessing.get_context('spawn')"
            )
        make_room()
        return function(*args, **keywords)

    return guarded
