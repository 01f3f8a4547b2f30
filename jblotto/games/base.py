"""What a game is: a source of one table of losses a round."""

from abc import abstractmethod
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jblotto.graphs.base import Graph
from jblotto.pytrees import Info


class Game(eqx.Module):
    """One trial's environment, with pure methods. It sets the losses before it sees the play."""

    graph: Graph

    @abstractmethod
    def init(self) -> Any:
        """Return the state before the first round."""

    @abstractmethod
    def act(self, state: Any, key: Array) -> tuple[Array, Any]:
        """Return this round's table, under which every play loses between 0 and 1, and a memo."""

    @abstractmethod
    def update(self, state: Any, memo: Any, play: Array) -> tuple[Any, Info]:
        """Return the next state, having seen the learner's play."""

    def loss(self, table: Array, play: Array) -> Array:
        """Return what a play loses."""
        return jnp.where(self.graph.features(play), table, 0).sum()

    def summary(self, state: Any) -> dict[str, Array]:
        """Return any figures of the game's own at the end of a trial."""
        return {}
