"""A GPU's kernel is used only once it has been checked against JAX on that kind of card."""

import hashlib
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax

from jblotto.errors import SolverError
from jblotto.native.build import local_devices
from jblotto.native.library import is_usable, libraries_of, say_jax_is_used

# Given a platform and a device, a check returns what it found to differ from JAX, or None.
Check = Callable[[str, Any], str | None]

_PACKAGE = Path(__file__).parents[1]
_CHECKING = threading.Lock()
_PASSED: set[tuple[str, str]] = set()
_FAILURES: dict[str, str] = {}  # One failure rules out the whole of a platform's kernel.
# The operations are defined in `paths/`, which adds their check when it is imported.
CHECKS: dict[str, Check] = {}


def uses_kernel(platform: str, mode: str) -> bool:
    """Return whether marked methods call the native kernel on a platform."""
    return mode != "jax" and is_trusted(platform, mode, "operations", CHECKS["operations"])


def is_trusted(platform: str, mode: str, name: str, check: Check) -> bool:
    """Return whether to use a platform's kernel, running a named check first if that is a GPU's.

    If the check fails, the mode "native" is an error, and "auto" says why, once.
    """
    if platform == "cpu" or mode == "jax":
        return is_usable(platform, mode)
    device = first_device(platform)
    if device is None:  # This compiles for a GPU that is elsewhere, so nothing can be checked.
        return mode == "native" and is_usable(platform, mode)
    if not is_usable(platform, mode):
        return False
    with _CHECKING:
        if platform not in _FAILURES and (platform, name) not in _PASSED:
            if failure := _failure_of(check, name, platform, device):
                _FAILURES[platform] = f"on {device.device_kind}, the native kernel {failure}"
            _PASSED.add((platform, name))
        failure = _FAILURES.get(platform)
        if failure and mode == "native":
            raise SolverError(f"{failure}; use `kernels='jax'`")
        if failure:
            say_jax_is_used(failure)
    return failure is None


def first_device(platform: str) -> Any:
    """Return one of this process's devices of a platform, or None."""
    return next(iter(local_devices(platform)), None)


def _failure_of(check: Check, name: str, platform: str, device: Any) -> str | None:
    """Run a check, unless an empty file beside the library says that it has passed here before."""
    libraries = libraries_of(platform)
    # The checks, the definitions and the layout of the buffers are all in Python.
    python = [path.read_bytes() for path in sorted(_PACKAGE.rglob("[!.]*.py"))]
    card = device.device_kind, device.client.platform_version
    what = name, libraries, python, card, jax.__version__
    mark = libraries[0].with_name(f"{hashlib.sha256(repr(what).encode()).hexdigest()[:16]}.passed")
    if mark.exists():
        return None
    try:
        # A new thread is outside whatever is being traced or lowered in this one.
        with ThreadPoolExecutor(1) as pool:
            difference = pool.submit(check, platform, device).result()
    except jax.errors.JaxRuntimeError as error:
        return f"does not run ({str(error).splitlines()[0]:.200})"
    if difference:
        return f"disagrees with JAX in {difference}"
    with suppress(OSError):  # Without the file, the next process only checks again.
        mark.touch()
    return None
