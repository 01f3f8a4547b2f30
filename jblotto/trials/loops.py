"""The loop over rounds, in the form that suits a platform.

Where a loop's length is traced, a GPU's host waits at every step to learn if there is another. So
there the rounds go in *strides*, which are inner loops of a fixed length.
"""

from collections.abc import Callable
from typing import TypeVar

import jax.numpy as jnp
from jax import Array

from jblotto.tracing import meshes

State = TypeVar("State")

_GPU_STRIDE = 16


def stride_on(platform: str) -> int:
    """Return the rounds of a stride on one of JAX's platforms. A CPU waits for nothing."""
    return _GPU_STRIDE if platform == "gpu" else 1


def over_rounds(
    first: Array, last: Array, play: Callable[[Array, State], State], state: State, stride: int
) -> State:
    """Apply `play(number, state)` for each number from `first` up to `last`.

    Strides begin at multiples of their length, and the rounds on either side are played singly.
    The two loops are compiled apart, and so might round apart. Which of them plays a round does
    not change if the range is cut at such a multiple.
    """
    if stride == 1:
        return meshes.fori_loop(first, last, play, state)

    def one_stride(count: Array, state: State) -> State:
        numbers = count * stride + jnp.arange(stride, dtype=count.dtype)
        return meshes.scan(lambda state, number: (play(number, state), None), state, numbers)[0]

    def singly_then_in_strides(now: tuple[Array, State]) -> tuple[Array, State]:
        done, state = now
        begin, end = (done + stride - 1) // stride, last // stride  # In strides.
        state = meshes.fori_loop(done, jnp.where(begin < end, begin * stride, last), play, state)
        state = meshes.fori_loop(begin, end, one_stride, state)
        return jnp.where(begin < end, end * stride, last), state

    return meshes.while_loop(lambda now: now[0] < last, singly_then_in_strides, (first, state))[1]
