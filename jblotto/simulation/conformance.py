"""Checks that a learner or an opponent keeps to the contract that the simulator relies on."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jblotto.errors import InputError, unknown
from jblotto.games.adversary import Adversary, Battle
from jblotto.graphs.blotto import BlottoGraph
from jblotto.learners.base import FEEDBACK_KINDS, Learner, reveal
from jblotto.paths.chain import draw_uniforms
from jblotto.pytrees import Info

_ROUNDS, _TRIALS = 30, 3

Round = Callable[[Any, Any, Array], tuple[Any, Array, Info]]


def _require(player: eqx.Module, holds: Any, rule: str) -> None:
    if not np.all(holds):
        raise InputError(f"{type(player).__name__} does not conform: {rule}")


def _pair(player: eqx.Module, returned: Any, rule: str) -> tuple[Any, Any]:
    _require(player, type(returned) is tuple and len(returned) == 2, rule)
    return returned[0], returned[1]


def _layout(tree: Any) -> Any:
    return jax.tree.structure(tree), [
        (jnp.shape(leaf), jnp.result_type(leaf)) for leaf in jax.tree.leaves(tree)
    ]


def _same(one: Any, other: Any) -> bool:
    pairs = zip(jax.tree.leaves(one), jax.tree.leaves(other), strict=True)
    return all(np.allclose(left, right, rtol=1e-6, atol=1e-8) for left, right in pairs)


def _play(player: Any, one_round: Round) -> tuple[Any, Array]:
    """Play a few short trials, batched and then alone. Return the last states and all the moves."""

    def trial(player: Any, key: Array) -> tuple[Any, tuple[Array, Array]]:
        def step(state: Any, key: Array) -> tuple[Any, tuple[Array, Array]]:
            after, move, info = one_round(player, state, key)
            _require(player, isinstance(info, Info), "update must return (state, Info())")
            _require(
                player,
                _layout(after) == _layout(state),
                "update must keep the structure, shapes and dtypes of init's state",
            )
            return after, (move, jnp.asarray(info.failed))

        return jax.lax.scan(step, player.init(), jax.random.split(key, _ROUNDS))

    keys = jax.random.split(jax.random.key(0), _TRIALS)
    try:
        states, (moves, failed) = eqx.filter_jit(jax.vmap(trial, (None, 0)))(player, keys)
        _, (alone, _) = eqx.filter_jit(trial)(player, keys[0])
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(
            f"{type(player).__name__} does not conform: its methods must work under jit; use jnp "
            f"and jnp.where, not NumPy or `if` ({cause})"
        ) from error
    _require(player, ~failed, "an update reported a failure")
    _require(player, _same(states, states), "its state holds NaN")
    _require(
        player,
        _same(alone, moves[0]),
        "its moves must depend on its state and key alone, and not change under vmap",
    )
    return states, moves


def check_learner(learner: Learner) -> None:
    """Play a few short trials, and raise an `InputError` that names any rule the learner breaks.

    Its methods must be pure and work under `jit` and `vmap`. Its state must keep its shapes and
    stay free of NaN. Every play and recommendation must be one that the graph allows.
    """
    _require(
        learner,
        isinstance(learner, Learner),
        "it must be an instance of a subclass of jblotto.learners.Learner",
    )
    if learner.feedback not in FEEDBACK_KINDS:
        raise unknown("kind of feedback", learner.feedback, FEEDBACK_KINDS)
    graph = learner.graph
    shape = (graph.play_size,)

    def require_a_play(play: Any, method: str) -> None:
        whole = jnp.issubdtype(jnp.result_type(play), jnp.integer)
        _require(
            learner,
            whole and jnp.shape(play) == shape,
            f"{method} must give a play of integers with shape {shape}",
        )

    def one_round(learner: Learner, state: Any, key: Array) -> tuple[Any, Array, Info]:
        play, memo = _pair(learner, learner.act(state, key), "act must return (play, memo)")
        require_a_play(play, "act")
        table = jax.random.uniform(jax.random.fold_in(key, 99), graph.table_shape) / graph.longest
        feedback = reveal(learner, play, (graph.features(play) * table).sum(), table)
        after, info = _pair(
            learner, learner.update(state, memo, feedback), "update must return (state, Info())"
        )
        return after, play, info

    with jax.enable_x64():
        states, plays = _play(learner, one_round)
        allowed = jax.jit(jax.vmap(graph.allows))
        _require(
            learner,
            allowed(plays.reshape(-1, *shape)),
            f"act made a play that {graph!r} does not allow",
        )
        recommended = eqx.filter_jit(
            jax.vmap(type(learner).recommend, (None, 0), axis_size=_TRIALS)
        )(learner, states)
        require_a_play(recommended[0], "recommend")
        _require(
            learner, allowed(recommended), f"recommend gave a play that {graph!r} does not allow"
        )


def check_adversary(adversary: Adversary, graph: BlottoGraph) -> None:
    """Play against random allocations of `graph`, and raise an `InputError` for any broken rule.

    The rules are a learner's, except that any troops that are not negative will do, and that
    the values it sets must be positive and sum to 1.
    """
    _require(
        adversary,
        isinstance(adversary, Adversary),
        "it must be an instance of a subclass of jblotto.games.Adversary",
    )
    shape = (graph.battlefields,)

    def one_round(adversary: Adversary, state: Any, key: Array) -> tuple[Any, Array, Info]:
        troops, memo = _pair(
            adversary, adversary.act(state, key), "act must return (allocation, memo)"
        )
        values = adversary.values(state, jnp.full(shape, 1 / shape[0]))
        _require(
            adversary,
            jnp.shape(troops) == jnp.shape(values) == shape,
            f"its allocation and values must have shape {shape}",
        )
        rival = graph.walk(
            graph.masked(graph.filled(1)), draw_uniforms(jax.random.fold_in(key, 99), shape[0])
        )
        after, info = _pair(
            adversary,
            adversary.update(state, memo, Battle(rival[None], values)),
            "update must return (state, Info())",
        )
        return after, jnp.stack([troops, values]), info

    with jax.enable_x64():
        troops, values = np.moveaxis(np.asarray(_play(adversary, one_round)[1]), 2, 0)
    _require(
        adversary, np.isfinite(troops) & (troops >= 0), "its troops must be finite and not negative"
    )
    _require(
        adversary,
        (values > 0).all() and np.allclose(values.sum(-1), 1),
        "its values must be positive and sum to 1",
    )
