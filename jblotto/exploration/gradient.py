"""Gradient ascent on the smoothed smallest eigenvalue, or on an objective of the user's."""

from collections.abc import Callable
from functools import cache
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from jblotto.errors import InputError
from jblotto.exploration.g_optimal import g_optimal
from jblotto.exploration.record import Design
from jblotto.exploration.search import Search
from jblotto.graphs.base import Graph
from jblotto.paths.spectrum import smallest_eigenvalue, smoothed_eigenvalue
from jblotto.settings.designs import GOptimalOptions, GradientOptions

_STEPS_A_CHECK = 10
_FLAT = 2e-6  # A stage ends when a check finds less gain than this in the logarithm.


@cache
def _lbfgs() -> optax.GradientTransformation:
    return optax.lbfgs(memory_size=40)


class _Ascent(eqx.Module):
    """One stage of the climb, for a batch of positions, which are log-weights."""

    graph: Graph
    optimizer: optax.GradientTransformation
    objective: Callable[[Array], Array] | None
    sharpness: Array

    def cost(self, position: Array) -> Array:
        if self.objective is not None:
            return -self.objective(position)
        return -jnp.log(smoothed_eigenvalue(self.graph, position, self.sharpness))

    @eqx.filter_jit
    def start(self, positions: Array) -> Any:
        return _strongly_typed(jax.vmap(self.optimizer.init)(positions))

    @eqx.filter_jit
    def step(self, positions: Array, states: Any) -> tuple[Array, Any, Array, Array]:
        """Take one step from each start. Also return the costs before it, and the evaluations."""

        def one(position: Array, state: Any) -> tuple[Array, Any, Array, Array]:
            searches_lines = optax.tree.get(state, "grad") is not None
            if searches_lines:
                value, grad = optax.value_and_grad_from_state(self.cost)(position, state=state)
            else:
                value, grad = jax.value_and_grad(self.cost)(position)
            update, state = optax.with_extra_args_support(self.optimizer).update(
                grad, state, position, value=value, grad=grad, value_fn=self.cost
            )
            spent = optax.tree.get(state, "num_linesearch_steps", default=1)
            return position + update, _strongly_typed(state), value, jnp.asarray(spent)

        if len(positions) > 1:
            return jax.vmap(one)(positions, states)
        # Under vmap, a line search's branches all run, so a single start goes without it.
        alone = one(*jax.tree.map(lambda leaf: leaf[0], (positions, states)))
        return jax.tree.map(lambda leaf: leaf[None], alone)


def _strongly_typed(state: Any) -> Any:
    """Drop the weak types of a fresh optimiser state, which would cost a second compilation."""
    return jax.tree.map(lambda leaf: jax.lax.convert_element_type(leaf, leaf.dtype), state)


def _starts(search: Search, options: GradientOptions) -> np.ndarray:
    graph = search.graph
    start = options.start
    if start is None:
        start = g_optimal(Search(graph, "g-optimal", 0, lambda _: None), GOptimalOptions())
    start = start.log_weights if isinstance(start, Design) else start
    if start is None:
        raise InputError("start must have edge weights, and this design is a list of paths")
    given = np.array(
        [Design.from_log_weights(graph, row).log_weights for row in np.atleast_2d(start)]
    )
    noise = np.random.default_rng(search.seed).normal(
        0, 0.5, (max(options.starts - len(given), 0), graph.num_edges)
    )
    return np.concatenate([given, given[0] + noise])


def gradient(search: Search, options: GradientOptions) -> Design:
    """Climb at each sharpness in turn, and keep the weights with the best exact value."""
    graph, objective = search.graph, options.objective
    if options.optimizer is not None and not hasattr(options.optimizer, "update"):
        raise InputError("optimizer must be an optax optimiser, such as optax.adam(0.05)")
    search.objective = "custom" if objective else "smallest_eigenvalue"
    exact = jax.jit(objective) if objective else lambda weights: smallest_eigenvalue(graph, weights)

    def offer(candidates: np.ndarray, evaluations: int) -> None:
        values = np.nan_to_num(
            [float(exact(weights)) for weights in candidates], nan=-np.inf, neginf=-np.inf
        )
        search.offer(float(values.max()), candidates[values.argmax()], evaluations + len(values))

    starts = _starts(search, options)
    offer(starts, 0)
    if not search.history:
        raise InputError("the objective is not finite at the start; choose another start")
    positions, optimizer = jnp.asarray(starts), options.optimizer or _lbfgs()
    stages = options.sharpness[:1] if objective else options.sharpness
    steps = options.steps or int(np.clip(4e10 / graph.rank**3, 30, 500))
    for stage, sharpness in enumerate(stages):
        ascent = _Ascent(graph, optimizer, objective, jnp.asarray(sharpness, float))
        states, spent, before, flat = ascent.start(positions), 0, np.array(np.inf), False
        for step in range(1, steps + 1):
            positions, states, costs, evaluations = ascent.step(positions, states)
            spent += int(np.sum(evaluations))
            search.report((stage + step / steps) / len(stages))
            if step % _STEPS_A_CHECK and step < steps:
                continue
            offer(np.asarray(positions), spent)
            after = np.asarray(costs)
            if not np.isfinite(after).any():
                return search.result(converged=False)
            flat = (
                not (abs(before - after) > _FLAT * (abs(after) if objective else 1)).any()
                and step > _STEPS_A_CHECK
            )
            spent, before = 0, after
            if flat:
                break
    return search.result(converged=flat)
