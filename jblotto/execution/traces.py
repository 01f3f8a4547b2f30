"""Whether a user's code has changed, as told by the program that JAX traces from it.

The digest of bytecode misses such edits as a keyword's name or a library function's module. The
program shows every edit that could change a trial, but for the body of a host callback.
"""

from collections.abc import Iterable
from typing import Any

import jax
import numpy as np

from jblotto.execution.devices import has_platform
from jblotto.native.compiling import with_fresh_traces
from jblotto.results.software import versions
from jblotto.settings.curves import CURVE_POINTS
from jblotto.tracing.pytrees import is_all_built_in
from jblotto.trials.batches import Lanes, Skeleton
from jblotto.trials.conversions import renew_conversions
from jblotto.trials.edits import hash_of, hash_together
from jblotto.trials.stages import advance_trials, finish_trials, read_probes, rebuilt, start_trials

_WIDTH = 2


def lanes_to_trace(scalars: list[np.ndarray], shared: list[np.ndarray]) -> Lanes:
    """Return lanes of the one width and the one length of curve at which programs are compared."""
    numbers, grid = np.zeros(_WIDTH, np.uint32), np.zeros(CURVE_POINTS, np.int32)
    per_trial = [np.repeat(each, _WIDTH) for each in scalars]
    return Lanes(per_trial, shared, numbers, numbers, grid, grid)


def first_readings(skeleton: Skeleton, lanes: Lanes) -> Any:
    """Return the probes' values in the first round."""
    carry = rebuilt(skeleton, lanes, start_trials(skeleton, lanes))
    return read_probes(skeleton, lanes, carry, lanes.grid[0])


def trace_of(skeleton: Skeleton, scalars: list[np.ndarray], shared: list[np.ndarray]) -> str:
    """Return a hash of the three stages as they are traced now, within a program's scope."""

    def stages(lanes: Lanes, rounds: jax.Array) -> Any:
        if is_all_built_in(skeleton.pair):  # Only the probes can have been edited.
            return first_readings(skeleton, lanes)
        carry, faults = advance_trials(skeleton, lanes, start_trials(skeleton, lanes), rounds)
        return finish_trials(skeleton, lanes, carry), faults

    renew_conversions()
    lanes = lanes_to_trace(scalars, shared)
    with jax.default_device(_platform()):
        return hash_of(jax.jit(with_fresh_traces(stages)).trace(lanes, lanes.grid[:2]))


def _platform() -> str:
    return "cpu" if has_platform("cpu") else jax.default_backend()


def stored_trace(trace: str, arrays: Iterable[np.ndarray]) -> str:
    """Return what stored work records of its program: the software that traced it, and a hash.

    The arrays count too, since a plugin's constructor computes them.
    """
    software = [f"{name} {versions()[f'{name}_version']}" for name in ("jblotto", "jax", "jaxlib")]
    digest = hash_together(trace.split()[0], map(_rounded, arrays))
    return f"{', '.join(software)}, {_platform()}: {digest}"


def _rounded(array: np.ndarray) -> np.ndarray:
    """Drop the last digits, in which two machines may differ."""
    if array.dtype.kind != "f":
        return array
    noise = 1e-12 * np.abs(array[np.isfinite(array)]).max(initial=0)
    fractions, exponents = np.frexp(np.where(np.abs(array) <= noise, 0, array))
    return np.asarray(np.ldexp(np.round(fractions * 2**24), exponents - 24))


def shows_an_edit(stored: str | None, now: str | None) -> bool:
    """Return whether two of `stored_trace`'s records differ, though the software is the same."""
    if stored is None or now is None:
        return False
    return stored != now and stored.rpartition(":")[0] == now.rpartition(":")[0]
