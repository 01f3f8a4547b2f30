"""Opponents who pay no heed to the learner."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jblotto.games.adversary import Adversary, Battle
from jblotto.pytrees import Info, as_leaf

_MOST_SINGLE_DRAWS = 256


def _as_troops(troops: Any) -> Any:
    """Keep whole numbers as integers, so that ties are exact in any precision."""
    if isinstance(troops, jax.Array):
        return troops
    array = np.asarray(troops)
    return (
        array.astype(np.int32)
        if ((array % 1 == 0) & (abs(array) < 2**31)).all()
        else array.astype(float)
    )


class Fixed(Adversary):
    """Send the same allocation every round."""

    allocation: Any = eqx.field(converter=_as_troops)

    def act(self, state: None, key: Array) -> tuple[Array, None]:
        """Return the allocation."""
        return jnp.asarray(self.allocation), None


class ExtremeStrong(Fixed):
    """The paper's hard case: the learner wins only by sending all her `troops` to one prize.

    The prize, numbered from 1, is worth 1 - ε and gets troops - 1. The other battlefields share
    ε and get troops + 1. By default the prize is last, and the others are worth 0.01 each, with
    ε at most 1/2.
    """

    own_values: Array

    def __init__(
        self,
        *,
        troops: int,
        battlefields: int,
        prize: int | None = None,
        epsilon: float | None = None,
    ) -> None:
        is_prize = np.arange(1, battlefields + 1) == (prize or battlefields)
        rest = min(0.01 * (battlefields - 1), 0.5) if epsilon is None else epsilon
        self.allocation = _as_troops(np.where(is_prize, troops - 1, troops + 1))
        self.own_values = as_leaf(np.where(is_prize, 1 - rest, rest / (battlefields - 1)))

    def values(self, state: None, usual: Array) -> Array:
        """Return the values that this opponent sets."""
        return jnp.asarray(self.own_values)


class Scatter(Adversary):
    """Send each troop to a battlefield drawn in proportion to `weights`.

    Equal weights give the `uniform` opponent, and the values give `battlefield-wise`.
    """

    weights: Any = eqx.field(converter=as_leaf)
    troops: int = eqx.field(static=True, kw_only=True)

    def act(self, state: None, key: Array) -> tuple[Array, None]:
        """Draw a multinomial allocation."""
        chances = self.weights / self.weights.sum()
        if self.troops > _MOST_SINGLE_DRAWS:
            return jax.random.multinomial(key, self.troops, chances).astype(jnp.int32), None
        # Float32 draws are the same in either precision, so runs in both meet the same opponent.
        draws = jax.random.uniform(key, (self.troops,), jnp.float32)
        up_to = (draws[:, None] < jnp.cumsum(chances)[:-1]).sum(0, dtype=jnp.int32)
        return jnp.diff(up_to, prepend=jnp.int32(0), append=jnp.int32(self.troops)), None


class RandomShare(Adversary):
    """Visit the battlefields in random order, and give each a uniform share of what is left.

    The last gets the rest. The authors' published "uniform" runs used this rule.
    """

    troops: Any = eqx.field(converter=_as_troops, kw_only=True)
    battlefields: int = eqx.field(static=True, kw_only=True)

    def act(self, state: None, key: Array) -> tuple[Array, None]:
        """Draw an allocation."""

        def give(left: Array, draw: Array) -> tuple[Array, Array]:
            share = jnp.minimum(jnp.floor(draw * (left + 1)).astype(left.dtype), left)
            return left - share, share

        shares_key, order_key = jax.random.split(key)
        draws = (
            jax.random.bits(shares_key, (self.battlefields - 1,), jnp.uint32).astype(float)
            / 2.0**32
        )
        rest, shares = lax.scan(give, jnp.asarray(self.troops), draws)
        return jax.random.permutation(order_key, jnp.append(shares, rest)), None


class Replay(Adversary):
    """Play rows of past allocations: drawn at random, or in order and then over again."""

    rows: Any = eqx.field(converter=_as_troops)
    in_order: bool = eqx.field(static=True, default=False, kw_only=True)

    def init(self) -> Array:
        """Start at the first row."""
        return jnp.zeros((), jnp.int32)

    def act(self, state: Array, key: Array) -> tuple[Array, None]:
        """Return the next row, or a random one."""
        row = state if self.in_order else jax.random.randint(key, (), 0, len(self.rows), jnp.int32)
        return jnp.asarray(self.rows)[row], None

    def update(self, state: Array, memo: None, battle: Battle) -> tuple[Array, Info]:
        """Move to the next row."""
        return (state + 1) % len(self.rows), Info()
