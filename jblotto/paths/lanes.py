"""Batch a kernel along its last axis, where the CPU's vector units can use it."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def _batching_last(kernel: Callable[..., Any]) -> Callable[..., Any]:
    batched = custom_vmap(kernel)

    @batched.def_vmap
    def rule(size: int, mapped: list[Any], *args: Any) -> tuple[Any, Any]:
        def to_lanes(is_mapped: bool, leaf: jax.Array) -> jax.Array:
            return jnp.moveaxis(leaf, 0, -1) if is_mapped else leaf[..., None]

        def widen(leaf: jax.Array) -> jax.Array:
            return jnp.broadcast_to(leaf, (*leaf.shape[:-1], size))

        first, *rest = jax.tree.map(to_lanes, tuple(mapped), args)
        if size == 1:  # An innermost loop of length 1 would keep the one above it from vectorising.
            alone = jax.tree.map(lambda leaf: leaf[..., 0], (first, *rest))
            outputs = jax.tree.map(lambda leaf: leaf[None], batched(*alone))
        else:
            outputs = _batching_last(kernel)(first, *jax.tree.map(widen, rest))
            outputs = jax.tree.map(lambda leaf: jnp.moveaxis(widen(leaf), -1, 0), outputs)
        return outputs, jax.tree.map(lambda _: True, outputs)

    return batched


def over_lanes(method: Kernel) -> Kernel:
    """Make `vmap` hand a method its batch as one more axis at the end of every array.

    `vmap` alone puts the batch first, which leaves inner loops as short as the troop count.
    The method must carry trailing axes along, as the graph's operations do. What the batch
    shares of the first argument gets an axis of length 1. Derivatives come from the plain method.
    """
    fast = jax.custom_jvp(_batching_last(method))
    fast.defjvp(lambda primals, tangents: jax.jvp(method, primals, tangents))

    @wraps(method)
    def call(*args: Any) -> Any:
        return fast(*jax.tree.map(jnp.asarray, args))

    return cast(Kernel, call)
