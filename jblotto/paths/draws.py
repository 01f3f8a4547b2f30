"""JAX's random numbers, bit for bit, in a form that is quick inside a loop.

On a CPU, `jax.random` runs the Threefry cipher as a loop of some eighty tiny kernels, which cost a
small game more than its learner does. Written out in full, the cipher fuses into one kernel.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

from jblotto.native.lanes import over_lanes
from jblotto.tracing.pytrees import is_key

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)


@contextmanager
def usual_generator() -> Iterator[None]:
    """Return a scope with JAX's default generator and settings, whatever the process has chosen.

    Under another generator, such as rbg, a trial's draws would depend on the rest of its block.
    """
    with jax.default_prng_impl("threefry2x32"), jax.threefry_partitionable(True):
        yield


def key_from(seed: ArrayLike) -> Array:
    """Return what `jax.random.key(seed)` is by default, for a seed below 2³²."""
    word = jnp.asarray(seed, jnp.uint32)
    return as_key(jnp.stack([jnp.zeros_like(word), word]))


def _is_usual(key: Array) -> bool:
    """Return whether a key is of JAX's default generator, under its default settings."""
    return (
        is_key(key)
        and key.shape == ()
        and jax.random.key_impl(key) == "threefry2x32"
        and getattr(jax.config, "jax_threefry_partitionable", True)
    )


@over_lanes
def _threefry(counter: Array, key: Array) -> tuple[Array, Array]:
    """Encipher (0, counter) by Threefry-2x32 with 20 rounds (Salmon et al., 2011)."""
    shape = jnp.broadcast_shapes(key.shape[1:], counter.shape)
    words = [jnp.broadcast_to(word, shape) for word in (key[0], key[1], key[0] ^ key[1] ^ _PARITY)]
    left, right = words[0], counter + words[1]
    for group in range(1, 6):
        for rotation in _ROTATIONS[(group - 1) % 2]:
            left = lax.add(left, right)
            high = lax.shift_left(right, np.uint32(rotation))
            low = lax.shift_right_logical(right, np.uint32(32 - rotation))
            right = lax.bitwise_xor(left, lax.bitwise_or(high, low))
        left = lax.add(left, words[group % 3])
        right = lax.add(lax.add(right, words[(group + 1) % 3]), np.uint32(group))
    return left, right


def fold_in(key: Array, number: ArrayLike) -> Array:
    """Return `jax.random.fold_in(key, number)`."""
    if not _is_usual(key):
        return jax.random.fold_in(key, number)
    words = _threefry(jnp.asarray(number, jnp.uint32), jax.random.key_data(key))
    return as_key(jnp.stack(words))


def uniform(key: Array, count: int, dtype: DTypeLike = float) -> Array:
    """Return `jax.random.uniform(key, (count,), dtype)`, for float32 or float64."""
    if not _is_usual(key):
        return jax.random.uniform(key, (count,), dtype)
    return _uniform_at(jax.random.key_data(key), jnp.arange(count, dtype=jnp.uint32), dtype)


def _uniform_at(words: Array, places: Array, dtype: DTypeLike) -> Array:
    left, right = _threefry(places, words)
    # The leading bits become the fraction of a number in [1, 2).
    if jax.dtypes.canonicalize_dtype(dtype) == jnp.float32:
        bits = (left ^ right) >> 9 | np.float32(1).view(np.uint32)
        number = lax.bitcast_convert_type(bits, jnp.float32)
    else:
        bits = (left.astype(jnp.uint64) << 32 | right) >> 12 | np.float64(1).view(np.uint64)
        number = lax.bitcast_convert_type(bits, jnp.float64)
    # This divides by 1. XLA would repeat the cipher wherever a draw is read, but it never repeats
    # a division.
    return (number - 1) / jnp.floor(number)


def draw_uniforms(key: Array, count: int) -> Array:
    """Draw numbers in (0, 1], the range that a walk takes."""
    return 1 - uniform(key, count)


def draws_at(words: Array, places: ArrayLike) -> Array:
    """Return one of the numbers of `draw_uniforms` for each key, whose two words come first."""
    return 1 - _uniform_at(words, jnp.asarray(places, jnp.uint32), float)


def keys_of_rounds(keys: Array, first: Array, length: int) -> Array:
    """Return `fold_in` of each trial's key with each round, as (2, rounds, trials) words."""
    numbers = (first + jnp.arange(length, dtype=first.dtype)).astype(jnp.uint32)
    words = _threefry(numbers[:, None], jax.random.key_data(keys).T[:, None])
    # Without the barrier, XLA would work out a round's key again for each draw.
    return lax.optimization_barrier(jnp.stack(words))


def as_key(words: Array) -> Array:
    """Return the key that two words stand for."""
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def choose_row(probabilities: Array, draw: Array, sums: Array | None = None) -> Array:
    """Return the index along the first axis that a draw in (0, 1] picks, by the running `sums`."""
    sums = jnp.cumsum(probabilities, axis=0) if sums is None else sums
    # An impossible row is never chosen, however the running sum was rounded.
    running = jnp.where(probabilities > 0, sums, -1)
    return jnp.argmax(running >= draw * running.max(0), axis=0)
