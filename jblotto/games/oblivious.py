"""Opponents who pay no heed to the learner."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, Real

from jblotto.errors import InputError
from jblotto.games.adversary import Adversary, Battle
from jblotto.native.lanes import over_lanes
from jblotto.paths.draws import choose_row, draw_uniforms, uniform
from jblotto.settings.limits import require_options
from jblotto.settings.opponents import OPPONENTS
from jblotto.tracing import meshes
from jblotto.tracing.pytrees import Info, as_leaf, is_traced

_MOST_SINGLE_DRAWS = 256  # With more troops, `Scatter` draws their counts and not each troop.


def _as_troops(troops: Any) -> Any:
    """Keep whole numbers as integers, so that ties are exact in any precision."""
    if isinstance(troops, jax.Array):
        return troops
    array = np.asarray(troops)
    fits_int32 = ((array % 1 == 0) & (abs(array) < 2**31)).all()
    return array.astype(np.int32 if fits_int32 else float)


def are_chances(weights: Any) -> bool:
    """Return whether weights are probabilities up to a factor, as far as can be told."""
    return is_traced(weights) or bool(np.min(weights) >= 0 and 0 < np.sum(weights) < np.inf)


def _sums_on_host(weights: Any, *, to_one: bool) -> np.ndarray:
    """Return the running sums of weights in float64 and in float32, or zeros if they are traced.

    A GPU would add in another order, and a last bit of such a sum can decide a draw.
    """
    weights = as_leaf(weights)
    if is_traced(weights) or not are_chances(weights):
        return np.zeros((2, weights.size))
    with np.errstate(all="ignore"):  # Weights that float32 cannot hold are fine in float64.
        rows = [np.asarray(weights, dtype) for dtype in (np.float64, np.float32)]
        sums = [np.cumsum(row / np.cumsum(row)[-1] if to_one else row) for row in rows]
    return np.nan_to_num(sums)


def _running_sums(chances: Array, on_host: Any) -> Array:
    """Return the host's sums, unless the chances have since been replaced, as an optimiser does."""
    here = jnp.cumsum(chances)
    if np.shape(on_host) != (2, len(here)):
        return here
    there = jnp.asarray(on_host[int(here.dtype == jnp.float32)], here.dtype)
    return jnp.where(abs(here - there) <= len(here) * jnp.finfo(here.dtype).eps * here, there, here)


class Fixed(Adversary):
    """An opponent who sends the same allocation in every round.

    Args:
        allocation: The (battlefields,) troops, which need not be whole numbers.

    >>> Fixed([2, 0, 1]).act(None, jax.random.key(0))[0].tolist()
    [2, 0, 1]
    """

    allocation: Real[Any, " battlefields"] = eqx.field(converter=_as_troops)

    def act(self, state: None, key: PRNGKeyArray) -> tuple[Real[Array, " battlefields"], None]:
        """Return the allocation."""
        return jnp.asarray(self.allocation), None


class ExtremeStrong(Fixed):
    """The paper's hard case, in which the learner wins only by sending all her troops to a prize.

    The prize is worth 1 - ε, and gets one troop fewer than the learner has. The other battlefields
    share ε, and each gets one troop more than she has. These values replace the game's.

    Args:
        troops: The learner's budget.
        battlefields: The number of battlefields.
        prize: The prize's number, from 1. By default it is the last.
        epsilon: ε. By default each other battlefield is worth 0.01, with ε at most 1/2.

    >>> ExtremeStrong(troops=3, battlefields=4, prize=2).allocation.tolist()
    [4, 2, 4, 4]
    """

    own_values: Float[Array, " battlefields"]

    def __init__(
        self,
        *,
        troops: int,
        battlefields: int,
        prize: int | None = None,
        epsilon: float | None = None,
    ) -> None:
        require_options(OPPONENTS["extreme-strong"], prize=prize, epsilon=epsilon, troops=troops)
        if prize is not None and prize > battlefields:
            raise InputError(
                f"the prize must be a battlefield from 1 to {battlefields}, not {prize}"
            )
        is_prize = np.arange(1, battlefields + 1) == (prize or battlefields)
        rest = min(0.01 * (battlefields - 1), 0.5) if epsilon is None else epsilon
        self.allocation = _as_troops(np.where(is_prize, troops - 1, troops + 1))
        self.own_values = as_leaf(np.where(is_prize, 1 - rest, rest / (battlefields - 1)))

    def values(
        self, state: None, usual: Float[Array, " battlefields"]
    ) -> Float[Array, " battlefields"]:
        """Return the values that this opponent sets."""
        return jnp.asarray(self.own_values)


class Scatter(Adversary):
    """An opponent who sends each troop to a battlefield drawn at random.

    Args:
        weights: The (battlefields,) chances, up to a factor. Equal ones give the opponent
            `uniform`, and the battlefields' values give `battlefield-wise`.
        troops: The opponent's budget.

    >>> Scatter([0, 1, 0], troops=5).act(None, jax.random.key(0))[0].tolist()
    [0, 5, 0]
    """

    weights: Float[Any, " battlefields"] = eqx.field(converter=as_leaf)
    troops: int = eqx.field(static=True, kw_only=True)
    _sums: Any = eqx.field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        self._sums = _sums_on_host(self.weights, to_one=True)

    def __check_init__(self) -> None:
        require_options(OPPONENTS["uniform"], troops=self.troops)
        if not are_chances(self.weights):
            raise InputError("weights must be finite and not negative, and not all 0")

    def act(self, state: None, key: PRNGKeyArray) -> tuple[Int[Array, " battlefields"], None]:
        """Draw a multinomial allocation."""
        if not self._draws_each_troop:
            chances = self.weights / self.weights.sum()
            return jax.random.multinomial(key, self.troops, chances).astype(jnp.int32), None
        # Float32 draws are the same in either precision, so runs in both meet the same opponent.
        return _count_between(self._bounds(), uniform(key, self.troops, jnp.float32)), None

    @property
    def _draws_each_troop(self) -> bool:
        return self.troops <= _MOST_SINGLE_DRAWS

    def _bounds(self) -> Array:
        return _running_sums(self.weights / self.weights.sum(), self._sums)[:-1]

    def _log_probability_of(self, sent: Array) -> Array:
        """Return the log-probability of an allocation, up to a term that no weight changes."""
        return (sent * jnp.log(jnp.where(sent > 0, self.weights / self.weights.sum(), 1))).sum()


@over_lanes
def _count_between(bounds: Array, draws: Array) -> Array:
    """Count the draws below the first bound, between each two, and above the last."""
    below = (draws[:, None] < bounds).sum(0, dtype=jnp.int32)
    ends = jnp.zeros_like(below[:1])
    return jnp.diff(jnp.concatenate([ends, below, ends + len(draws)]), axis=0)


class RandomShare(Adversary):
    """An opponent who gives each battlefield, in random order, a uniform share of what is left.

    The last gets the rest. The authors' published "uniform" runs used this rule.

    Args:
        troops: The opponent's budget.
        battlefields: The number of battlefields.

    >>> int(RandomShare(troops=5, battlefields=3).act(None, jax.random.key(0))[0].sum())
    5
    """

    troops: Real[Any, ""] = eqx.field(converter=_as_troops, kw_only=True)
    battlefields: int = eqx.field(static=True, kw_only=True)

    def __check_init__(self) -> None:
        require_options(OPPONENTS["random-share"], troops=self.troops)

    def act(self, state: None, key: PRNGKeyArray) -> tuple[Real[Array, " battlefields"], None]:
        """Draw an allocation."""

        def give(left: Array, draw: Array) -> tuple[Array, Array]:
            share = jnp.minimum(jnp.floor(draw * (left + 1)).astype(left.dtype), left)
            return left - share, share

        shares_key, order_key = jax.random.split(key)
        bits = jax.random.bits(shares_key, (self.battlefields - 1,), jnp.uint32)
        draws = bits.astype(float) / 2.0**32
        rest, shares = meshes.scan(give, jnp.asarray(self.troops), draws)
        return jax.random.permutation(order_key, jnp.append(shares, rest)), None


class MixedStrategy(Adversary):
    """An opponent who draws an allocation from a list in each round, as a mixed strategy does.

    Args:
        allocations: A (K, battlefields) array of troops.
        probabilities: Their (K,) chances, up to a factor.

    >>> MixedStrategy([[2, 0], [1, 1]], [0, 1]).act(None, jax.random.key(0))[0].tolist()
    [1, 1]
    """

    allocations: Real[Any, "rows battlefields"] = eqx.field(converter=_as_troops)
    probabilities: Float[Any, " rows"] = eqx.field(converter=as_leaf)
    _sums: Any = eqx.field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        self._sums = _sums_on_host(self.probabilities, to_one=False)

    def __check_init__(self) -> None:
        chances = self.probabilities
        has_one_a_row = self.allocations.ndim == 2 and chances.shape == self.allocations.shape[:1]
        if not (has_one_a_row and are_chances(chances)):
            raise InputError(
                "MixedStrategy needs rows of troops, and a chance that is not negative for each"
            )

    def act(self, state: None, key: PRNGKeyArray) -> tuple[Real[Array, " battlefields"], None]:
        """Draw an allocation."""
        sums = _running_sums(self.probabilities, self._sums)
        row = choose_row(self.probabilities, draw_uniforms(key, 1), sums)
        return jnp.asarray(self.allocations)[row], None

    def _log_probability_of(self, sent: Array) -> Array:
        """Return the log-probability of an allocation, which several rows may hold."""
        matches = (jnp.asarray(self.allocations).astype(sent.dtype) == sent).all(1)
        return jnp.log(jnp.where(matches, self.probabilities, 0).sum() / self.probabilities.sum())


class Replay(Adversary):
    """An opponent who plays past allocations.

    Args:
        rows: A (rows, battlefields) array of troops.
        in_order: Whether to play the rows in order, and then over again. By default each round
            draws one at random.

    >>> replay = Replay([[2, 0], [1, 1]], in_order=True)
    >>> replay.act(replay.init(), jax.random.key(0))[0].tolist()
    [2, 0]
    """

    rows: Real[Any, "rows battlefields"] = eqx.field(converter=_as_troops)
    in_order: bool = eqx.field(static=True, default=False, kw_only=True)

    def init(self) -> Int[Array, ""] | None:
        """Start at the first row. Random rows need no state, so many rounds are drawn at once."""
        return jnp.zeros((), jnp.int32) if self.in_order else None

    def act(self, state: Any, key: PRNGKeyArray) -> tuple[Real[Array, " battlefields"], None]:
        """Return the next row, or a random one."""
        row = state if self.in_order else jax.random.randint(key, (), 0, len(self.rows), jnp.int32)
        return jnp.asarray(self.rows)[row], None

    def update(self, state: Any, memo: None, battle: Battle) -> tuple[Any, Info]:
        """Move to the next row."""
        return (state + 1) % len(self.rows) if self.in_order else None, Info()
