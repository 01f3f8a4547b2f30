"""Conjugate gradients, for a linear system in each lane."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, eval_shape

from jblotto.native.calls import MAX_SOLVER_STEPS
from jblotto.tracing import meshes
from jblotto.tracing.pytrees import Info


class _Iterate(NamedTuple):
    solution: Array
    companion: Array  # The other function that `times` returns, at the solution.
    residual: Array
    direction: Array
    size: Array  # The residual's squared norm under the preconditioner.
    momentum: Array  # How much of this direction the next one keeps.
    steps: Array


def conjugate_gradients(
    times: Callable[[Array], tuple[Array, Array]],
    precondition: Callable[[Array], Array],
    inner: Callable[[Array, Array], Array],
    target: Array,
    goal: Array,
) -> tuple[Array, Array, Info]:
    """Solve A x = target, until the residual's squared norm is at most `goal`.

    `times(x)` returns A x, and any other linear function of x that it finds on the way. That
    function's value at the solution is returned after the solution, which saves computing it.
    A is symmetric under the product `inner`. Where the solve fails, the `Info` says so.
    """

    def unfinished(at: _Iterate) -> Array:
        return (at.size > goal) & (at.steps < MAX_SOLVER_STEPS)

    def step(at: _Iterate) -> _Iterate:
        # A finished lane stands still, so that no trial depends on its neighbours.
        moving = unfinished(at)
        direction = precondition(at.residual) + at.momentum * at.direction
        image, companion = times(direction)
        length = jnp.where(moving, at.size / inner(direction, image), 0)
        residual = at.residual - length * image
        size = jnp.where(moving, inner(residual, precondition(residual)), at.size)
        return _Iterate(
            solution=at.solution + length * direction,
            companion=at.companion + length * companion,
            residual=residual,
            direction=direction,
            size=size,
            momentum=jnp.where(moving, size / at.size, 0),
            steps=at.steps + moving,
        )

    size = inner(target, precondition(target))
    start = _Iterate(
        solution=jnp.zeros_like(target),
        companion=jnp.zeros_like(eval_shape(times, target)[1]),
        residual=target,
        direction=jnp.zeros_like(target),
        size=size,
        momentum=jnp.zeros_like(size),
        steps=jnp.zeros_like(size, jnp.int32),
    )
    end = meshes.while_loop(lambda at: unfinished(at).any(), step, start)
    solved = (end.size <= goal) & jnp.isfinite(goal)
    return end.solution, end.companion, Info(~solved, end.steps)
