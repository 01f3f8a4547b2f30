"""Estimates in the dimensions of a Blotto table, which are far fewer than those of the edges.

A play's features φ are the table's entries that it uses, and Σ = E[φ φᵀ].
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jblotto.graphs.base import Graph, sum_leading
from jblotto.native.calls import Operation, Scratch, accelerated
from jblotto.paths.chain import ratio
from jblotto.paths.estimators import Operator, mixture_tolerance, solve_to_tolerance
from jblotto.paths.mixtures import SOLVED, TILT, TILT_BY_A_SUM, Mixture, has_a_list
from jblotto.tracing import meshes
from jblotto.tracing.pytrees import Info


def _moments_times(mixture: Mixture, table: Array) -> Array:
    """Multiply a table by the mixture's Σ, in O(E)."""
    learnt, exploration, gamma = mixture
    edges = learnt.graph.spread(table)
    return learnt.graph.collect(
        (1 - gamma) * learnt.times(edges) + gamma * exploration.times(edges)
    )


def tilt_pooled(
    mixture: Mixture, log_weights: Array, play: Array, rate: Array
) -> tuple[Array, Info]:
    """Return the log-weights less the rate times each edge's entry of the table Σ⁺φ(play)."""
    tilted, failed, steps = _tilt(mixture.learnt.graph, log_weights, mixture, play, rate)
    return tilted, Info(failed > 0, steps)


def tilt_sum_pooled(
    mixture: Mixture, log_weights: Array, paths: Array, rate: Array
) -> tuple[Array, Info]:
    """Do the same for a weighted sum of paths, in place of one play."""
    tilted, failed, steps = _tilt_sum(mixture.learnt.graph, log_weights, mixture, paths, rate)
    return tilted, Info(failed > 0, steps)


_SCRATCH = Scratch(edges=2, nodes=10, tables=6)


@accelerated(Operation("tilt_pooled", TILT, SOLVED, _SCRATCH), has_a_list)
def _tilt(graph: Graph, log_weights: Array, mixture: Mixture, play: Array, rate: Array) -> Any:
    share, info = _solve(mixture, graph.features(play).astype(log_weights.dtype))
    return log_weights - graph.spread(rate * share), *map(jnp.int32, info)


@accelerated(Operation("tilt_sum_pooled", TILT_BY_A_SUM, SOLVED, _SCRATCH), has_a_list)
def _tilt_sum(graph: Graph, log_weights: Array, mixture: Mixture, paths: Array, rate: Array) -> Any:
    share, info = _solve(mixture, graph.collect(paths))
    return log_weights - graph.spread(rate * share), *map(jnp.int32, info)


def _solve(mixture: Mixture, features: Array) -> tuple[Array, Info]:
    """Return a table z with Σ z = φ. A failed solve gives NaN, and says so."""
    mixture, features = meshes.varying_with((mixture, features))
    gamma = mixture.gamma
    battlefields = len(features)
    # The first row sums to 1 along every play, so Σ times it is the chance of using each entry.
    first_row = jnp.zeros_like(features).at[0].set(1)
    chances = lax.stop_gradient(_moments_times(mixture, first_row))
    per_chance = ratio(jnp.ones_like(chances), chances)
    tolerance = mixture_tolerance(gamma, gamma.dtype)

    def precondition(table: Array) -> Array:
        """Σ's inverse, if the battlefields were independent."""
        return table * per_chance - (1 - 1 / battlefields) * table.sum(1, keepdims=True)

    def inner(one: Array, other: Array) -> Array:
        return sum_leading(one * other, 2)

    def solve(times: Operator, target: Array) -> tuple[Array, Info]:
        return solve_to_tolerance(times, precondition, inner, tolerance, target)

    share, info = meshes.custom_linear_solve(
        lambda table: _moments_times(mixture, table), features, solve, symmetric=True, has_aux=True
    )
    return share, info
