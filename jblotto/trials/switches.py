"""The best sequences of plays that change only a few times, and only at the curve's rounds."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jblotto.tracing import meshes


def best_with_switches(best_loss: Callable[[Any], Array], totals: Any, points: Array) -> Array:
    """Return, for K = 0, 1, 2, ..., the least total loss of a sequence with at most K changes.

    Args:
        best_loss: The game's comparator. The sums of a stretch of rounds give its best fixed play.
        totals: The sums of the comparator's statistic at each of the curve's rounds, along axis 0.
        points: How many of those rounds there are. Any later rows are padding.
    """
    rows = len(jax.tree.leaves(totals)[0])

    def since(start: Array, end: Array) -> Any:
        return jax.tree.map(lambda sums: sums[end] - jnp.where(start, sums[start - 1], 0), totals)

    def up_to(end: Array, best: Array) -> Array:
        """Fill in best[end + 1, K], which is for the rounds up to the point `end`."""

        def last_change_at(start: Array, least: Array) -> Array:
            before = jnp.where(start, jnp.append(jnp.inf, best[start, :-1]), 0)
            return jnp.minimum(least, before + best_loss(since(start, end)))

        least = meshes.fori_loop(0, end + 1, last_change_at, jnp.full(rows, jnp.inf))
        return best.at[end + 1].set(least)

    return meshes.fori_loop(0, points, up_to, jnp.zeros((rows + 1, rows)))[points]
