"""Tables made from results: one row a trial, and differences between paired cells."""

import itertools
import json
from collections import defaultdict
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from jblotto.results.datasets import recommendations, settings_of, trial_figures
from jblotto.results.intervals import interval95
from jblotto.results.labels import identities_in, object_numbers, readable
from jblotto.settings.run import Settings
from jblotto.settings.text import storable, varying

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

# Cells that agree in these meet the same game and the same random draws.
_PAIRING_SETTINGS = (
    *("seed", "rounds", "troops", "battlefields", "values", "adversary", "game", "total_troops"),
    *Settings.options("rules", "routes"),
)
_MOST_FOR_ALL_PAIRS = 6
_BOUNDS = ("bound", "pseudo_regret_bound", "bound_p95", "bound_on")


def _by_cell_number(results: "Iterable[xr.Dataset | None]") -> "dict[int, xr.Dataset]":
    return {cell: result for cell, result in enumerate(results, start=1) if result is not None}


def _settings_as_played(results: "dict[int, xr.Dataset]") -> dict[int, dict[str, Any]]:
    """Return each cell's settings, with its objects named and the γ and η that it played with."""
    named = readable([settings_of(result) for result in results.values()])
    for settings, result in zip(named, results.values(), strict=True):
        # The rates of a user's own learner are among the numbers in its name.
        if not any(key == "learner" for key, _, _ in identities_in(settings_of(result))):
            rates = [name for name in ("gamma", "eta") if name in result.attrs]
            settings |= {name: float(result.attrs[name]) for name in rates}
    return dict(zip(results, named, strict=True))


def _pairing_key(result: "xr.Dataset") -> str:
    """Return what results must have in common to have met the same game and the same draws."""
    settings = settings_of(result)
    objects = [
        [identity["code"], identity["data"]]
        for key, _, identity in identities_in(settings)
        if key in _PAIRING_SETTINGS
    ]
    return json.dumps([*(settings.get(key) for key in _PAIRING_SETTINGS), objects])


def _scores(result: "xr.Dataset") -> np.ndarray:
    """Return each trial's regret, or its total loss if the result has no regret."""
    if "regret" in result:
        return np.asarray(result["regret"])
    return np.asarray(result["mean_loss"]) * int(result.attrs["rounds"])


def _differences(result: "xr.Dataset", baseline: "xr.Dataset") -> np.ndarray:
    """Return the difference of their scores in each trial that both have."""
    trials = np.asarray(result["trial"]), np.asarray(baseline["trial"])
    _, own, other = np.intersect1d(*trials, return_indices=True)
    return np.asarray(_scores(result)[own] - _scores(baseline)[other])


def _as_frame_entry(setting: Any) -> Any:
    """Return a setting as one entry of a frame. With pyarrow, pandas takes only valid UTF-8."""
    joined = "; ".join(map(str, setting)) if isinstance(setting, list) else setting
    return storable(joined) if isinstance(joined, str) else joined


def tidy(results: "Iterable[xr.Dataset | None]") -> "pd.DataFrame":
    """Return a table with a row for each trial.

    Args:
        results: Datasets from `simulate` or from a study's cells. None is skipped, but counted.

    Returns:
        A pandas data frame, with a column for the `cell`'s number, for each setting and for each
        figure. Objects are named by the numbers that differ between them, and each such number
        also has a column, such as `learner.rate`. So has each player, as in `player_regret.1`. An
        exploration design's λ* and g are computed now, as `smallest_eigenvalue` and `max_leverage`.

    >>> import jblotto as jb
    >>> game = {"troops": 2, "battlefields": 3, "learner": "hedge", "rounds": 100}
    >>> results = [jb.simulate(**game, eta=eta) for eta in (0.01, 0.1)]
    >>> tidy(results).groupby("eta").size().to_dict()
    {0.01: 64, 0.1: 64}
    """
    import pandas as pd

    from jblotto.results.designs import design_figures  # It loads JAX, which `show` does without.

    cells = _by_cell_number(results)
    named = _settings_as_played(cells)
    numbers = {cell: object_numbers(settings_of(result)) for cell, result in cells.items()}
    differing = varying(list(numbers.values()))
    frames, taken = [], {name for result in cells.values() for name in result.data_vars}
    for (cell, result), design in zip(cells.items(), design_figures(cells.values()), strict=True):
        own = named[cell] | {key: numbers[cell].get(key) for key in differing}
        settings = {key: _as_frame_entry(value) for key, value in own.items()}
        plays = ["; ".join(map(str, play)) for play in recommendations(result)]
        columns = {
            "cell": cell,
            **settings,
            **{name: result.attrs.get(name) for name in _BOUNDS},
            # A figure of the user's keeps its name.
            **{"exploration." * (name in taken) + name: each for name, each in design.items()},
            "trial": result["trial"].values,
            **trial_figures(result),
        }
        frames.append(pd.DataFrame(columns | {"recommended": plays}).dropna(axis=1, how="all"))
    if not frames:
        return pd.DataFrame(columns=["cell", "trial", "regret"])
    return pd.concat(frames, ignore_index=True)


def paired_differences(results: "Iterable[xr.Dataset | None]") -> list[dict[str, Any]]:
    """Compare the regret of results that met the same game and the same draws, trial by trial.

    In a group of more than six such results, each is compared with the first only. Results
    that have no regret are compared by their total loss.

    Args:
        results: Datasets from `simulate` or from a study's cells. None is skipped, but counted.

    Returns:
        A dict for each comparison. It has the numbers, from 1, of its `cell` and its `baseline`,
        the settings that `differ` as [cell's, baseline's], the mean `difference` with its `ci95`,
        and the number of `trials` in common.

    >>> import jblotto as jb
    >>> game = {"troops": 2, "battlefields": 3, "learner": "hedge", "rounds": 100}
    >>> results = [jb.simulate(**game, eta=eta) for eta in (0.01, 0.1)]
    >>> paired_differences(results)[0]["differ"]
    {'eta': [0.1, 0.01]}
    """
    cells = _by_cell_number(results)
    named = _settings_as_played(cells)
    groups: dict[Any, list[int]] = defaultdict(list)
    for cell, result in cells.items():
        groups[_pairing_key(result), "regret" in result].append(cell)
    comparisons = []
    for group in groups.values():
        pairs = (
            itertools.combinations(group, 2)
            if len(group) <= _MOST_FOR_ALL_PAIRS
            else itertools.product(group[:1], group[1:])
        )
        for baseline, cell in pairs:
            differences = _differences(cells[cell], cells[baseline])
            if not len(differences):
                continue
            settings = [named[cell], named[baseline]]
            differ = {key: [each.get(key) for each in settings] for key in varying(settings)}
            comparisons.append(
                {
                    "cell": cell,
                    "baseline": baseline,
                    "differ": differ,
                    "difference": float(differences.mean()),
                    "ci95": interval95(differences),
                    "trials": len(differences),
                }
            )
    return comparisons
