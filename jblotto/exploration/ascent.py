"""The dense form of gradient ascent: its stages, and the loop that runs them within a budget."""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jax.typing import ArrayLike

from jblotto.exploration import descent
from jblotto.exploration.descent import Descent
from jblotto.exploration.search import Search, value_of
from jblotto.graphs.base import Graph
from jblotto.paths.spectrum import smoothed_eigenvalue
from jblotto.progress import Report

_STEPS_A_CHECK = 10
_FLAT = 2e-6  # A stage ends when a check finds less gain than this in the logarithm.
_LEAST_STAGE = 20  # Evaluations. A tight budget goes to the first stages, and is not spread thin.


class Ascent(eqx.Module):
    """One stage of the climb, for a group of positions, which are log-weights."""

    graph: Graph
    optimizer: optax.GradientTransformation
    objective: Callable[[Array], Array] | None
    sharpness: Array
    ends_when_flat: bool = True

    def cost(self, position: Array) -> Array:
        if self.objective is not None:
            return -self.objective(position)
        return -jnp.log(smoothed_eigenvalue(self.graph, position, self.sharpness))

    @eqx.filter_jit
    def start(self, positions: ArrayLike) -> Descent:
        return jax.vmap(lambda position: descent.start(self.optimizer, position))(positions)

    @eqx.filter_jit
    def step(self, group: Descent, allowed: ArrayLike | None) -> tuple[Descent, Array, Array]:
        """Take one step from each start. Also return the costs before it, and the evaluations.

        A limit on the evaluations is for a group of one.
        """

        def one(at: Descent) -> tuple[Descent, Array, Array]:
            cost, calls = (
                (self.cost, None) if allowed is None else descent.metered(self.cost, allowed)
            )
            value, gradient = descent.value_and_gradient(cost, at)
            at = descent.step(self.optimizer, at, cost, value, gradient)
            spent = (
                calls() if calls else optax.tree.get(at.state, "num_linesearch_steps", default=1)
            )
            return at, value, jnp.asarray(spent)

        if len(group.position) > 1:
            return jax.vmap(one)(group)
        # Under vmap, a line search's branches all run, so a single start goes without it.
        alone = one(jax.tree.map(lambda leaf: leaf[0], group))
        return jax.tree.map(lambda leaf: leaf[None], alone)


def climb(
    search: Search,
    positions: np.ndarray,
    stages: list[Ascent],
    steps: int,
    exact: Callable[[Any], Any],
    budget: int | None,
    report: Report,
) -> bool:
    """Take a group of starts through the stages, and return whether all stopped improving."""
    branches, flat = [search.branch(start) for start in positions], np.zeros(len(positions), bool)

    def check(spent: np.ndarray) -> None:
        values = [value_of(exact, weights) for weights in positions]
        for branch, value, weights, own in zip(branches, values, positions, spent, strict=True):
            branch.offer(value, weights, int(own) + 1)
        best = np.where(np.isfinite(values), values, -np.inf).argmax()
        search.offer(values[best], positions[best], int(spent.sum()) + len(values))

    def left() -> float:
        """Return what the steps may yet spend. One evaluation is kept back for the last check."""
        return budget - branches[0].evaluations - int(spent[0]) - 1 if budget else math.inf

    spent = np.zeros(len(positions), int)  # The evaluations since the last check.
    check(spent)
    search.require_finite_start()
    after = np.zeros(())
    for stage, ascent in enumerate(stages):
        if left() < 1 or not np.isfinite(after).any():
            flat[:] = False
            break
        # A stage leaves an equal share for each later one, and what it does not need passes on.
        kept_back = (
            max(left() - max(left() / (len(stages) - stage), _LEAST_STAGE), 0) if budget else 0
        )
        group = ascent.start(positions)
        before = np.array(np.inf)  # The costs at the last check.
        for step in range(1, steps + 1):
            group, costs, evaluations = ascent.step(group, np.asarray(left()) if budget else None)
            positions = np.asarray(group.position)
            spent += np.asarray(evaluations)
            report((stage + step / steps) / len(stages))
            is_whole = step % _STEPS_A_CHECK == 0 or step == steps
            if not is_whole and left() > kept_back:
                continue
            check(spent)
            after = np.asarray(costs)
            least_gain = _FLAT * (1 if ascent.objective is None else abs(after))
            with np.errstate(invalid="ignore"):  # Both costs are infinite if a start has failed.
                gains = abs(before - after) > least_gain
            is_judged = is_whole and step > _STEPS_A_CHECK and np.isfinite(after).any()
            flat, spent[:], before = is_judged & ~gains, 0, after
            is_over = left() <= kept_back or not np.isfinite(after).any()
            if is_over or (flat.all() and ascent.ends_when_flat):
                break
    for branch, converged in zip(branches, flat & np.isfinite(after), strict=True):
        branch.result(converged=bool(converged))
    return bool(flat.all())
