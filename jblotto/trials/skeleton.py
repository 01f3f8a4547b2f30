"""A learner and a game as a block of trials holds them: a structure, and arrays that fill it."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Jaxpr, subjaxprs

from jblotto.games.base import Game
from jblotto.learners.base import Learner
from jblotto.learners.exploring import Exploration, distribution_of, with_distributions
from jblotto.native.compiling import run_briefly
from jblotto.tracing import meshes
from jblotto.tracing.pytrees import is_key, plain_array, with_fresh_views
from jblotto.trials.probes import Probe

_MOST_NUMBERS_IN_A_GROUP = 2**25  # Counting every array that is made, even those soon freed.


class Slot(NamedTuple):
    """The place of one array in a learner or a game."""

    per_trial: bool  # Scalars have an entry a trial, so that one block can mix settings.
    key_kind: Any  # The generator's name if it is a PRNG key, and otherwise None.


class Skeleton(NamedTuple):
    """A learner and a game with their arrays taken out. It decides what is compiled."""

    pair: tuple[Learner, Game]  # With None for each array.
    slots: tuple[Slot | None, ...]  # One for each leaf of the pair, counting None as a leaf.
    counts_switches: bool = False  # Whether to find the best sequences of plays too.
    probes: tuple[Probe, ...] = ()

    def filled(self, per_trial: list[Array], shared: list[Array]) -> tuple[Learner, Game]:
        """Return the learner and the game of one trial."""
        leaves, structure = jax.tree.flatten(self.pair, is_leaf=lambda leaf: leaf is None)
        sources = {True: iter(per_trial), False: iter(shared)}
        for place, slot in enumerate(self.slots):
            if slot is not None:
                leaves[place] = as_kind(next(sources[slot.per_trial]), slot.key_kind)
        pair: tuple[Learner, Game] = jax.tree.unflatten(structure, leaves)
        return pair


class Lanes(NamedTuple):
    """A block's inputs. A lane is the place of one trial in the block."""

    per_trial: list[Any]  # The learner's and the game's scalars, each of shape (lanes,).
    shared: list[Any]  # All their other arrays.
    seeds: Any
    trials: Any  # Each lane's trial number.
    grid: Any  # The rounds at which curves are kept, padded with the last.
    switch_grid: Any = None  # The same for the rounds at which the best sequence may change.


def key_kind_of(leaf: Any) -> Any:
    """Return the generator of a PRNG key, and None for any other leaf."""
    return jax.random.key_impl(leaf) if is_key(leaf) else None


def as_kind(array: Array, key_kind: Any) -> Array:
    """Return an array as a key of this generator, or as it is if that is None."""
    return array if key_kind is None else jax.random.wrap_key_data(array, impl=key_kind)


def _derived_on_the_host(held: Exploration) -> Any:
    """Derive an exploration in float64, so that every device and precision starts from the same."""
    with jax.enable_x64():
        log_weights = np.asarray(held.log_weights, float)
        return jax.device_get(run_briefly(_derived, held.graph, log_weights, held.paths))


def _derived(*fields: Any) -> Any:
    return distribution_of(Exploration(*fields))


def take_apart(
    learner: Learner, game: Game, dtype: str
) -> tuple[Skeleton, list[np.ndarray], list[np.ndarray]]:
    """Return a pair's skeleton, its scalars and its other arrays, in the given precision."""
    learner, game = with_distributions((learner, game), _derived_on_the_host)
    slots: list[Slot | None] = []
    scalars: list[np.ndarray] = []
    shared: list[np.ndarray] = []
    for leaf in jax.tree.leaves((learner, game), is_leaf=lambda leaf: leaf is None):
        if not eqx.is_array(leaf):
            slots.append(None)
            continue
        array = with_fresh_views(np.asarray(plain_array(leaf)))
        array = array.astype(dtype, copy=False) if array.dtype.kind == "f" else array
        slots.append(Slot(array.ndim == 0, key_kind_of(leaf)))
        (scalars if array.ndim == 0 else shared).append(array)
    pair = eqx.filter((learner, game), eqx.is_array, inverse=True)
    return Skeleton(pair, tuple(slots)), scalars, shared


def first_pair(skeleton: Skeleton, lanes: Lanes) -> tuple[Learner, Game]:
    """Return the learner and the game of the first trial. The others differ only in scalars."""
    return skeleton.filled([each[0] for each in lanes.per_trial], lanes.shared)


def each_trial(
    skeleton: Skeleton, lanes: Lanes, function: Callable[..., Any], *axes: Any, out: Any = 0
) -> Callable[..., Any]:
    """Map function(learner, game, *args) over the trials."""

    def one(per_trial: list[Array], *args: Any) -> Any:
        return function(*skeleton.filled(per_trial, lanes.shared), *args)

    return partial(jax.vmap(one, (0, *axes), out, axis_size=len(lanes.trials)), lanes.per_trial)


def in_groups(
    skeleton: Skeleton, lanes: Lanes, function: Callable[..., Any], axes: Any, args: Any
) -> Any:
    """Map function(learner, game, *args) over so few trials at a time that its memory is bounded.

    `axes` says where the arguments have their trials, and the results have them last.
    """
    trials = len(lanes.trials)

    def of_group(size: int, first: Any) -> Any:
        def cut(axis: int, tree: Any) -> Any:
            return jax.tree.map(
                lambda array: lax.dynamic_slice_in_dim(array, first, size, axis % array.ndim), tree
            )

        few = lanes._replace(per_trial=cut(0, lanes.per_trial), trials=cut(0, lanes.trials))
        return each_trial(skeleton, few, function, *axes, out=-1)(*jax.tree.map(cut, axes, args))

    def of_all() -> Any:
        return each_trial(skeleton, lanes, function, *axes, out=-1)(*args)

    whole = jax.jit(of_all, inline=True)
    traced = whole.trace()
    fitting = _MOST_NUMBERS_IN_A_GROUP * trials // max(_numbers_made(traced.jaxpr.jaxpr), 1)
    size = 1 << (max(fitting, 1).bit_length() - 1)
    if max(fitting, 1) >= trials:
        return whole()

    def add_group(number: Array, results: Any) -> Any:
        first = jnp.minimum(number * size, trials - size)  # The last may overlap the one before.
        put = partial(lax.dynamic_update_slice_in_dim, start_index=first, axis=-1)
        return jax.tree.map(put, results, of_group(size, first))

    empty = jax.tree.map(lambda each: jnp.zeros(each.shape, each.dtype), traced.out_info)
    return meshes.fori_loop(0, -(-trials // size), add_group, empty)


def _numbers_made(jaxpr: Jaxpr) -> int:
    """Return the total size of the arrays that a program makes, with one step of each loop."""
    made = (getattr(each.aval, "size", 0) for step in jaxpr.eqns for each in step.outvars)
    return sum(made) + sum(map(_numbers_made, subjaxprs(jaxpr)))
