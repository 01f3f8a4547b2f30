"""A tally as an xarray dataset, and back."""

import json
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from jblotto.errors import note
from jblotto.results.histograms import Histogram
from jblotto.results.intervals import interval95, margin95
from jblotto.results.metadata import RunMetadata
from jblotto.results.rounds import rounds_of_curves
from jblotto.results.software import as_attributes, software_in, versions
from jblotto.results.tally import Moments, Tally
from jblotto.settings.curves import PLAYER_REGRET
from jblotto.settings.text import storable

if TYPE_CHECKING:
    import xarray as xr

# The attributes that not every learner has.
RATES_AND_BOUNDS = ("gamma", "eta", "bound", "pseudo_regret_bound", "bound_p95")
# The share of a figure's size by which two plays of the same trials may differ.
TOLERANCES = {"float64": 1e-6, "float32": 1e-3}
DESIGN_AXES: tuple[str, str] = ("exploration_path", "exploration_edge")
QUANTILE_NAMES = ("quantile", "regret_bin", "regret_quantile_curve", "regret_counts")
SELF_PLAY_FIGURES = ("value_low", "value_high", "exploitability")
PLAYER_NAMES = ("player", "player_loss", PLAYER_REGRET, "player_regret_curve", "cce_gap")
_AVERAGED = ("mean_loss", "best_loss", "troops_spent", "cce_gap", *SELF_PLAY_FIGURES)
# The variables that `summary_of` and paired differences read.
SUMMARISED = (
    *("trial", "regret", "switching_regret", *_AVERAGED, *PLAYER_NAMES[:3]),
    *("recommended", "edge", "route_order", "round", "allocation_curve"),
)


@cache
def import_for_results() -> None:
    """Import what `dataset_of` needs. That takes a second, which is best spent while waiting."""
    import xarray as xr

    xr.Dataset({"margin": ("trial", np.atleast_1d(margin95(1.0, 2)))}, {"trial": [0]})


def _item_axes(name: str, count: int) -> tuple[str, ...]:
    """Name the axes of a figure's or a probe's own shape."""
    return tuple(f"{name}_item{number if number > 1 else ''}" for number in range(1, count + 1))


def _dimensions(name: str, tally: Tally, play_axis: str) -> tuple[str, ...]:
    """Name the axes of a figure that has a row for each trial."""
    known = {"trial_curve": ("round",), "recommended": (play_axis,)} | {
        f"{probe}_trial_curve": ("round", *_item_axes(probe, curve.mean.ndim - 1))
        for probe, curve in tally.probes.items()
    }
    if "opponent_strategy" in tally.figures:
        known |= {"strategy": ("edge",), "opponent_strategy": ("opponent_edge",)}
    ndim = tally.figures[name].ndim
    own = known.get(name, ())
    return ("trial", *own, *_item_axes(name, ndim - 1)[len(own) :])[:ndim]


def _curve_variables(name: str, curve: Moments, trials: int) -> dict[str, Any]:
    axes = ("round", *_item_axes(name, curve.mean.ndim - 1))
    deviation = {f"{name}_curve_std": (axes, curve.deviation)} if trials > 1 else {}
    return {f"{name}_curve": (axes, curve.mean), **deviation}


def _curve_in(result: "xr.Dataset", name: str) -> Moments:
    mean, deviation = result[f"{name}_curve"].values, result.get(f"{name}_curve_std")
    return Moments(mean, np.zeros_like(mean) if deviation is None else deviation.values)


def dataset_of(tally: Tally, metadata: RunMetadata) -> "xr.Dataset":
    """Return the result that users see. What does not apply is left out, never NaN."""
    import xarray as xr

    axis = "battlefield" if metadata.route_order is None else "edge"
    data: dict[str, Any] = {
        name: (_dimensions(name, tally, axis), values) for name, values in tally.figures.items()
    }
    if metadata.has_regret:
        data["regret_mean"] = tally.figures["regret"].mean()
    curves = {"regret" if metadata.has_regret else "loss": tally.regret, **tally.probes}
    for name, curve in curves.items():
        data |= _curve_variables(name, curve, tally.trials)
    coords: dict[str, Any] = {
        "trial": tally.first + np.arange(tally.trials),
        "round": rounds_of_curves(metadata.settings),
        axis: list(map(_attribute, metadata.labels)),
    }
    if tally.trials > 1 and metadata.has_regret:
        data["regret_ci95"] = ("side", interval95(tally.figures["regret"]))
    if tally.histogram is not None:
        coords |= {"quantile": metadata.settings["quantiles"], "regret_bin": tally.histogram.bins}
        quantiles = metadata.unit * tally.histogram.quantiles(coords["quantile"])
        data["regret_quantile_curve"] = (("quantile", "round"), quantiles)
        data["regret_counts"] = (("round", "regret_bin"), tally.histogram.counts)
    if axis == "edge":
        coords["route_order"] = (axis, metadata.route_order)
    else:
        data["allocation_curve"] = (("round", axis), tally.allocation)
    if metadata.values is not None:
        coords["value"] = (axis, metadata.values)

    # A user's own figure keeps its name.
    data |= {name: held for name, held in (metadata.design or {}).items() if name not in data}
    attrs = metadata.settings | {
        **{name: getattr(metadata, name) for name in RATES_AND_BOUNDS},
        "bound_on": metadata.bound_on,
        "explores_by": metadata.explores_by,
        "loss_unit": metadata.unit,
        "loss_offset": metadata.offset,
        "kernels": "+".join(sorted(tally.kernels)),
        **as_attributes(tally.software),
        "settings": json.dumps(metadata.settings),
        "inputs": json.dumps(metadata.inputs or {}),
        "parameters": json.dumps(metadata.parameters),
        "trace": metadata.trace,
    }
    # netCDF has no null and no mapping. The JSON under "settings" has them all.
    kept = {
        key: _attribute(value)
        for key, value in attrs.items()
        if value is not None and not isinstance(value, dict)
    }
    if metadata.players and "player_loss" in data:
        coords["player"] = metadata.players
        for name in [name for name in data if name.startswith(PLAYER_NAMES[1:3])]:
            data[name] = ((*data[name][0][:-1], "player"), data[name][1])
    return xr.Dataset(data, coords, kept)


def _attribute(value: Any) -> Any:
    """Return a setting or a label in a form that netCDF can hold."""
    if isinstance(value, list):
        return list(map(_attribute, value))
    if isinstance(value, str):
        return storable(value)
    return int(value) if isinstance(value, bool) else value


def _numbers_in(result: "xr.Dataset") -> dict[str, Any]:
    return {
        name: float(result.attrs[name]) if name in result.attrs else None
        for name in RATES_AND_BOUNDS
    }


def settings_of(result: "xr.Dataset") -> dict[str, Any]:
    """Return the settings that a result was made with."""
    return dict(json.loads(result.attrs["settings"]))


def curve_of(result: "xr.Dataset") -> str:
    """Return the name of a result's curve. It is of the total loss where the regret is unknown."""
    return "loss_curve" if "regret" not in result and "loss_curve" in result else "regret_curve"


def trial_figures(result: "xr.Dataset") -> dict[str, np.ndarray]:
    """Return each figure that has one number for a trial, with a player's as `player_loss.1`."""
    figures = {str(key): own.values for key, own in result.items() if own.dims == ("trial",)}
    for key in (key for key, own in result.items() if own.dims == ("trial", "player")):
        figures |= {f"{key}.{own.player.item()}": own.values for own in result[key].T}
    return figures


def parts_of(result: "xr.Dataset") -> tuple[Tally, RunMetadata]:
    """Undo `dataset_of`."""
    settings, points = settings_of(result), result.sizes["round"]
    is_blotto = "battlefield" in result.dims
    histogram, probes = None, list(settings.get("probes") or ())
    players = result["player"].values.tolist() if "player" in result.coords else None
    probes += [PLAYER_REGRET] * bool(players and PLAYER_REGRET in result)
    if settings.get("quantiles"):
        histogram = Histogram(result["regret_bin"].values, result["regret_counts"].values)
    tally = Tally(
        int(result["trial"][0]),
        {
            str(name): array.values
            for name, array in result.data_vars.items()
            if "trial" in array.dims
        },
        _curve_in(result, curve_of(result).removesuffix("_curve")),
        result["allocation_curve"].values if is_blotto else np.zeros((points, 0)),
        frozenset(result.attrs["kernels"].split("+")),
        software_in(result.attrs),
        {name: _curve_in(result, name) for name in probes},
        histogram,
    )
    return tally, RunMetadata(
        settings,
        explores_by=result.attrs.get("explores_by"),
        labels=result["battlefield" if is_blotto else "edge"].values.tolist(),
        values=result["value"].values.tolist() if "value" in result.coords else None,
        route_order=None if is_blotto else result["route_order"].values.tolist(),
        unit=float(result.attrs["loss_unit"]),
        offset=float(result.attrs["loss_offset"]),
        inputs=json.loads(result.attrs["inputs"]),
        parameters=json.loads(result.attrs["parameters"]),
        trace=result.attrs.get("trace"),
        has_regret="regret" in result,
        players=players,
        all_learn="cce_gap" in result,
        design={
            str(name): (array.dims, array.values)
            for name, array in result.data_vars.items()
            if {*array.dims} & {*DESIGN_AXES}
        },
        **_numbers_in(result),
    )


def recommendations(result: "xr.Dataset") -> list[list[Any]]:
    """Return each trial's recommendation: its troops, or its route's edges by name."""
    if "route_order" not in result:
        return list(np.asarray(result["recommended"]).tolist())
    order = np.argsort(np.asarray(result["route_order"]), kind="stable")
    names = np.asarray(result["edge"])[order]
    return [names[path > 0].tolist() for path in np.asarray(result["recommended"])[:, order]]


def _mean_allocation(result: "xr.Dataset") -> list[float] | None:
    """Return the troops sent to each battlefield in a round, over all rounds and trials."""
    if "allocation_curve" not in result:
        return None
    lengths = np.diff(np.asarray(result["round"]), prepend=0)
    return list(np.average(np.asarray(result["allocation_curve"]), 0, lengths).tolist())


def _over_trials(result: "xr.Dataset", name: str, *, applies: bool) -> dict[str, Any]:
    """Return a figure's value in each trial, its mean and its interval, or None for each."""
    if not applies:
        return dict.fromkeys((name, f"{name}_mean", f"{name}_ci95"))
    each = np.asarray(result[name])
    return {
        name: each.tolist(),
        f"{name}_mean": float(each.mean()),
        f"{name}_ci95": interval95(each),
    }


def chosen_curves(settings: dict[str, Any]) -> list[str]:
    """Return the curves that a summary holds: those of any probes and quantiles."""
    ends = ("curve", "curve_std")
    names = [f"{probe}_{end}" for probe in settings.get("probes") or () for end in ends]
    names += ["regret_quantile_curve"] * bool(settings.get("quantiles"))
    return ["round", *names] if names else []


def _as_json(array: Any) -> Any:
    """Return an array as lists, with None for what is not finite."""
    values = np.asarray(array)
    return np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist()


def summary_of(result: "xr.Dataset") -> dict[str, Any]:
    """Return a result's settings and figures as JSON values."""
    settings, has_regret = settings_of(result), "regret" in result
    return settings | {
        **_over_trials(result, "regret", applies=has_regret),
        "regret_p95": float(np.quantile(np.asarray(result["regret"]), 0.95))
        if has_regret
        else None,
        **_over_trials(result, "switching_regret", applies=settings.get("switches") is not None),
        "mean_loss_ci95": interval95(np.asarray(result["mean_loss"])),
        "best_loss": None,
        **{name: float(np.asarray(result[name]).mean()) for name in _AVERAGED if name in result},
        **{name: _as_json(result[name]) for name in PLAYER_NAMES[:3] if name in result},
        "recommended": recommendations(result),
        "mean_allocation": _mean_allocation(result),
        **{name: _as_json(result[name]) for name in chosen_curves(settings) if name in result},
        **_numbers_in(result),
        "bound_on": result.attrs.get("bound_on"),
        "kernels": result.attrs["kernels"],
        "device": result.attrs["device"],
        "team": result.attrs.get("team"),
        "versions": {key.removesuffix("_version"): result.attrs[key] for key in versions()},
    }


def note_float32_rounding(tally: Tally, metadata: RunMetadata) -> None:
    """Say if a regret is the difference of two totals that float32 holds too coarsely for it."""
    if metadata.settings["dtype"] != "float32" or tally.trials < 2 or not metadata.has_regret:
        return
    regret = tally.figures["regret"]
    best_loss = abs(tally.figures["best_loss"] - metadata.offset).mean()
    rounding = float(np.finfo(np.float32).eps) * metadata.settings["rounds"] * best_loss
    if rounding > max(np.ptp(interval95(regret) or 0), 1e-3 * abs(regret.mean())):
        note(
            "float32 may have moved the regret by %.2g, which its interval does not show; use "
            "`dtype='float64'`",
            rounding,
        )


def note_unbounded_probes(tally: Tally, metadata: RunMetadata) -> None:
    """Say so if a probe was NaN or infinite in any trial."""
    for name in metadata.settings.get("probes") or ():
        if len(points := np.argwhere(~np.isfinite(tally.probes[name].mean))):
            first = rounds_of_curves(metadata.settings)[points[0, 0]]
            note("the probe %s is not finite in some trial, first in round %s", name, f"{first:,}")
