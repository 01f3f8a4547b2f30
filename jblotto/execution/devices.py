"""The devices that a run may play on, and the choice that a user has made among them."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import jax

from jblotto.errors import InputError
from jblotto.native.library import chosen_mode, is_usable
from jblotto.native.trust import first_device


class Placement(NamedTuple):
    """Where and in what form a block plays. This changes rounding, which a long trial amplifies."""

    platform: str | None = None  # "cpu", "gpu" or "tpu". None is the default of whoever plays it.
    device_id: int | None = None  # If given, the platform's other devices stay idle.
    team: int | None = None  # A GPU's threads for each trial of a span, if not the graph's usual.
    width: int | None = None  # The lanes of each new block, if not those that suit the device.

    def devices(self) -> list[Any]:
        """Return the devices of this process that it stands for."""
        if self.platform is not None:
            require_platform(self.platform)
        every = jax.local_devices(backend=self.platform)
        return [device for device in every if self.device_id in (None, device.id)]


def has_platform(platform: str) -> bool:
    """Return whether JAX has a device of a platform in this process."""
    return first_device(platform) is not None


def require_platform(platform: str) -> None:
    """Refuse a platform that JAX has no device of."""
    if not has_platform(platform):
        remedy = (
            "install jblotto with its cuda extra" if platform == "gpu" else "unset JAX_PLATFORMS"
        )
        raise InputError(
            f"device is {platform!r}, but JAX finds no {platform.upper()} here; {remedy}, or use "
            "`device='auto'`"
        )


def chosen_placement() -> Placement | None:
    """Return the device that was chosen through JAX, as `device_scope` does too, or None."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if chosen is None:
        return None
    return Placement(chosen) if isinstance(chosen, str) else Placement(chosen.platform, chosen.id)


def default_placement() -> Placement:
    """Return where JAX computes unless it is told otherwise."""
    return chosen_placement() or Placement(jax.default_backend())


def device_scope(device: str) -> AbstractContextManager[Any]:
    """Return a scope in which all work goes to "cpu" or "gpu". With "auto" it changes nothing."""
    chosen = chosen_placement()
    if device == "auto" or (chosen is not None and chosen.platform == device):
        return nullcontext()
    require_platform(device)
    return jax.default_device(device)


def kernel_platform(platform: str | None) -> str:
    """Return the name under which the native kernel knows one of JAX's platforms."""
    return "cuda" if platform == "gpu" else str(platform)


def local_mode(kernels: str | None) -> str:
    """Return the kernels of a run on this machine. Refuse "native" at once if it cannot be had."""
    mode = chosen_mode(kernels)
    if mode == "native":
        is_usable(kernel_platform(default_placement().platform), mode)
    return mode
