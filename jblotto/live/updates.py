"""Live learning for the learners whose own updates are replayed over the history."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jblotto.api.designs import DesignStore, finished
from jblotto.api.inputs import graph_of
from jblotto.api.learners import plan_learner
from jblotto.errors import SolverError
from jblotto.learners.base import Feedback, Learner
from jblotto.live.state import State
from jblotto.paths.draws import key_from, usual_generator


@eqx.filter_jit
def _act(learner: Learner, state: Any, keys: Array) -> Array:
    return jax.vmap(lambda key: learner.act(state, key)[0])(keys)


@eqx.filter_jit
def _update(learner: Learner, state: Any, feedback: Feedback) -> Any:
    # No learner's memo depends on its key.
    return learner.update(state, learner.act(state, jax.random.key(0))[1], feedback)


class UpdatePolicy:
    """A learner whose estimates rest on the distribution that each play was drawn from.

    Correcting a round adjusts the weights by the difference between its old and new updates. The
    later rounds keep their updates, since their plays were drawn from the uncorrected weights.
    """

    def __init__(self, state: State) -> None:
        run, purse = state.settings.run, state.settings.purse
        planned = plan_learner(
            run.learner, graph_of(run.settings.budget), run.settings, design_files={}
        )
        self.learner = finished(planned, DesignStore()).learner
        # If the budget is money, the learner counts each lot as one troop.
        self._units_a_troop = purse.in_units(purse.lot) if purse.is_money else 1
        self._rounds, self._state = 0, None
        self._deferred: dict[int, list[Any]] = {}  # The corrections to apply after each round.

    def absorb(self, state: State, *, afresh: bool = False) -> None:
        """Learn the rounds not yet learnt, or all of them again. A failure changes nothing."""
        with jax.enable_x64():
            deferred: dict[int, list[Any]] = {}
            if afresh or self._state is None:
                done, learnt = 0, self.learner.init()
            else:
                done, learnt = self._rounds, self._state
                deferred = {after: list(changes) for after, changes in self._deferred.items()}
            for number, entry in enumerate(state.history[done:], start=done + 1):
                corrections = entry.get("corrections", [])
                outcomes = [*(correction["was"] for correction in corrections), entry["outcome"]]
                results = [
                    self._step(state, learnt, entry["allocation"], outcome) for outcome in outcomes
                ]
                for correction, old, new in zip(corrections, results, results[1:], strict=False):
                    change = jax.tree.map(jnp.subtract, new, old)
                    deferred.setdefault(correction["after"], []).append(change)
                learnt = _with_changes(results[0], deferred.pop(number, []))
        self._rounds, self._state, self._deferred = len(state.history), learnt, deferred

    def _step(self, state: State, learnt: Any, allocation: list[Any], outcome: float) -> Any:
        low, high = state.settings.range or (0, 1)
        loss = (high - outcome if state.kind == "reward" else outcome - low) / (high - low)
        troops = [state.settings.purse.in_units(each) // self._units_a_troop for each in allocation]
        feedback = Feedback(jnp.array(troops, jnp.int32), jnp.array(loss, float))
        after, info = _update(self.learner, learnt, feedback)
        if info.failed:
            raise SolverError(
                "the learner's update failed: its solver did not converge, or its "
                "numbers overflowed"
            )
        return after

    def _plays(self, state: State, learnt: Any, count: int) -> np.ndarray:
        with usual_generator():
            key = jax.random.fold_in(key_from(state.settings.seed), len(state.history))
            return np.asarray(_act(self.learner, learnt, jax.random.split(key, count)), np.int64)

    def proposal(self, state: State) -> np.ndarray:
        """Draw this round's play, in the purse's units."""
        self.absorb(state)
        with jax.enable_x64():
            return self._plays(state, self._state, 1)[0] * self._units_a_troop

    def splits(self, state: State, draws: int) -> np.ndarray:
        """Return the likeliest play and then some draws of a play, in the purse's units."""
        self.absorb(state)
        with jax.enable_x64():
            deferred = [change for changes in self._deferred.values() for change in changes]
            learnt = _with_changes(self._state, deferred)
            recommended = eqx.filter_jit(type(self.learner).recommend)(self.learner, learnt)
            return np.vstack([recommended, self._plays(state, learnt, draws)]) * self._units_a_troop


def _with_changes(state: Any, changes: list[Any]) -> Any:
    return jax.tree.map(lambda leaf, *terms: sum(terms, leaf), state, *changes)
