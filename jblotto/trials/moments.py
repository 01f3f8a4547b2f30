"""The curves of some of a block's trials, reduced on their device to moments."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


def _among(curves: Array, first: Array, count: Array) -> Array:
    """Return whether each lane i has first ≤ i < first + count, to broadcast with the curves."""
    lanes = jnp.arange(len(curves)).reshape(-1, *[1] * (curves.ndim - 1))
    return (first <= lanes) & (lanes < first + count)


@jax.jit
def moments_of(curves: Any, first: Array, count: Array) -> Any:
    """Reduce some lanes of each array to a mean and a deviation, in the widest floats allowed."""

    def of_one(curves: Array) -> tuple[Array, Array]:
        def total(terms: Array) -> Array:
            # Another job's lanes may hold NaN, which a weight of 0 would not keep out.
            counted = jnp.where(is_counted, terms, 0).astype(float)
            return jnp.tensordot(jnp.ones(len(terms)), counted, 1, precision="highest")

        is_counted = _among(curves, first, count)
        mean = total(curves) / count
        # The squares are scaled, so that those of tiny losses do not underflow.
        largest = jnp.where(is_counted, abs(curves), 0).max(0).astype(float)
        scale = jnp.maximum(largest, jnp.finfo(mean.dtype).tiny)
        squares = total(((curves - mean) / scale) ** 2)
        return mean, scale * jnp.sqrt(squares / jnp.maximum(count - 1, 1))

    return jax.tree.map(of_one, curves)
