"""Gradient ascent on a smoothed λ*, with no dense matrix.

λ* is 1 over the top eigenvalue of K = Π Q Π. Random probes are passed through a Chebyshev
polynomial of K, which keeps little but the eigenvectors near the top. With the result V held fixed,
the gradient of log tr(VᵀQV) is a weighted mean of those eigenvalues' gradients. The polynomial's
degree rises as the search goes on, which sharpens the weights.
"""

from functools import cache
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from jblotto.exploration import descent
from jblotto.exploration.record import Design
from jblotto.exploration.search import Search
from jblotto.graphs.base import Graph
from jblotto.paths.span import chebyshev_filter, span_of
from jblotto.paths.spectrum import scaled_inverse, smallest_eigenvalue_on_host

_FIRST_DEGREE, _LAST_DEGREE = 4, 30
_FIRST_RATE = 0.03
_MOST_PROBES = 16
_MOST_PROBE_ENTRIES = 8_000_000  # Probes times edges.
_CHECKS = 12  # The exact λ* is found this many times.
_FLAT = 5e-3  # The search has converged if its last check gained less than this share.


@cache  # A new optimiser would be compiled again.
def _adam(steps: int) -> optax.GradientTransformation:
    return optax.adam(optax.cosine_decay_schedule(_FIRST_RATE, steps))


def _random_signs(rng: np.random.Generator, graph: Graph, count: int) -> np.ndarray:
    signs = 2.0 * rng.integers(2, size=(graph.num_edges, count), dtype=np.int8) - 1
    return span_of(graph).project(signs).astype(np.float32)


@eqx.filter_jit
def _step(
    graph: Graph,
    optimizer: Any,
    at: descent.Descent,
    edge_squares: Any,
    node_squares: Any,
    allowed: Any,
) -> tuple[descent.Descent, Array, Array | int]:
    """Step down the logarithm of the probes' Rayleigh quotient. Return it and the evaluations."""

    def cost(log_weights: Array) -> Array:
        inverse = scaled_inverse(graph, log_weights)
        trace = (inverse.per_edge * edge_squares).sum() - (inverse.per_node * node_squares).sum()
        return jnp.log(trace / edge_squares.sum()) - inverse.log_least

    limited, calls = (cost, lambda: 1) if allowed is None else descent.metered(cost, allowed)
    value, gradient = jax.value_and_grad(limited)(at.position)
    return descent.step(optimizer, at, limited, value, gradient), value, calls()


def climb_by_probes(
    search: Search, starts: np.ndarray, optimizer: Any, steps: int | None, budget: int | None
) -> Design:
    """Climb from each start in turn, and keep the best exact λ*. `budget` is each start's."""
    graph, rng = search.graph, np.random.default_rng(search.seed)
    steps = steps or int(np.clip(4e7 / graph.num_edges, 600, 1_500))
    if budget:  # The schedules shrink to fit, and leave room for the checks.
        steps = min(steps, max(budget - 1 - _CHECKS, (budget - 1) // 2))
    optimizer = optimizer or _adam(steps)
    count = int(np.clip(_MOST_PROBE_ENTRIES // graph.num_edges, 2, _MOST_PROBES))
    span, inverse_of = span_of(graph), jax.jit(scaled_inverse)
    checks = set(np.linspace(0, steps, _CHECKS + 1).astype(int).tolist())

    def check(branch: Search, log_weights: Array, evaluations: int) -> float:
        value = smallest_eigenvalue_on_host(graph, log_weights)
        for record in (branch, search):
            record.offer(value, log_weights, evaluations)
        return value

    all_flat = True
    for number, first in enumerate(starts):
        at, branch = descent.start(optimizer, jnp.asarray(first)), search.branch(first)
        values, spent = [check(branch, at.position, 1)], 0
        log_top: Any = -np.log(values[0])
        for step in range(1, steps + 1):
            per_edge, per_node, log_least = jax.device_get(inverse_of(graph, at.position))
            degree = round(_FIRST_DEGREE + (_LAST_DEGREE - _FIRST_DEGREE) * step / steps)
            with np.errstate(all="ignore"):  # An overflow gives NaN, which ends the search below.
                times = span.operator(per_edge, per_node, np.float32)
                top = float(np.exp(log_top + log_least))
                probes = chebyshev_filter(times, top, degree, _random_signs(rng, graph, count))
            squares = np.square(probes).sum(1, dtype=float), span.squares_leaving(probes)
            # One evaluation is kept back for the last check.
            allowed = np.asarray(budget - branch.evaluations - spent - 1) if budget else None
            at, log_top, evaluations = _step(graph, optimizer, at, *squares, allowed)
            if not np.isfinite(log_top):
                return search.result(converged=False)
            search.report((number + step / steps) / len(starts))
            spent += int(evaluations)
            if step in checks or evaluations == allowed:
                values.append(check(branch, at.position, spent + bool(budget)))
                spent = 0
                if budget and branch.evaluations + 2 > budget:  # No room for a step and its check.
                    break
        is_flat = step == steps >= _CHECKS**2 and abs(values[-1] / values[-2] - 1) < _FLAT
        all_flat &= branch.result(converged=bool(is_flat)).converged
    return search.result(converged=all_flat)
