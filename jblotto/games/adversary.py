"""What an opponent in a Blotto game is, and the rule that decides each battlefield."""

from abc import abstractmethod
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jblotto.pytrees import Info


class Battle(NamedTuple):
    """One round, as an opponent sees it afterwards."""

    rivals: Array  # (players, battlefields): everyone else's troops, the learner's first.
    values: Array  # (battlefields,)


class Adversary(eqx.Module):
    """An opponent for one trial, with pure methods. Only `act` must be written."""

    def init(self) -> Any:
        """Return the state before the first round."""
        return None

    @abstractmethod
    def act(self, state: Any, key: Array) -> tuple[Array, Any]:
        """Return the (battlefields,) troops to send, and a memo for `update`."""

    def update(self, state: Any, memo: Any, battle: Battle) -> tuple[Any, Info]:
        """Return the next state, and how the update went."""
        return state, Info()

    def values(self, state: Any, usual: Array) -> Array:
        """Return this round's values of the battlefields. Few opponents change them."""
        return usual


def loss_table(levels: ArrayLike, battle: Battle) -> Array:
    """Return the loss on each battlefield (row) of sending each number of troops (column).

    A player who is outnumbered loses the value, and one who ties for the most with α others
    loses α/(α + 1) of it.
    """
    most = battle.rivals.max(0)
    tied = (battle.rivals == most).sum(0).astype(battle.values.dtype)
    drawn = jnp.where(most[:, None] == levels, (battle.values * tied / (tied + 1))[:, None], 0)
    return jnp.where(most[:, None] > levels, battle.values[:, None], drawn)
