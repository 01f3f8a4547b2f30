"""The small pieces that learners, opponents and games all use to hold and report their numbers."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

Tree = TypeVar("Tree")


class Info(NamedTuple):
    """How an update went. `Info()` says that all is well.

    Attributes:
        failed: Whether the update went wrong. `simulate` then stops with a `SolverError` that
            names the round and the trial, and `rollout` returns a regret of NaN.
        solver_steps: The number of iterations that the update took. A result records their mean.

    >>> Info()
    Info(failed=False, solver_steps=0)
    """

    failed: Bool[Array, ""] | bool = False
    solver_steps: Int[Array, ""] | int = 0


def worst_of(infos: Sequence[Info]) -> Info:
    """Return a failure if any of the updates failed."""
    return Info(failed=jnp.any(jnp.array([info.failed for info in infos])))


def as_leaf(numbers: Any) -> Any:
    """Return numbers as an array leaf, which keeps float64 until it meets a computation."""
    if isinstance(numbers, list | tuple) and is_traced(numbers):
        return jnp.asarray(numbers, float)
    return numbers if isinstance(numbers, jax.Array) else np.asarray(numbers, float)


def is_traced(tree: Any) -> bool:
    """Return whether a transformation such as `jit` or `grad` hides any of a pytree's numbers."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def with_fresh_views(tree: Tree) -> Tree:
    """Return a pytree whose NumPy arrays are new objects, on the same memory.

    While a trace that closes over a NumPy array lives, JAX reuses its conversion of that object,
    even in the other precision. So JAX must only see views of an array that may meet both.
    """
    return jax.tree.map(lambda leaf: leaf.view() if isinstance(leaf, np.ndarray) else leaf, tree)


def strongly_typed(state: Tree) -> Tree:
    """Return a state whose Python numbers are arrays, with types that no later round can change."""
    return jax.tree.map(
        lambda leaf: leaf if is_key(leaf) else jnp.asarray(leaf, jnp.result_type(leaf)), state
    )


def is_key(leaf: Any) -> bool:
    """Return whether a leaf is a typed PRNG key, which NumPy cannot hold."""
    dtype = getattr(leaf, "dtype", None)
    return dtype is not None and jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key)


def plain_array(leaf: Any) -> Any:
    """Return a PRNG key as its integers, and any other leaf as it is."""
    return jax.random.key_data(leaf) if is_key(leaf) else leaf


def types_of(tree: Any) -> Any:
    """Return a pytree with each leaf's dtype and shape, as text such as "float32[3]"."""
    return jax.tree.map(lambda leaf: jax.typeof(leaf).str_short(), strongly_typed(tree))
