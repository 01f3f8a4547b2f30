"""Whether a result that was played again agrees with the stored one.

Trials agree if each variable is within a millionth of its own largest size, or a thousandth in
float32. Means agree if a paired t-test finds no difference in any figure of a trial. Those tests
share a level of 0.1%, so about one right result in a thousand fails them.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from jblotto.errors import InputError
from jblotto.results.datasets import RATES_AND_BOUNDS, TOLERANCES, settings_of
from jblotto.results.intervals import deviation
from jblotto.results.software import PLACEMENT, versions

if TYPE_CHECKING:
    import xarray as xr

_NOT_COMPARED = ("solver_steps", "regret_counts")  # Rounding may change these whole numbers.
_FALSE_ALARMS = 0.001  # The chance that any of a result's means is wrongly found to differ.


def other_rounding(stored: "xr.Dataset", again: "xr.Dataset") -> list[str]:
    """Return the reasons why two results' trials need not be the same, if there are any."""

    def changed(*keys: str) -> list[str]:
        return [
            f"{key} was {stored.attrs.get(key, 'not recorded')}, and is {again.attrs.get(key)}"
            for key in keys
            if stored.attrs.get(key) != again.attrs.get(key)
        ]

    *placement, digest = PLACEMENT
    # Each of these lists follows from the one before it, so only the first is given.
    if reasons := changed(*versions()) or changed("kernels", "device") or changed(*placement):
        return reasons
    if changed(digest):
        return ["the processor, the compiler, XLA's flags or the players' last digits differ"]
    return changed("gamma", "eta")


def differences(stored: "xr.Dataset", again: "xr.Dataset", *, by_means: bool) -> list[str]:
    """Return the names of the stored numbers that did not come again."""
    tolerance = TOLERANCES[settings_of(stored)["dtype"]]
    gaps = dict(_gaps(stored, again, tolerance))
    if by_means:
        figures = [name for name in gaps if stored[name].dims == ("trial",)]
        level = _FALSE_ALARMS / len(figures)
        names = [name for name in figures if _has_another_mean(gaps[name], level)]
    else:
        names = [name for name in gaps if gaps[name].any()]
    for name in RATES_AND_BOUNDS:
        old, new = (each.attrs.get(name, np.nan) for each in (stored, again))
        if not np.isclose(new, old, tolerance, 0, equal_nan=True):
            names.append(name)
    return names


def _gaps(
    stored: "xr.Dataset", again: "xr.Dataset", tolerance: float
) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each variable's new numbers less its old, with 0 for what is only rounding."""
    has_all_trials = stored.sizes["trial"] == again.sizes["trial"]
    again = again.sel(trial=stored["trial"])
    for name, then in ((str(key), array) for key, array in stored.data_vars.items()):
        if name in again and name not in _NOT_COMPARED and (has_all_trials or "trial" in then.dims):
            old, new = then.values.astype(float), again[name].values.astype(float)
            if old.shape != new.shape:
                yield name, np.array([np.nan])
                continue
            rounding = tolerance * abs(old[np.isfinite(old)]).max(initial=0)
            if name.endswith("_curve_std"):  # Trials that are all alike deviate by their rounding.
                rounding += tolerance * float(abs(stored[name[:-4]]).max())
            differs = ~np.isclose(new, old, 0, rounding, equal_nan=True)
            yield name, np.subtract(new, old, np.zeros_like(old), where=differs)


def _has_another_mean(gaps: np.ndarray, level: float) -> bool:
    """Return whether a two-sided paired t-test finds a difference at this level.

    Rounding favours neither play, so the gaps are symmetric about 0 however skewed the figure is.
    """
    from scipy.special import stdtrit

    if not gaps.any() or not np.isfinite(gaps).all():
        return bool(gaps.any())
    if len(gaps) == 1:
        raise InputError(
            "the result's one trial did not come again, and one trial cannot show whether rounding "
            "is the cause; play it again with the versions and the device that it records"
        )
    standard_error = deviation(gaps) / np.sqrt(len(gaps))
    return bool(abs(gaps.mean()) > stdtrit(len(gaps) - 1, 1 - level / 2) * standard_error)
