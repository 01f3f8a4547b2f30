"""Learn to allocate a budget from bandit feedback, in JAX."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names are imported on first use, which keeps JAX out of `jblotto --help`.
_HOMES = {
    "errors": ["InputError", "SolverError"],
    "graphs.blotto": ["blotto_graph"],
    "graphs.general": ["dag"],
    "paths.functions": [
        "h_table",
        "edge_marginals",
        "cooccurrence",
        "sample_path",
        "estimate_losses",
    ],
    "paths.spectrum": ["smallest_eigenvalue", "smoothed_eigenvalue", "max_leverage"],
    "exploration.methods": ["design"],
    "exploration.record": ["Design"],
    "simulation.trial": ["rollout"],
    "simulation.conformance": ["check_learner", "check_adversary"],
    "files.designs": ["save_design", "load_design"],
    "files.results": ["save_result", "load_result"],
    "api.run": ["simulate", "prepare"],
    "api.best_response": ["best_response"],
    "studies.sweep": ["sweep"],
    "studies.cells": ["load_study"],
    "studies.reports": ["tidy", "paired_differences"],
    "live.session": ["Live"],
}
_SUBPACKAGES = ("graphs", "learners", "games", "plots")

__all__ = [
    "Design",
    "InputError",
    "Live",
    "SolverError",
    "best_response",
    "blotto_graph",
    "check_adversary",
    "check_learner",
    "cooccurrence",
    "dag",
    "design",
    "edge_marginals",
    "estimate_losses",
    "games",
    "graphs",
    "h_table",
    "learners",
    "load_design",
    "load_result",
    "load_study",
    "max_leverage",
    "paired_differences",
    "plots",
    "prepare",
    "rollout",
    "sample_path",
    "save_design",
    "save_result",
    "simulate",
    "smallest_eigenvalue",
    "smoothed_eigenvalue",
    "sweep",
    "tidy",
]

if TYPE_CHECKING:
    from jblotto import games, graphs, learners, plots
    from jblotto.api.best_response import best_response
    from jblotto.api.run import prepare, simulate
    from jblotto.errors import InputError, SolverError
    from jblotto.exploration.methods import design
    from jblotto.exploration.record import Design
    from jblotto.files.designs import load_design, save_design
    from jblotto.files.results import load_result, save_result
    from jblotto.graphs.blotto import blotto_graph
    from jblotto.graphs.general import dag
    from jblotto.live.session import Live
    from jblotto.paths.functions import (
        cooccurrence,
        edge_marginals,
        estimate_losses,
        h_table,
        sample_path,
    )
    from jblotto.paths.spectrum import max_leverage, smallest_eigenvalue, smoothed_eigenvalue
    from jblotto.simulation.conformance import check_adversary, check_learner
    from jblotto.simulation.trial import rollout
    from jblotto.studies.cells import load_study
    from jblotto.studies.reports import paired_differences, tidy
    from jblotto.studies.sweep import sweep
else:

    def __getattr__(name: str) -> Any:
        if name in _SUBPACKAGES:
            return import_module(f"jblotto.{name}")
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"jblotto.{home}"), name)
        raise AttributeError(f"module 'jblotto' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
