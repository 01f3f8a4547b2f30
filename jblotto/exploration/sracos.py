"""The paper's search: ZOOpt's sequential RACOS, over edge weights in a box.

As in the authors' code, each weight ranges from 0.00001 to 1 and starts at 0.5. An edge's unit of
weight is chosen so that this point is the user's start. The authors also pass `precision=1e-5`,
which only discards a point that is that close to one already held, and so seldom changes a result.
"""

import contextlib
import io
import threading
from collections.abc import Iterator
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np

from jblotto.errors import InputError
from jblotto.exploration.record import Design
from jblotto.exploration.search import Search, rows_of, value_of
from jblotto.graphs.base import Graph
from jblotto.native.compiling import with_fresh_traces
from jblotto.paths.spectrum import smallest_eigenvalue
from jblotto.settings.designs import SearchOptions

_BOX, _START = [1e-5, 1.0], 0.5  # The authors' choices.
_ONE_AT_A_TIME = threading.Lock()


@contextlib.contextmanager
def _seeded_and_silent(seed: int) -> Iterator[None]:
    """Seed and silence ZOOpt, and restore the global state that it changes.

    It prints, draws from NumPy's global generator, ignores a seed of 0, and keeps a precision from
    one search to the next.
    """
    from zoopt.utils.zoo_global import gl

    with _ONE_AT_A_TIME, contextlib.redirect_stdout(io.StringIO()):
        state, precision = np.random.get_state(), gl.precision  # noqa: NPY002
        np.random.seed(seed)  # noqa: NPY002
        gl.set_precision(type(gl)().precision)
        try:
            yield
        finally:
            np.random.set_state(state)  # noqa: NPY002
            gl.set_precision(precision)


def _log_scales(graph: Graph, start: Any) -> np.ndarray:
    """Return the logarithm of each edge's unit of weight, which puts the start mid-box.

    With a unit for each edge, every start fits the box exactly, however far apart its weights are.
    """
    if start is None:
        return np.zeros(graph.num_edges)
    first, *others = rows_of(graph, start)
    if others:
        raise InputError(f"zoopt takes one start, not {1 + len(others)}; search from each in turn")
    return np.asarray(first - np.log(_START))


def sracos(search: Search, options: SearchOptions) -> Design:
    """Maximise λ*, or the user's objective. Here, to converge is to spend the budget."""
    import zoopt

    graph = search.graph
    budget = options.evaluations or 100 * graph.num_edges
    log_scales = _log_scales(graph, options.start)
    objective: Any = partial(smallest_eigenvalue, graph)
    if options.objective is not None:
        search.objective, own = "custom", with_fresh_traces(options.objective)
        objective = lambda log_weights: own(jnp.asarray(log_weights))  # noqa: E731

    def cost(solution: Any) -> float:
        log_weights = np.log(solution.get_x()) + log_scales
        # An edge that no path uses is 0 in the design, so the objective must see that too.
        value = value_of(objective, np.where(graph.live, log_weights, 0.0))
        search.offer(value, log_weights)
        search.require_finite_start()
        search.report(search.evaluations / budget)
        return -value if np.isfinite(value) else np.inf

    edges = graph.num_edges
    with _seeded_and_silent(search.seed):
        zoopt.Opt.min(
            zoopt.Objective(cost, zoopt.Dimension(edges, [_BOX] * edges, [True] * edges)),
            zoopt.Parameter(
                budget=budget, sequential=True, init_samples=[zoopt.Solution([_START] * edges)]
            ),
        )
    return search.result(converged=search.evaluations >= budget)
