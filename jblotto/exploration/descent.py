"""One way to step any optax optimiser, whatever it needs besides a gradient."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array
from jax.typing import ArrayLike

from jblotto.errors import InputError
from jblotto.tracing import meshes
from jblotto.tracing.pytrees import strongly_typed

Cost = Callable[[Any], Array]


class Descent(NamedTuple):
    """Where an optimiser stands."""

    parameters: Any  # As the optimiser holds them. Lookahead holds a fast and a slow copy.
    state: Any

    @property
    def position(self) -> Any:
        """The parameters at which the next gradient is taken."""
        is_paired = isinstance(self.parameters, optax.LookaheadParams)
        return self.parameters.fast if is_paired else self.parameters


def require_optimizer(optimizer: Any, position: Any) -> None:
    """Refuse an optimiser that could not step from a position, before any work is spent."""
    if optimizer is None:
        return
    if not hasattr(optimizer, "update"):
        raise InputError("optimizer must be an optax optimiser, such as optax.adam(0.05)")

    def one_step(position: Any) -> Descent:
        at = start(optimizer, position)
        return step(optimizer, at, optax.tree.sum, optax.tree.sum(position), position)

    try:
        jax.eval_shape(one_step, position)
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"optimizer cannot step from a value, a gradient and a function alone ({error}); "
            "choose another, such as optax.adam(0.05)"
        ) from error


def _looks_ahead(optimizer: Any, paired: optax.LookaheadParams) -> bool:
    try:
        state = jax.eval_shape(optimizer.init, paired)
    except (TypeError, ValueError, LookupError, AttributeError):  # It takes plain parameters only.
        return False
    nodes = jax.tree.leaves(state, is_leaf=lambda node: isinstance(node, optax.LookaheadState))
    return any(isinstance(node, optax.LookaheadState) for node in nodes)


def start(optimizer: Any, position: Any) -> Descent:
    """Return an optimiser's first state."""
    paired = optax.LookaheadParams.init_synced(position)
    parameters = paired if _looks_ahead(optimizer, paired) else position
    # The weak types of a fresh state would cost a second compilation.
    return strongly_typed(Descent(parameters, optimizer.init(parameters)))


def metered(cost: Cost, allowed: ArrayLike) -> tuple[Cost, Callable[[], Array]]:
    """Return a cost that runs at most `allowed` times, and a reader of how often it has run.

    Any further call gets infinity, which a line search rejects. So the limit holds for every
    optimiser, with no knowledge of how it uses the cost.
    """
    calls = jax.new_ref(jnp.zeros((), int))

    def limited(position: Any) -> Array:
        calls[...] += 1
        value: Array = meshes.cond(
            calls[...] <= allowed,
            lambda: jnp.asarray(cost(position), float),
            lambda: jnp.asarray(jnp.inf, float),
        )
        return value

    return limited, lambda: jnp.minimum(calls[...], allowed)


def value_and_gradient(cost: Cost, at: Descent) -> tuple[Array, Any]:
    """Return both at the position. A line search has found them already."""
    if optax.tree.get(at.state, "grad") is None:
        return jax.value_and_grad(cost)(at.position)
    return optax.value_and_grad_from_state(cost)(at.position, state=at.state)


def step(optimizer: Any, at: Descent, cost: Cost, value: Array, gradient: Any) -> Descent:
    """Take one step down the cost, whose value and gradient at the position are given."""
    update = partial(
        optax.with_extra_args_support(optimizer).update, gradient, at.state, at.parameters
    )
    try:
        updates, state = update(value=value, grad=gradient, value_fn=cost)
    except (TypeError, ValueError):
        # An estimate of the curvature wants the cost under this name, which a line search refuses.
        updates, state = update(obj_fn=cost)
    return strongly_typed(Descent(optax.apply_updates(at.parameters, updates), state))
