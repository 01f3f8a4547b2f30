"""Tables made from results: one row a trial, and differences between paired cells."""

import itertools
import json
from collections import defaultdict
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from jblotto.simulation.results import interval95, recommendations, settings_of
from jblotto.text import varying

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

# Cells that agree in these meet the same game and the same random draws.
_DRAWS = (
    "seed",
    "rounds",
    "troops",
    "battlefields",
    "values",
    "adversary",
    "graph",
    "source",
    "sink",
    "losses",
)
_MOST_FOR_ALL_PAIRS = 6


def _in_use(result: "xr.Dataset") -> dict[str, Any]:
    """Return the settings, with the γ and η that a tuning chose."""
    return settings_of(result) | {
        name: float(result.attrs[name]) for name in ("gamma", "eta") if name in result.attrs
    }


def tidy(results: "Iterable[xr.Dataset | None]") -> "pd.DataFrame":
    """Return a table with a row for each trial, and a column for each setting and figure."""
    import pandas as pd

    frames = []
    for cell, result in enumerate(results, start=1):
        if result is None:
            continue
        settings = {
            key: "; ".join(map(str, value)) if isinstance(value, list) else value
            for key, value in _in_use(result).items()
        }
        figures = {
            str(name): array.to_numpy()
            for name, array in result.variables.items()
            if array.dims == ("trial",)
        }
        plays = ["; ".join(map(str, play)) for play in recommendations(result)]
        columns = {
            "cell": cell,
            **settings,
            "bound": result.attrs.get("bound"),
            "trial": figures.pop("trial"),
            **figures,
        }
        frames.append(pd.DataFrame(columns | {"recommended": plays}).dropna(axis=1, how="all"))
    return (
        pd.concat(frames, ignore_index=True)
        if frames
        else pd.DataFrame(columns=["cell", "trial", "regret"])
    )


def paired_differences(results: "Iterable[xr.Dataset | None]") -> list[dict[str, Any]]:
    """Compare the regret of results that met the same draws, trial by trial.

    Each comparison has the numbers, from 1, of its `cell` and its `baseline`, the settings that
    `differ` as (cell's, baseline's), the mean `difference` and its `ci95`, and the `trials` in
    common. In a group of more than six, every cell is compared with the first only.
    """
    groups: dict[str, list[tuple[int, Any]]] = defaultdict(list)
    for cell, result in enumerate(results, start=1):
        if result is not None:
            groups[json.dumps([settings_of(result).get(key) for key in _DRAWS])].append(
                (cell, result)
            )
    comparisons = []
    for group in groups.values():
        pairs = (
            itertools.combinations(group, 2)
            if len(group) <= _MOST_FOR_ALL_PAIRS
            else itertools.product(group[:1], group[1:])
        )
        for (baseline, first), (cell, second) in pairs:
            differences = np.asarray(second["regret"] - first["regret"])
            settings = [_in_use(second), _in_use(first)]
            if len(differences):
                comparisons.append(
                    {
                        "cell": cell,
                        "baseline": baseline,
                        "differ": {
                            key: [each.get(key) for each in settings] for key in varying(settings)
                        },
                        "difference": float(differences.mean()),
                        "ci95": interval95(differences),
                        "trials": len(differences),
                    }
                )
    return comparisons
