"""The design with the least largest leverage.

By the Kiefer-Wolfowitz theorem it is also the one with the largest log det M, and its g is the
rank r. For a chain, log det M = Σ_e log s_e + Σ_v (out-degree - 1) log x_v, up to a constant.
That is the log-likelihood of seeing every edge once, and every node out-degree - 1 times by an
unseen route. So expectation-maximisation climbs it: count each edge, plus its expected use on
those routes, and leave each node in proportion to the counts.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jblotto.errors import SolverError
from jblotto.exploration.record import Design
from jblotto.exploration.search import Search
from jblotto.graphs.base import Graph
from jblotto.native.compiling import run_briefly
from jblotto.paths.chain import Chain, ratio
from jblotto.paths.estimators import leverage_costs
from jblotto.paths.shortest import longest_length
from jblotto.settings.designs import GOptimalOptions
from jblotto.tracing import meshes

_SWEEPS_A_CALL = 20


def _climb(graph: Graph, counts: Array, sightings: Array) -> tuple[Array, Array, Array]:
    """Return the next (E,) counts, and the last chain's log-weights and g."""

    def sweep(_: int, carry: tuple[Array, Chain]) -> tuple[Array, Chain]:
        chain = Chain.from_flow(graph, carry[0])
        onward = graph.backward(chain.steps, ratio(graph.pack_nodes(sightings, 0), chain.visits))
        return graph.masked(1 + chain.marginals * graph.at_heads(onward)), chain

    packed = graph.pack(counts)
    unset = Chain(graph, packed, graph.only_at("source", 0, 0, packed))
    packed, chain = meshes.fori_loop(0, _SWEEPS_A_CALL, sweep, (packed, unset))
    leverage = longest_length(graph, leverage_costs(graph, chain.marginals))
    return graph.unpack(packed), jnp.log(graph.unpack(chain.steps)), leverage


def _sightings(graph: Graph) -> np.ndarray:
    """Return the (N,) times that each node counts as seen, which is its out-degree less one."""
    return np.maximum(np.bincount(graph.tails[graph.live], minlength=graph.num_nodes) - 1.0, 0)


def _first_counts(graph: Graph) -> np.ndarray:
    """Return the uniform distribution's steps, unless an edge's probability could underflow.

    In that case, count as if each route were found by going back along random edges.
    """
    tails, heads = graph.tails[graph.live], graph.heads[graph.live]
    # Live edges all lead to higher node numbers.
    backwards = sorted(zip(tails.tolist(), heads.tolist(), strict=True), reverse=True)
    if graph.num_paths < 10**250:
        onward = [0.0] * (graph.num_nodes - 1) + [1.0]
        for tail, head in backwards:
            onward[tail] += onward[head]
        return graph.live * np.array(onward)[graph.heads]
    entering = np.bincount(heads, minlength=graph.num_nodes)
    routes = _sightings(graph)
    for tail, head in backwards:
        routes[tail] += routes[head] / entering[head]
    return graph.live * (1 + routes[graph.heads] / np.maximum(entering[graph.heads], 1))


def g_optimal(search: Search, options: GOptimalOptions) -> Design:
    """Climb until g/r is within the tolerance of 1."""
    graph = search.graph
    search.objective = "max_leverage"
    tolerance = options.tolerance or (1e-6 if graph.rank <= 2000 else 1e-3)
    counts = _first_counts(graph)
    sightings = _sightings(graph)
    excess = first_excess = math.inf
    while excess > tolerance and search.evaluations < options.sweeps:
        counts, log_weights, leverage = run_briefly(_climb, graph, counts, sightings)
        if not np.isfinite(leverage):
            raise SolverError("the g-optimal search overflowed on this graph")
        search.offer(float(leverage), log_weights, _SWEEPS_A_CALL)
        excess = max(float(leverage) / graph.rank - 1, tolerance)
        if first_excess == math.inf:
            first_excess = excess
        # Progress is how far the excess has fallen toward the tolerance, on a logarithmic scale.
        search.report(1 - math.log(excess / tolerance) / math.log(2 * first_excess / tolerance))
    return search.result(converged=excess <= tolerance)
