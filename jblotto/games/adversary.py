"""What an opponent in a Blotto game is, and what it sees of a round."""

from abc import abstractmethod
from collections.abc import Iterator

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray, PyTree, Real

from jblotto.games.rules import Rules, share_lost
from jblotto.native.lanes import over_lanes
from jblotto.tracing.pytrees import Info


class Battle(eqx.Module):
    """One round, as an opponent sees it afterwards.

    Attributes:
        rivals: The (players, battlefields) troops that everyone else sent, the learner's first.
        values: The (battlefields,) values in that round.

    >>> Battle(rivals=jnp.array([[2, 0, 1]]), values=jnp.full(3, 1 / 3)).rivals[0].tolist()
    [2, 0, 1]
    """

    rivals: Real[Array, "players battlefields"]
    values: Float[Array, " battlefields"]
    rules: Rules = eqx.field(default_factory=lambda: Rules(1))
    is_learners: bool = eqx.field(static=True, default=False)  # If so, no rival is the learner.

    def __iter__(self) -> Iterator[Real[Array, "..."]]:
        return iter((self.rivals, self.values))


class Adversary(eqx.Module):
    """An opponent in a Blotto game, for one trial and with pure methods.

    Only `act` must be written. A subclass declares its own fields, which are its arguments.

    >>> import jax, jblotto as jb
    >>> class AllIn(Adversary):
    ...     troops: Array
    ...     def act(self, state, key):
    ...         return jax.random.permutation(key, jnp.array([self.troops, 0, 0])), None
    >>> jb.check_adversary(AllIn(jnp.array(4)), jb.blotto_graph(troops=2, battlefields=3))
    """

    def init(self) -> PyTree:
        """Return the state before the first round."""
        return None

    @abstractmethod
    def act(self, state: PyTree, key: PRNGKeyArray) -> tuple[Real[Array, " battlefields"], PyTree]:
        """Return the (battlefields,) troops to send, and a memo for `update`."""

    def update(self, state: PyTree, memo: PyTree, battle: Battle) -> tuple[PyTree, Info]:
        """Return the next state, and how the update went."""
        return state, Info()

    def values(
        self, state: PyTree, usual: Float[Array, " battlefields"]
    ) -> Float[Array, " battlefields"]:
        """Return this round's values of the battlefields. Few opponents change them."""
        return usual


def loss_table(levels: ArrayLike, battle: Battle) -> Array:
    """Return the loss on each battlefield (row) of sending each number of troops (column)."""
    levels, rules, (rivals, values) = jnp.asarray(levels), battle.rules, battle
    if rules.contest == "auction" and not rules.has_head_start:
        return _usual_table(levels, rivals, values)
    shares = rules.share_lost(
        levels, rivals[..., None], np.s_[:, None], values.dtype, is_learners=battle.is_learners
    )
    return jnp.asarray(values[:, None] * shares)


@over_lanes
def _usual_table(levels: Array, rivals: Array, values: Array) -> Array:
    most = rivals.max(0)
    tied = (rivals == most).sum(0).astype(values.dtype)
    return values[:, None] * share_lost(levels, most[:, None], tied[:, None])
