"""An opponent who changes its rule at set rounds."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, Real

from jblotto.errors import InputError
from jblotto.games.adversary import Adversary, Battle
from jblotto.tracing.pytrees import Info, worst_of

State = tuple[Int[Array, ""], tuple[Any, ...]]


class Switching(Adversary):
    """An opponent who moves from one rule to the next at set rounds.

    Every rule watches every round, so one that reacts is ready when its turn comes.

    Args:
        rules: The opponents to follow in turn. The first comes again after the last.
        at: The rising numbers of the rounds after which the rule changes.

    >>> import jax, jblotto as jb
    >>> switching = Switching([jb.games.Fixed([2, 0]), jb.games.Fixed([0, 2])], at=[500])
    >>> switching.act(switching.init(), jax.random.key(0))[0].tolist()
    [2, 0]
    """

    rules: Sequence[Adversary] = eqx.field(converter=tuple)
    at: Int[Any, " switches"] = eqx.field(
        converter=lambda rounds: np.asarray(rounds, np.int32), kw_only=True
    )

    def __check_init__(self) -> None:
        if not self.rules or (np.diff(np.ravel(self.at), prepend=0) < 0).any():
            raise InputError(f"Switching needs rules, and rising rounds from 0 on, not {self.at}")

    def init(self) -> State:
        """Return the round count and each rule's state."""
        return jnp.zeros((), jnp.int32), tuple(rule.init() for rule in self.rules)

    def _current(self, played: Array, choices: list[Array]) -> Array:
        """Return the choice of the rule whose turn it is after so many rounds."""
        return jnp.stack(choices)[(played >= self.at).sum() % len(self.rules)]

    def act(
        self, state: State, key: PRNGKeyArray
    ) -> tuple[Real[Array, " battlefields"], list[Any]]:
        """Return the current rule's allocation."""
        played, states = state
        moves = [rule.act(own, key) for rule, own in zip(self.rules, states, strict=True)]
        allocations = [allocation for allocation, _ in moves]
        return self._current(played, allocations), [memo for _, memo in moves]

    def update(self, state: State, memo: list[Any], battle: Battle) -> tuple[State, Info]:
        """Show the round to every rule."""
        played, states = state
        updates = [
            rule.update(own, kept, battle)
            for rule, own, kept in zip(self.rules, states, memo, strict=True)
        ]
        after = played + 1, tuple(own for own, _ in updates)
        return after, worst_of([info for _, info in updates])

    def values(
        self, state: State, usual: Float[Array, " battlefields"]
    ) -> Float[Array, " battlefields"]:
        """Return the current rule's values."""
        played, states = state
        choices = [rule.values(own, usual) for rule, own in zip(self.rules, states, strict=True)]
        return self._current(played, choices)
