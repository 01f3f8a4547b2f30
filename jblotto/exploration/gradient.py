"""Gradient ascent on the smoothed smallest eigenvalue, or on an objective of the user's."""

from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jblotto.errors import InputError
from jblotto.exploration import descent
from jblotto.exploration.ascent import Ascent, climb
from jblotto.exploration.g_optimal import g_optimal
from jblotto.exploration.probes import climb_by_probes
from jblotto.exploration.record import Design
from jblotto.exploration.search import Search, rows_of
from jblotto.graphs.base import Graph
from jblotto.native.compiling import with_fresh_traces
from jblotto.paths.spectrum import smallest_eigenvalue
from jblotto.settings.designs import LEAST_EVALUATIONS, GOptimalOptions, GradientOptions

MAX_DENSE_EDGES = 3_000
_MOST_RANK_DENSE_BY_DEFAULT = 500
_SHARPNESS = (1e1, 1e2, 1e3, 1e4, 1e5)


@cache
def _lbfgs() -> optax.GradientTransformation:
    return optax.lbfgs(memory_size=40)


def _starts(search: Search, options: GradientOptions) -> np.ndarray:
    """Return rows of log-weights: the given starts, and then noisy copies of the first."""
    graph = search.graph
    start = options.start
    if start is None:
        start = g_optimal(Search(graph, "g-optimal", 0, lambda _: None), GOptimalOptions())
    given = rows_of(graph, start)
    missing = max(options.starts - len(given), 0)
    noise = np.random.default_rng(search.seed).normal(0, 0.5, (missing, graph.num_edges))
    return np.concatenate([given, given[0] + noise])


def _share_of(evaluations: int | None, starts: int) -> int | None:
    """Return the evaluations that each start may spend, or None if there is no budget."""
    if evaluations and evaluations < LEAST_EVALUATIONS * starts:
        raise InputError(
            f"{starts} starts need at least {LEAST_EVALUATIONS * starts} evaluations between "
            f"them, not {evaluations}; raise `evaluations`, or give fewer starts"
        )
    return evaluations and evaluations // starts


def _takes_probes(graph: Graph, options: GradientOptions) -> bool:
    """Choose between the two forms of the climb on λ*, or refuse options that contradict."""
    if options.objective is not None:
        if options.dense is not None:
            raise InputError("dense chooses how λ* is climbed, so it cannot go with `objective`")
        return False
    if options.dense is False and options.sharpness is not None:
        raise InputError("sharpness belongs to the dense form; drop it, or drop `dense`")
    if options.dense is False:
        return True
    if options.dense or options.sharpness is not None:
        if graph.num_edges > MAX_DENSE_EDGES:
            raise InputError(
                f"the dense form of gradient takes at most {MAX_DENSE_EDGES:,} edges, not "
                f"{graph.num_edges:,}; drop `{'dense' if options.dense else 'sharpness'}`"
            )
        return False
    if options.optimizer is not None:  # It may need exact gradients, as a line search does.
        return graph.num_edges > MAX_DENSE_EDGES
    return graph.rank > _MOST_RANK_DENSE_BY_DEFAULT or graph.num_edges > MAX_DENSE_EDGES


def _stages(graph: Graph, objective: Any, options: GradientOptions, steps: int) -> list[Ascent]:
    optimizer = options.optimizer or _lbfgs()
    if objective is None:
        levels = options.sharpness or _SHARPNESS
        return [Ascent(graph, optimizer, None, jnp.asarray(each, float)) for each in levels]
    own = Ascent(graph, optimizer, objective, jnp.zeros(()))
    if options.optimizer is not None:
        return [own]
    # L-BFGS stalls at non-smooth points, such as ties for the largest leverage. Adam crosses them.
    adam = optax.adam(optax.cosine_decay_schedule(0.03, steps))
    return [own, Ascent(graph, adam, objective, jnp.zeros(()), ends_when_flat=False), own]


def gradient(search: Search, options: GradientOptions) -> Design:
    """Climb in stages, and keep the weights with the best exact value."""
    graph, objective = search.graph, options.objective and with_fresh_traces(options.objective)
    descent.require_optimizer(options.optimizer, np.zeros(graph.num_edges))
    takes_probes, starts = _takes_probes(graph, options), _starts(search, options)
    budget = _share_of(options.evaluations, len(starts))
    if takes_probes:
        return climb_by_probes(search, starts, options.optimizer, options.steps, budget)
    search.objective = "custom" if objective else "smallest_eigenvalue"
    exact = jax.jit(objective) if objective else partial(smallest_eigenvalue, graph)
    steps = options.steps or int(np.clip(4e10 / graph.rank**3, 30, 500))
    stages = _stages(graph, objective, options, min(steps, budget * 2 // 5 if budget else steps))
    # In a group, every start evaluates until the longest line search ends, which no budget could
    # share fairly. So starts with a budget go in turn.
    groups = starts[:, None] if budget else starts[None]

    def report(number: int, share: float) -> None:
        search.report((number + share) / len(groups))

    flat = [
        climb(search, group, stages, steps, exact, budget, partial(report, number))
        for number, group in enumerate(groups)
    ]
    return search.result(converged=all(flat))
