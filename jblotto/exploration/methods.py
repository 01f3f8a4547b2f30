"""One entry to all the ways of choosing an exploration."""

from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import jax
import numpy as np

from jblotto.errors import InputError, counted, unknown
from jblotto.exploration.record import Design
from jblotto.exploration.search import Search
from jblotto.graphs.base import Graph
from jblotto.paths.spectrum import MOST_EDGES_FOR_DENSE
from jblotto.progress import progress_bar
from jblotto.settings.designs import DESIGN_OPTIONS
from jblotto.settings.model import Model, Seed
from jblotto.tracing.forking import uses_jax

# Each is a function in the module of its own name, imported on use: optax alone takes a second.
_FUNCTIONS = {
    "zoopt": "sracos",
    "gradient": "gradient",
    "g-optimal": "g_optimal",
    "flow-optimal": "flow_optimal",
    "sdp": "sdp",
}

MAX_SDP_PATHS = 2_500
MAX_SDP_RANK, MAX_MIRRORED_SDP_RANK = 90, 160


def require_fit(graph: Graph, method: str) -> None:
    """Refuse a method that cannot take this graph, or that is not installed."""
    if method == "zoopt" and graph.num_edges > MOST_EDGES_FOR_DENSE:
        raise InputError(
            f"zoopt takes at most {MOST_EDGES_FOR_DENSE:,} edges, not {graph.num_edges:,}; "
            "use gradient or g-optimal"
        )
    if method != "sdp":
        return
    # A mirror symmetry splits the programme in two, which makes a larger one affordable.
    is_mirrored = graph.mirror[0] != 0
    rank = MAX_MIRRORED_SDP_RANK if is_mirrored else MAX_SDP_RANK
    if graph.num_paths > MAX_SDP_PATHS or graph.rank > rank:
        raise InputError(
            f"sdp takes at most {MAX_SDP_PATHS:,} paths of rank {rank}, and this graph has "
            f"{counted(graph.num_paths)} of rank {graph.rank:,}; use the gradient method"
        )
    if find_spec("cvxpy") is None:
        raise InputError("the sdp method needs cvxpy; install jblotto with its sdp extra")


class _Seeded(Model):
    seed: Seed


def _as_json(option: Any) -> Any:
    """Return an option as a JSON value. An object becomes a few words, and never code."""
    if isinstance(option, bool | int | float | str):
        return option
    if isinstance(option, Design):
        return f"<a {option.method} design>"
    if callable(option):
        return f"<function {getattr(option, '__name__', type(option).__name__):.60}>"
    if hasattr(option, "update"):
        return "<an optax optimiser>"
    return f"<log-weights of shape {np.shape(option)}>"


@uses_jax
def design(
    graph: Graph,
    method: str = "gradient",
    *,
    seed: int = 0,
    progress: bool | None = None,
    **options: Any,
) -> Design:
    """Choose an exploration distribution for a graph.

    The methods are "uniform", "g-optimal" for the least g, "flow-optimal" for the least g′, and
    "gradient", "zoopt" and "sdp" for the largest λ*. These are their options.

    - `start`, for "gradient" and "zoopt": a method's name, a design or log-weights, of which
      "gradient" takes several rows. The defaults are "g-optimal" and equal weights.
    - `objective`, for both: your own function of the log-weights, to maximise. For "zoopt" it
      need not be written in JAX. The default is λ*, which "gradient" smooths.
    - `evaluations`, for both: the most values of the objective, with or without a gradient. A line
      search's points count, and so does the exact λ* after every ten steps. Several starts share
      them equally. The defaults are no limit, and for "zoopt" 100 for each edge.
    - `dense`, for "gradient": whether to compute every eigenvalue at each step. That is the
      default up to rank 500, or up to 3,000 edges if `optimizer` or `sharpness` is given.
    - `optimizer`, for "gradient": any of optax's. The default is L-BFGS in the dense form, and
      otherwise Adam. Your own objective gets L-BFGS, then Adam to cross any kink, then L-BFGS.
    - `sharpness`, for "gradient": how closely the smoothed eigenvalue follows λ*. The dense form
      runs a stage for each value, by default 10, 100, 1,000, 10,000 and 100,000.
    - `steps`, for "gradient": 500 in each dense stage, falling to 30 as the rank grows past 430.
      The other form takes 1,500, falling to 600 on large graphs.
    - `starts`, for "gradient": their number. Any beyond those in `start` perturb the first.
    - `tolerance`, for "g-optimal": it stops when g/r - 1 is this small. The default is 1e-6, or
      1e-3 above rank 2,000.
    - `sweeps`, for "g-optimal": the most iterations, by default 200,000.

    ZOOpt uses NumPy's global generator, and prints. So while it runs, that generator is reseeded
    and standard output is captured. Both are restored afterwards.

    Args:
        graph: A graph from `blotto_graph` or `dag`.
        method: One of the names above.
        seed: The seed of `zoopt`, and of `gradient`'s further starts and random probes.
        progress: Whether to show a progress bar. By default a terminal or a notebook gets one.
        **options: The method's options.

    Returns:
        A `Design`. Ctrl-C ends any search but "sdp", and returns the best so far.

    References:
        - `g-optimal`: Kiefer and Wolfowitz (1960), "The equivalence of two extremum problems".
        - `gradient`, `zoopt` and `sdp`: Vu, Loiseau and Silva (2019), for the goal λ*.
        - `zoopt`: Hu, Qian and Yu (2017), "Sequential classification-based optimization for direct
          policy search".
        - `sdp`: Cesa-Bianchi and Lugosi (2012), "Combinatorial bandits".

    >>> import jblotto as jb
    >>> found = design(jb.blotto_graph(troops=3, battlefields=6), "g-optimal")
    >>> print(f"{found.max_leverage:.2f}", found.rank)
    28.00 28
    """
    if not isinstance(graph, Graph):
        raise InputError("the first argument must be a graph, from blotto_graph or dag")
    if method not in DESIGN_OPTIONS:
        raise unknown("design method", method, DESIGN_OPTIONS)
    checked = DESIGN_OPTIONS[method].checked(f"option of {method}", **options)
    seed = _Seeded.checked(seed=seed).seed
    require_fit(graph, method)
    found = _run(graph, method, seed, progress, checked)
    recorded = {
        key: list(value) if key == "sharpness" else _as_json(value)
        for key, value in checked
        if key in options and value is not None
    }
    starts = tuple(replace(each, seed=seed, options=recorded) for each in found.starts)
    return replace(found, seed=seed, options=recorded, starts=starts)


def start_named(graph: Graph, method: str, seed: int, progress: bool | None = None) -> Design:
    """Return the design of a method with its default options. Half a search is no start."""
    found = design(graph, method, seed=seed, progress=progress)
    if found.interrupted:
        raise KeyboardInterrupt
    return found


def _run(graph: Graph, method: str, seed: int, progress: bool | None, checked: Model) -> Design:
    if isinstance(start := getattr(checked, "start", None), str):
        checked = checked.model_copy(update={"start": start_named(graph, start, seed, progress)})
    if method == "uniform":
        return Search(graph, method, seed, lambda _: None).result(converged=True)
    name = _FUNCTIONS[method]
    module = import_module(f"jblotto.exploration.{name}")
    run: Callable[[Search, Any], Design] = getattr(module, name)
    with jax.enable_x64(), progress_bar(f"{method} design", show=progress) as report:
        search = Search(graph, method, seed, report)
        try:
            return run(search, checked)
        except KeyboardInterrupt:
            if not search.history:
                raise
            return search.result(converged=False, interrupted=True)
