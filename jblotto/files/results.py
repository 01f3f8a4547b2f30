"""Results as versioned netCDF."""

import io
import json
import sys
from collections.abc import Mapping
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np
from pydantic import FiniteFloat

from jblotto.errors import DamagedError, InputError
from jblotto.files.disk import MAX_FILE_BYTES, PathLike, opened, require_input
from jblotto.files.migration import current_attributes
from jblotto.files.outputs import EDITED_CODE, Output, other_settings
from jblotto.files.stored import parse_json, require_format, stamp, validated
from jblotto.results.datasets import (
    RATES_AND_BOUNDS,
    SUMMARISED,
    chosen_curves,
    curve_of,
    settings_of,
)
from jblotto.results.metadata import PSEUDO_REGRET, REGRET
from jblotto.results.software import versions
from jblotto.settings.recorded import RecordedSettings

if TYPE_CHECKING:
    import xarray as xr

VERSION = 1
MAX_RESULT_BYTES = 4 * 2**30

_NUMERIC_ATTRIBUTES = ("loss_unit", "loss_offset", *RATES_AND_BOUNDS)


def result_bytes(result: "xr.Dataset") -> bytes:
    """Return a result as the content of a netCDF file. Its arrays carry checksums."""
    checked = {
        name: {"fletcher32": True} for name, array in result.data_vars.items() if array.size > 1
    }
    buffer = io.BytesIO()
    # Under a user's Dask client, xarray would lock this private buffer across the whole cluster.
    dask = sys.modules.get("dask")
    with dask.config.set(scheduler="synchronous") if dask else nullcontext():
        stamped = result.assign_attrs(stamp("result", VERSION))
        stamped.to_netcdf(buffer, engine="h5netcdf", encoding=checked)
    return buffer.getvalue()


def _what_decides(settings: Mapping[str, Any], inputs: Mapping[str, str]) -> dict[str, Any]:
    """Return all that decides a run's trials, but for their number and its code's trace."""
    objects = settings.get("objects", {})
    return {
        **{key: value for key, value in settings.items() if key not in ("trials", "objects")},
        "inputs": inputs,
        "plugins": sorted(settings.get("plugins", {}).values()),
        **{label: {"data": each["data"]} for label, each in objects.items()},
    }


class ResultOutput(Output):
    """A result's file. It replaces a result of the same run, if it has all of that one's trials."""

    kind = "result"

    def __init__(
        self,
        path: PathLike,
        settings: Mapping[str, Any],
        inputs: Mapping[str, str],
        trials: Any,
        trace: str | None = None,  # If it is known yet.
        *,
        overwrite: bool,
    ) -> None:
        self._run = json.loads(json.dumps(_what_decides(settings, inputs)))
        self._trials, self._trace = trials, trace
        super().__init__(path, overwrite=overwrite)

    def _objection(self) -> str | None:
        stored = load_result(self.path)
        settings, inputs, trials, trace = _run_of(stored)
        if reason := other_settings(_what_decides(settings, inputs), self._run):
            return reason
        if self._trace and trace != self._trace:
            return EDITED_CODE
        if lost := np.setdiff1d(trials, self._trials).size:
            return f"it has {np.size(trials):,} trials, of which {lost:,} would be lost"
        return None

    def save(self, result: "xr.Dataset") -> None:
        """Write the result."""
        self._write(result_bytes(result))


def _run_of(result: "xr.Dataset") -> tuple[Any, Any, np.ndarray, str | None]:
    """Return a result's settings, its inputs' hashes, the numbers of its trials, and its trace."""
    settings, inputs = (
        parse_json(str(result.attrs.get(name, "{}")), f"the attribute {name}", "result")
        for name in ("settings", "inputs")
    )
    trials = result["trial"].values if "trial" in result else np.arange(settings.get("trials", 0))
    return settings, inputs, trials, result.attrs.get("trace")


def save_result(result: "xr.Dataset", path: PathLike, *, overwrite: bool = False) -> None:
    """Write a result as netCDF, atomically.

    Args:
        result: A dataset from `simulate`, or from a study's cell.
        path: The file. `load_result` reads it, and so does `xarray.open_dataset`.
        overwrite: Whether to replace a file that jblotto did not write, or that had other
            settings or more trials.

    >>> import jblotto as jb
    >>> result = jb.simulate(troops=2, battlefields=3, learner="hedge", rounds=100)
    >>> save_result(result, "run.nc")
    """
    ResultOutput(path, *_run_of(result), overwrite=overwrite).save(result)


def load_result(path: PathLike) -> "xr.Dataset":
    """Read a result, and refuse a file that is damaged or of another kind.

    Args:
        path: A file that `save_result`, `simulate` or `jblotto run` wrote.

    Returns:
        The xarray dataset, as `simulate` returned it.

    >>> import jblotto as jb
    >>> result = jb.simulate(troops=2, battlefields=3, learner="hedge", rounds=100)
    >>> save_result(result, "run.nc")
    >>> load_result("run.nc").regret.equals(result.regret)
    True
    """
    import xarray as xr

    require_input(path)
    with opened(path, MAX_RESULT_BYTES) as file:
        stream = file if file.seekable() else io.BytesIO(file.read(MAX_FILE_BYTES))
        try:
            with xr.open_dataset(stream, engine="h5netcdf", create_default_indexes=False) as stored:
                require_format(path, stored.attrs, "result", VERSION)
                if stored.nbytes > MAX_RESULT_BYTES:
                    raise InputError(f"{path} unpacks to more than {MAX_RESULT_BYTES // 2**30} GiB")
                result = stored.load().assign_coords(stored.coords.variables)
        except (InputError, MemoryError):
            raise
        except Exception:  # HDF5 and xarray have many kinds of error for a damaged file.
            raise InputError(f"{path} is not a jblotto result file, or is damaged") from None
    if "regret" not in result and "loss_curve" not in result:
        raise DamagedError(f"{path} is damaged: it has no regret")
    result.attrs = _checked_attributes(path, result.attrs)
    if result.attrs.get("bound_on") not in (None, REGRET, PSEUDO_REGRET):
        raise DamagedError(f"{path} is damaged: its bound_on is neither regret nor pseudo-regret")
    return result


def _checked_attributes(path: PathLike, stored: dict[str, Any]) -> dict[str, Any]:
    """Return a result's attributes in today's form, or refuse settings that are damaged."""
    settings = parse_json(
        str(stored.get("settings")), f"the attribute settings of {path}", "result"
    )
    validated(path, dict[str, RecordedSettings], {"settings": settings})
    return current_attributes(stored)


class Excerpt(dict[str, np.ndarray]):
    """As much of a result as its summary needs. It spares the time that xarray takes."""

    attrs: dict[str, Any]


def read_excerpt(path: PathLike, *, with_arrays: bool = True) -> Excerpt:
    """Return the excerpt of a result that jblotto wrote, and that is known to be intact."""
    with opened(path, MAX_RESULT_BYTES) as file, h5py.File(file) as stored:
        excerpt, attributes = Excerpt(), {key: _plain(each) for key, each in stored.attrs.items()}
        require_format(path, attributes, "result", VERSION)
        excerpt.attrs = _checked_attributes(path, attributes)
        wanted = {*SUMMARISED, *chosen_curves(json.loads(excerpt.attrs["settings"]))}
        for name in wanted & {*stored} if with_arrays else ():
            array = stored[name]
            excerpt[name] = np.asarray((array.asstr() if array.dtype == "O" else array)[()])
    return excerpt


def _plain(attribute: Any) -> Any:
    """Return an attribute of HDF5 as xarray gives it."""
    if isinstance(attribute, bytes):
        return attribute.decode(errors="replace")
    return attribute[0] if np.shape(attribute) == (1,) else attribute


def _schema_of(result: "xr.Dataset") -> dict[str, tuple[str, ...]]:
    """Return the variables that a result of its kind must have, with their dimensions."""
    axis = "battlefield" if "battlefield" in result.dims else "edge"
    curve = curve_of(result)
    schema = {
        "trial": ("trial",),
        "round": ("round",),
        "recommended": ("trial", axis),
        curve: ("round",),
    }
    figures = ["mean_loss"]
    if curve == "regret_curve":
        figures += ["regret", "best_loss"]
    if settings_of(result).get("switches") is not None:
        figures.append("switching_regret")
    if settings_of(result).get("quantiles"):
        schema["regret_quantile_curve"] = ("quantile", "round")
        schema |= {"regret_counts": ("round", "regret_bin"), "regret_bin": ("regret_bin",)}
    for probe in settings_of(result).get("probes") or ():
        own_axes = getattr(result.variables.get(f"{probe}_curve"), "dims", ())[1:]
        schema[f"{probe}_curve"] = ("round", *own_axes)
    if result.sizes.get("trial", 0) > 1:
        schema[f"{curve}_std"] = ("round",)
    schema |= {"route_order": (axis,)} if axis == "edge" else {"allocation_curve": ("round", axis)}
    return schema | dict.fromkeys(figures, ("trial",))


def load_whole_result(path: PathLike) -> "xr.Dataset":
    """Read a result, and refuse one that lacks anything that summaries and plots need."""
    result = load_result(path)
    for name, wanted in _schema_of(result).items():
        found = result.variables.get(name)
        if found is None or found.dims != wanted or found.dtype.kind not in "iuf" or not found.size:
            raise DamagedError(
                f"{path} is damaged: it needs numbers in {name}({', '.join(wanted)})"
            )
        if wanted == ("trial",) and not np.isfinite(found.values).all():
            raise DamagedError(f"{path} is damaged: its {name} is not finite")
    attributes = dict.fromkeys(RATES_AND_BOUNDS, 0.0) | result.attrs
    for names, kind in (
        (_NUMERIC_ATTRIBUTES, FiniteFloat),
        (("inputs", "parameters", "kernels", "device", *versions()), str),
    ):
        validated(path, dict[str, kind], {name: attributes.get(name) for name in names})  # type: ignore[valid-type]
    return result
