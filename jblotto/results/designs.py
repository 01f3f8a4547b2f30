"""The exploration that a result holds, and its λ* and g, which are computed when asked for."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jblotto.errors import DamagedError, InputError, SolverError, note
from jblotto.exploration.record import Design
from jblotto.graphs.base import Graph
from jblotto.graphs.blotto import BlottoGraph
from jblotto.graphs.general import Dag, dag
from jblotto.results.datasets import DESIGN_AXES, settings_of
from jblotto.settings.budget import Budget

if TYPE_CHECKING:
    from collections.abc import Iterable

    import xarray as xr

FIGURES = ("smallest_eigenvalue", "max_leverage")
_PATH, _EDGE = DESIGN_AXES


def design_variables(design: Design | None) -> dict[str, Any]:
    """Return a design as variables of a result. Only a general graph needs its edges' ends."""
    if design is None:
        return {}
    arrays: dict[str, Any] = {"log_weights": (_EDGE, design.log_weights)}
    if design.log_weights is None:
        paths = np.asarray(design.paths, np.int8)
        arrays = {"paths": (DESIGN_AXES, paths), "probabilities": (_PATH, design.probabilities)}
    if isinstance(graph := design.graph, Dag):
        arrays |= {"tails": (_EDGE, graph.tails), "heads": (_EDGE, graph.heads)}
    return {f"exploration_{name}": variable for name, variable in arrays.items()}


def _arrays_in(result: "xr.Dataset") -> dict[str, np.ndarray]:
    return {
        str(name).removeprefix("exploration_"): array.values
        for name, array in result.data_vars.items()
        if {*array.dims} & {*DESIGN_AXES}
    }


def _graph_in(result: "xr.Dataset", arrays: dict[str, np.ndarray]) -> Graph:
    if "tails" in arrays:
        tails, heads = arrays["tails"].tolist(), arrays["heads"].tolist()
        return dag(list(zip(tails, heads, strict=True)), source=0, sink=max(heads))
    settings = settings_of(result)
    given = {key: settings[key] for key in Budget.model_fields if settings[key] is not None}
    budget = Budget.checked(**given)
    return BlottoGraph(budget.with_reserve() if settings.get("total_troops") else budget)


def design_in(result: "xr.Dataset", graph: Graph | None = None) -> Design | None:
    """Return the exploration that a result was played with, or None if it holds none."""
    if not (arrays := _arrays_in(result)):
        return None
    try:
        graph = graph or _graph_in(result, arrays)
        if "log_weights" in arrays:
            return Design.from_log_weights(graph, arrays["log_weights"])
        paths = Design.from_paths(graph, arrays["paths"], arrays["probabilities"]).paths
        # The probabilities are not scaled again, which could change their last digits.
        return Design(graph, paths=paths, probabilities=arrays["probabilities"])
    except (InputError, KeyError) as error:
        raise DamagedError(f"the exploration that a result holds is damaged: {error}") from None


def _chain_with_its_marginals(listed: Design) -> Design:
    graph, marginals = listed.graph, np.average(listed.paths, 0, listed.probabilities)  # type: ignore[arg-type]
    visits = np.bincount(graph.tails, marginals)[graph.tails]
    steps = np.divide(marginals, visits, out=np.ones_like(visits), where=graph.live)
    return Design.from_log_weights(graph, np.log(steps))


def _figures_of(design: Design) -> dict[str, float]:
    figures = {}
    for name in FIGURES:
        try:
            figures[name] = getattr(design, name)
        except (InputError, SolverError) as error:  # The trials are no less worth reading.
            note("the %s of an exploration is left out: %s", name, error)
    return figures


def design_figures(results: "Iterable[xr.Dataset | None]") -> list[dict[str, float]]:
    """Return λ* and g of each result's exploration, or nothing for one that holds none."""
    known: dict[Any, dict[str, float]] = {}

    def figures(result: "xr.Dataset | None") -> dict[str, float]:
        if result is None or not (arrays := _arrays_in(result)):
            return {}
        budget = [settings_of(result)[key] for key in Budget.model_fields]
        is_replaced = "paths" in arrays and result.attrs.get("explores_by") == "marginals"
        key = str(budget), is_replaced, *(array.tobytes() for array in arrays.values())
        if key not in known:
            design: Any = design_in(result)
            known[key] = _figures_of(_chain_with_its_marginals(design) if is_replaced else design)
        return known[key]

    return list(map(figures, results))
