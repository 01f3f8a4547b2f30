"""The software and the devices that played some trials, which on a cluster are the workers'."""

import platform
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from typing import Any

from jblotto import __version__

# Pairs such as ("jax_version", "0.10.2") and ("device", "gpu"). Trials that were played in several
# places have several for one name.
Software = frozenset[tuple[str, str]]

HAS_A_CALLBACK = ", with a callback"  # How a stored trace ends if it does not show all the code.
# Besides the versions and the kernels, these decide how a trial is rounded. The last is a digest of
# the processor, the kernel's build, XLA's flags, and the arrays of the learner and the game.
PLACEMENT = ("device", "team", "block_width", "rounding")


@cache
def versions() -> dict[str, str]:
    """Return this process's versions of all that can change a result."""
    libraries = {f"{name}_version": version(name) for name in ("jax", "jaxlib", "numpy")}
    return {
        "jblotto_version": __version__,
        **libraries,
        "python_version": platform.python_version(),
    }


def as_attributes(software: Software) -> dict[str, str]:
    """Return a result's attributes. One with several versions lists them all."""

    def joined(key: str, by: str) -> str:
        return by.join(sorted(each for name, each in software if name == key))

    hardware = {key: joined(key, "+") for key in PLACEMENT if joined(key, "+")}
    return hardware | {key: joined(key, ", ") for key in versions()}


def is_same_code(stored: str | None, now: str | None) -> bool | None:
    """Return whether two stored traces are of the same code, or None if they cannot tell."""
    if stored == now:
        return None if now and now.endswith(HAS_A_CALLBACK) else True
    return False if str(stored).partition(":")[0] == str(now).partition(":")[0] else None


def software_in(attributes: Mapping[Any, Any]) -> Software:
    """Undo `as_attributes`."""
    lists = {key: attributes[key].split(", ") for key in versions()}
    lists |= {key: str(attributes[key]).split("+") for key in PLACEMENT if key in attributes}
    return frozenset((key, each) for key, listed in lists.items() for each in listed)
