"""Check each of the native kernel's operations against JAX, before a GPU is trusted with it."""

import itertools
from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jblotto.graphs.base import Graph
from jblotto.graphs.blotto import BlottoGraph, blotto_graph
from jblotto.native.calls import native_on, solver_digits
from jblotto.paths.chain import Chain, push_weights
from jblotto.paths.laplacian import solve_laplacian
from jblotto.paths.mixtures import Mixture
from jblotto.paths.pooling import tilt_pooled, tilt_sum_pooled
from jblotto.paths.shortest import longest_length
from jblotto.tracing.precision import full_precision

# Each check is made on both of these (troops, battlefields, trials, team). With the first, a block
# has more threads than a warp, whose members would keep in step with no barrier. With the second,
# the scratch of a block's four teams overflows the 227 KB of shared memory that the largest cards
# let it opt in to. Both have several blocks, and the last is not full. A longer graph would have
# edges so unlikely that a right kernel differed from JAX there.
_SIZES = ((8, 4, 45, None), (170, 3, 6, 16))

_TOLERANCES = {"float64": 1e-6, "float32": 2e-3}


def blocks_to_check() -> list[tuple[BlottoGraph, int, int | None]]:
    """Return the graphs of the checks, each with its number of trials and its team."""
    return [
        (blotto_graph(troops=troops, battlefields=battlefields), trials, team)
        for troops, battlefields, trials, team in _SIZES
    ]


@partial(jax.jit, static_argnums=(0, 1))
def _every_operation(
    platform: str | None, team: int | None, graph: Graph, weights: Array, draws: Array
) -> dict[str, Array]:
    gamma, rate = jnp.full(1, 0.1, weights.dtype), jnp.full(weights.shape[-1], 0.01, weights.dtype)
    exploration = Chain.from_flow(graph, graph.masked(jnp.ones_like(weights[..., :1])))
    with native_on(platform, team), full_precision():
        pushed = push_weights(graph, weights)
        mixture = Mixture(pushed.chain, exploration, gamma)
        play = mixture.walk(draws)
        by_flow, _ = mixture.tilt_by_flow(pushed.log_weights, play, rate)
        exactly, _ = mixture.tilt_exactly(pushed.log_weights, play, rate)
        pooled, _ = tilt_pooled(mixture, pushed.log_weights, play, rate)
        paths = 3 * graph.edges_of(play, weights.dtype) - exploration.marginals
        sum_exactly, _ = mixture.tilt_sum_exactly(pushed.log_weights, paths, rate)
        sum_pooled, _ = tilt_sum_pooled(mixture, pushed.log_weights, paths, rate)
        rewarded = mixture.reward_leverage(pushed.log_weights, rate)
        longest = longest_length(graph, weights)
        goal = jnp.full_like(rate, solver_digits(rate.dtype))
        conductances = graph.masked(jnp.exp(weights))
        target = graph.only_at("source", 1, 0, weights)
        potentials, _ = solve_laplacian(graph, conductances, target, goal**2, goal**2)
    return {
        "the longest path": longest,
        "pushing weights": pushed.chain.marginals,
        "walking": play,
        "flow's estimate": graph.masked(by_flow),
        "flow-p's bonus": graph.masked(rewarded),
        "EDGE's estimate": graph.masked(exactly),
        "pooled's estimate": graph.masked(pooled),
        "EDGE's estimate of a batch": graph.masked(sum_exactly),
        "pooled's estimate of a batch": graph.masked(sum_pooled),
        "the Laplacian's solver": potentials,
    }


def first_difference(
    native: Mapping[str, Any], defined: Mapping[str, Any], dtype: str
) -> str | None:
    """Return the name of the first result that differs by more than rounding, or None."""
    tolerance = _TOLERANCES[dtype]
    for name, expected in defined.items():
        if not np.allclose(native[name], expected, rtol=tolerance, atol=tolerance):
            return f"{name}, in {dtype}"
    return None


def check_operations(platform: str, device: Any) -> str | None:
    """Return the operation in which a platform's kernel differs from JAX on a device, or None."""
    for (graph, trials, team), dtype in itertools.product(blocks_to_check(), _TOLERANCES):
        rng = np.random.default_rng(0)
        weights = rng.uniform(-1, 1, (*graph.edge_shape, trials))
        draws = 1 - rng.uniform(size=(graph.draws_per_walk, trials))
        with jax.enable_x64(dtype == "float64"):
            arrays = jax.device_put([weights.astype(dtype), draws.astype(dtype)], device)
            native, defined = (
                _every_operation(each, team, graph, *arrays) for each in (platform, None)
            )
            if difference := first_difference(native, defined, dtype):
                return difference
    return None
