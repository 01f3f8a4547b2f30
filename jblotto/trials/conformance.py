"""Checks that a learner, an opponent or a game keeps the contract that the simulator relies on."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jblotto.errors import InputError, unknown
from jblotto.games.adversary import Adversary, Battle
from jblotto.games.base import Game, is_additive
from jblotto.games.comparators import (
    can_list,
    comparator_of,
    has_own_comparator,
    listing_comparator,
    require_comparator,
)
from jblotto.graphs.base import Graph
from jblotto.graphs.blotto import BlottoGraph
from jblotto.learners.base import FEEDBACK_KINDS, Learner, reveal
from jblotto.paths.draws import draw_uniforms
from jblotto.paths.shortest import least_loss
from jblotto.tracing import meshes
from jblotto.tracing.forking import uses_jax
from jblotto.tracing.pytrees import Info, plain_array, with_fresh_views
from jblotto.trials.contexts import blank_context, context_of
from jblotto.trials.memos import NO_OTHER_DRAW, draws_besides_her_play
from jblotto.trials.summaries import summary_shapes
from jblotto.trials.trial import in_unit_interval

_ROUNDS, _TRIALS = 30, 3
_SAMPLED_PLAYS = 64  # Stand in for all plays, where those are too many to list.

# Takes the player, its state, its key and a key for its surroundings. Returns what `update`
# returned, and whatever should be recorded of the round.
Round = Callable[[Any, Any, Array, Array], tuple[Any, Any]]


def _require(player: Any, holds: Any, rule: str) -> None:
    if not np.all(holds):
        name = player.__name__ if isinstance(player, type) else type(player).__name__
        raise InputError(f"{name} does not conform: {rule}")


def _require_instance(player: Any, base: type, module: str) -> None:
    rule = f"it must be an instance of a subclass of jblotto.{module}.{base.__name__}"
    _require(player, isinstance(player, base), rule)


def _require_pair(player: eqx.Module, returned: Any, rule: str) -> tuple[Any, Any]:
    _require(player, type(returned) is tuple and len(returned) == 2, rule)
    return returned[0], returned[1]


def _structure_and_types(tree: Any) -> Any:
    arrays = [jnp.asarray(leaf) for leaf in jax.tree.leaves(tree)]
    return jax.tree.structure(tree), [(array.shape, array.dtype) for array in arrays]


def _host_leaves(tree: Any) -> list[np.ndarray]:
    return [np.asarray(plain_array(leaf)) for leaf in jax.tree.leaves(tree)]


def _random_play(graph: Graph, key: Array) -> Array:
    return graph.walk(graph.masked(graph.filled(1)), draw_uniforms(key, graph.draws_per_walk))


def _play_short_trials(player: Any, one_round: Round) -> tuple[Any, Any]:
    """Play a few short trials, batched and then alone. Return the last states and the records."""

    def trial(player: Any, key: Array) -> tuple[Any, tuple[Any, Array]]:
        def step(state: Any, key: Array) -> tuple[Any, tuple[Any, Array]]:
            updated, record = one_round(player, state, *jax.random.split(key))
            after, info = _require_pair(player, updated, "update must return (state, Info())")
            _require(player, isinstance(info, Info), "update must return (state, Info())")
            _require(
                player,
                _structure_and_types(after) == _structure_and_types(state),
                "update must keep the structure, shapes and dtypes of init's state",
            )
            return after, (record, jnp.asarray(info.failed))

        return meshes.scan(step, player.init(), jax.random.split(key, _ROUNDS))

    keys = jax.random.split(jax.random.key(0), _TRIALS)
    try:
        states, (records, failed) = eqx.filter_jit(jax.vmap(trial, (None, 0)))(player, keys)
        _, (alone, _) = eqx.filter_jit(trial)(player, keys[0])
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(
            f"{type(player).__name__} does not conform: its methods must work under jit; use jnp "
            f"and jnp.where, not NumPy or `if` ({cause})"
        ) from error
    _require(player, ~np.asarray(failed), "an update reported a failure")
    _require(
        player, [not np.isnan(leaf).any() for leaf in _host_leaves(states)], "its state holds NaN"
    )
    unchanged = [
        np.allclose(single, batched[0], rtol=1e-6, atol=1e-8, equal_nan=True)
        for single, batched in zip(_host_leaves(alone), _host_leaves(records), strict=True)
    ]
    rule = "its moves must depend on its state and key alone, and not change under vmap"
    _require(player, unchanged, rule)
    return states, jax.device_get(records)


@uses_jax
def check_learner(learner: Learner) -> None:
    """Play a few short trials, and name any rule that a learner breaks.

    Its methods must be pure and work under `jit` and `vmap`. Its state must keep its shapes and
    stay free of NaN. Every play and recommendation must be one that the graph allows. If it has a
    `log_probability`, its memo and its update must use no random draw but the play.

    Args:
        learner: An instance of a subclass of `learners.Learner`.

    Raises:
        InputError: If a rule is broken. Otherwise nothing is returned.

    >>> import jblotto as jb
    >>> check_learner(jb.learners.Hedge(jb.blotto_graph(troops=1, battlefields=2), eta=0.1))
    """
    _require_instance(learner, Learner, "learners")
    if learner.feedback not in FEEDBACK_KINDS:
        raise unknown("kind of feedback", learner.feedback, FEEDBACK_KINDS)
    graph, learner = learner.graph, with_fresh_views(learner)
    shape = (graph.play_size,)

    def require_a_play(play: Any, method: str) -> None:
        whole = jnp.issubdtype(jnp.result_type(play), jnp.integer)
        rule = f"{method} must give a play of integers with shape {shape}"
        _require(learner, whole and jnp.shape(play) == shape, rule)

    def one_round(learner: Learner, state: Any, key: Array, table_key: Array) -> Any:
        play, memo = _require_pair(learner, learner.act(state, key), "act must return (play, memo)")
        require_a_play(play, "act")
        table = jax.random.uniform(table_key, graph.table_shape) / graph.longest
        feedback = reveal(learner, play, graph.additive_loss(table, play), table)
        return learner.update(state, memo, feedback), (play, graph.allows(play))

    def recommendation(learner: Learner, state: Any) -> Array:
        play = learner.recommend(state)
        require_a_play(play, "recommend")
        return graph.allows(play)

    with jax.enable_x64():
        states, (_, allowed) = _play_short_trials(learner, one_round)
        _require(learner, allowed, f"act made a play that {graph!r} does not allow")
        each_trial = jax.vmap(recommendation, (None, 0), axis_size=_TRIALS)
        allowed = eqx.filter_jit(each_trial)(learner, states)
        _require(learner, allowed, f"recommend gave a play that {graph!r} does not allow")
        _require(learner, not draws_besides_her_play(learner), NO_OTHER_DRAW)


@uses_jax
def check_adversary(adversary: Adversary, graph: BlottoGraph) -> None:
    """Play an opponent against random allocations, and name any rule that it breaks.

    The rules are a learner's, except that any troops that are not negative will do, and that
    the values it sets must be positive and sum to 1.

    Args:
        adversary: An instance of a subclass of `games.Adversary`.
        graph: The learner's allocations, from `blotto_graph`.

    Raises:
        InputError: If a rule is broken. Otherwise nothing is returned.

    >>> import jblotto as jb
    >>> check_adversary(jb.games.Fixed([3, 0]), jb.blotto_graph(troops=1, battlefields=2))
    """
    _require_instance(adversary, Adversary, "games")
    shape = (graph.battlefields,)

    def one_round(adversary: Adversary, state: Any, key: Array, rival_key: Array) -> Any:
        troops, memo = _require_pair(
            adversary, adversary.act(state, key), "act must return (allocation, memo)"
        )
        values = adversary.values(state, jnp.full(shape, 1 / graph.battlefields))
        rule = f"its allocation and values must have shape {shape}"
        _require(adversary, jnp.shape(troops) == jnp.shape(values) == shape, rule)
        battle = Battle(_random_play(graph, rival_key)[None], values)
        return adversary.update(state, memo, battle), (troops, values)

    with jax.enable_x64():
        _, (troops, values) = _play_short_trials(with_fresh_views(adversary), one_round)
    possible = np.isfinite(troops) & (troops >= 0)
    _require(adversary, possible, "its troops must be finite and not negative")
    normalised = (values > 0).all() and np.allclose(values.sum(-1), 1)
    _require(adversary, normalised, "its values must be positive and sum to 1")


@uses_jax
def check_game(game: Game) -> None:
    """Play random plays in a game for a few short trials, and name any rule that it breaks.

    Its methods must be pure and work under `jit` and `vmap`, and its state must keep its shapes.
    Every play's loss must lie in [0, 1]. Its comparator must give the total loss of the best
    fixed play. Where the plays are too many to list, a sample of them is checked: none may lose
    less than the comparator says. If the class sets `own_benchmark`, any finite number will do.

    Args:
        game: An instance of a subclass of `games.Game`.

    Raises:
        InputError: If a rule is broken. Otherwise nothing is returned.

    >>> import jblotto as jb
    >>> graph = jb.blotto_graph(troops=1, battlefields=2)
    >>> check_game(jb.games.Blotto(graph, jb.games.Fixed([1, 0])))
    """
    _require_instance(game, Game, "games")
    require_comparator(game)
    graph, game = game.graph, with_fresh_views(game)

    def losses_under(game: Game, table: Any) -> Array:
        if can_list(graph):
            return listing_comparator(game).round_statistic(table, None)
        keys = jax.random.split(jax.random.key(1), _SAMPLED_PLAYS)
        return jax.vmap(lambda key: game.loss(table, _random_play(graph, key)))(keys)

    def one_round(game: Game, state: Any, key: Array, play_key: Array) -> Any:
        table, memo = _require_pair(game, game.act(state, key), "act must return (table, memo)")
        losses = losses_under(game, table)
        _require(game, jnp.ndim(losses) == 1, "loss must return one number")
        extremes = jnp.array([losses.min(), losses.max()])
        if is_additive(game):
            rule = f"its table must have shape {graph.table_shape}"
            _require(game, jnp.shape(table) == graph.table_shape, rule)
            extremes = jnp.array([least_loss(graph, table), -least_loss(graph, -table)])
        moved = game.update(state, memo, _random_play(graph, play_key))
        statistic = comparator_of(game).round_statistic(table, context_of(game, memo))
        return moved, (losses, extremes, statistic)

    with jax.enable_x64():
        blank_context(game)
        _, (losses, extremes, statistics) = _play_short_trials(game, one_round)
        stray = extremes[~in_unit_interval(extremes)]
        _require(
            game,
            not stray.size,
            f"every play's loss must lie in [0, 1], and one was {stray[:1].sum():.4g}",
        )
        if has_own_comparator(game):
            _check_comparator(game, losses, statistics, is_exact=can_list(graph))
    summary_shapes(game)


def _check_comparator(game: Game, losses: np.ndarray, statistics: Any, *, is_exact: bool) -> None:
    """Compare it with the (trials, rounds, plays) losses, after every round of every trial."""
    totals = jax.tree.map(lambda each: np.cumsum(each, axis=1, dtype=float), statistics)

    def after_each_round(game: Game, totals: Any) -> Array:
        return jax.vmap(jax.vmap(comparator_of(game).best_loss))(totals)

    claimed = np.asarray(eqx.filter_jit(after_each_round)(game, totals))
    least = np.cumsum(losses, axis=1, dtype=float).min(-1)
    _require(game, claimed.shape == least.shape, "comparator must return one number")
    if game.own_benchmark:
        _require(game, np.isfinite(claimed), "comparator must return a finite number")
        return
    margin = 1e-5 * _ROUNDS
    agrees = (claimed <= least + margin) & (claimed >= (least if is_exact else 0) - margin)
    if not agrees.all():
        trial, done = np.argwhere(~agrees)[0]
        raise InputError(
            f"{type(game).__name__} does not conform: after round {done + 1}, its comparator gives "
            f"{claimed[trial, done]:.6g}, but {'the best' if is_exact else 'a'} fixed play has "
            f"lost {least[trial, done]:.6g}; if that is meant, give its class own_benchmark = True"
        )
