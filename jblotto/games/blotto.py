"""The Colonel Blotto game against any number of opponents."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jblotto.errors import InputError
from jblotto.games.adversary import Adversary, Battle, loss_table
from jblotto.games.base import Game
from jblotto.graphs.blotto import BlottoGraph
from jblotto.pytrees import Info, as_leaf, worst_of

Memo = tuple[Battle, tuple[Any, ...]]


class Blotto(Game):
    """Battlefields with values, equal by default, which are scaled to sum to 1."""

    graph: BlottoGraph
    adversaries: tuple[Adversary, ...]
    values: Array

    def __init__(
        self, graph: BlottoGraph, adversaries: Adversary | Sequence[Adversary], values: Any = None
    ) -> None:
        given = as_leaf(np.ones(graph.battlefields) if values is None else values)
        if given.shape != (graph.battlefields,) or not (
            isinstance(given, jax.core.Tracer) or (given > 0).all()
        ):
            raise InputError(f"values must be {graph.battlefields} positive numbers, not {values}")
        self.graph, self.values = graph, given / given.sum()
        self.adversaries = (
            (adversaries,) if isinstance(adversaries, Adversary) else tuple(adversaries)
        )

    def init(self) -> Any:
        """Return each opponent's state."""
        return tuple(adversary.init() for adversary in self.adversaries)

    def act(self, state: Any, key: Array) -> tuple[Array, Memo]:
        """Let every opponent move, and return what each number of troops would lose."""
        values, allocations, memos = jnp.asarray(self.values), [], []
        for number, (adversary, own) in enumerate(zip(self.adversaries, state, strict=True)):
            allocation, memo = adversary.act(
                own, jax.random.fold_in(key, number) if number else key
            )
            if jnp.shape(allocation) != values.shape:
                raise InputError(
                    f"{type(adversary).__name__} sends troops in the shape "
                    f"{jnp.shape(allocation)}, "
                    f"but there are {len(values)} battlefields"
                )
            values = adversary.values(own, values)
            allocations.append(allocation)
            memos.append(memo)
        battle = Battle(jnp.stack(allocations), values)
        return loss_table(self.graph.levels, battle), (battle, tuple(memos))

    def update(self, state: Any, memo: Memo, play: Array) -> tuple[Any, Info]:
        """Show each opponent what all the others sent."""
        (sent, values), memos = memo
        states, infos = [], [Info(failed=~(sent >= 0).all())]
        for number, adversary in enumerate(self.adversaries):
            rivals = jnp.concatenate([play[None], sent[:number], sent[number + 1 :]])
            own, info = adversary.update(state[number], memos[number], Battle(rivals, values))
            states.append(own)
            infos.append(info)
        return tuple(states), worst_of(infos)
