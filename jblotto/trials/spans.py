"""A span of rounds in one call to the native kernel.

`trial.play_round` defines a round, and this computes the same sooner, with the kernel's rounding.
Against a game that does not react, JAX makes a span's draws and tables beforehand, by the game's
own code. The kernel then plays the learner through them, and leaves a record from which the sums
are added up.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jblotto.games.base import Game, is_additive
from jblotto.games.comparators import comparator_of
from jblotto.games.reaction import behaviour_of
from jblotto.graphs.base import Graph
from jblotto.graphs.blotto import BlottoGraph
from jblotto.graphs.general import Dag
from jblotto.learners import Edge, Flow, FlowP, Hedge, Learner, Pooled, SemiBandit
from jblotto.learners.exploring import share_of
from jblotto.learners.weights import MixedWeights, walk_draws
from jblotto.native.calls import Kernel, Scratch
from jblotto.native.spans import Record, Rule, add_up, play_span
from jblotto.paths.chain import Chain
from jblotto.paths.draws import fold_in
from jblotto.trials.loops import over_rounds
from jblotto.trials.skeleton import Lanes, Skeleton, each_trial
from jblotto.trials.trial import (
    Sum,
    TrialState,
    empty_totals,
    has_a_negative_loss,
    in_unit_interval,
)

# Only these exact classes match, since the kernel would ignore a subclass's own methods.
RULES: dict[type[Learner], Rule] = {
    Edge: Rule("edge", extra_draws=2, scratch=Scratch(edges=1, nodes=11)),
    Pooled: Rule("pooled", extra_draws=2, scratch=Scratch(nodes=7, tables=6)),
    Flow: Rule("flow"),
    FlowP: Rule("flow-p"),
    Hedge: Rule("hedge", scratch=Scratch(nodes=3, tables=1)),
    SemiBandit: Rule("semi-bandit", scratch=Scratch(nodes=3, tables=2)),
}


class _Room(NamedTuple):
    """How long a span is on a platform. Its length changes only the speed."""

    usual_bytes: int  # Of its draws, tables and record.
    fewest_rounds: int  # With fewer, packing the weights for each span would cost too much.
    most_rounds: int


ROOMS = {"cpu": _Room(2**19, 8, 256), "cuda": _Room(2**28, 16, 1_024)}
_MOST_BYTES = 2**31
# A general graph's table has a number for every edge. With more edges than this, a span's tables
# leave a CPU's cache, and it was measured to play sooner round by round.
_MOST_EDGES_ON_A_CPU = 2_000


class _Ahead(NamedTuple):
    """What a game does in a round, whatever the learner plays."""

    table: Array
    statistic: Any  # What its comparator adds up.
    failed: Array
    has_a_negative_loss: Array


def rule_for(learner: Learner, game: Game) -> Rule | None:
    """Return the kernel's rule for a learner, or None if this pair must play round by round."""
    rule, graph = RULES.get(type(learner)), learner.graph
    if rule is None or type(graph) not in (BlottoGraph, Dag) or not is_additive(game):
        return None
    if (
        isinstance(learner, MixedWeights)
        and getattr(learner.exploration, "paths", None) is not None
    ):
        return None
    if any(jnp.ndim(rate) for rate in _rates(learner)):
        return None
    reacts, table = behaviour_of(game)
    # Round by round, a table is summed in its own precision, which the kernel would not match.
    is_float = jnp.issubdtype(table.dtype, jnp.floating)
    return None if reacts or (is_float and table.dtype != jnp.result_type(float)) else rule


def _rates(learner: Any) -> tuple[Any, Any, Any]:
    if not isinstance(learner, MixedWeights):
        return 0.0, learner.eta, 0.0
    return (
        share_of(learner.gamma),
        learner.eta,
        0.0 if learner.centred_on is None else learner.centred_on,
    )


def numbers_a_round(graph: Graph) -> int:
    """Return about how many numbers a span keeps for each round of each trial."""
    return math.prod(graph.table_shape) + 2 * graph.draws_per_walk + 5


def spans_of(skeleton: Skeleton, lanes: Lanes, kernel: Kernel, stride: int) -> "Spans | None":
    """Return the spans of a block, or None if its learner and its game allow none."""
    learner, game = skeleton.filled([each[0] for each in lanes.per_trial], lanes.shared)
    rule = rule_for(learner, game)
    is_large = isinstance(game.graph, Dag) and game.graph.num_edges > _MOST_EDGES_ON_A_CPU
    if rule is None or (is_large and kernel.platform == "cpu"):
        return None
    room = ROOMS[kernel.platform]
    # A comparator's own statistic may be far larger than a table.
    statistic = sum(leaf.size for leaf in jax.tree.leaves(empty_totals(game).value))
    numbers = max(numbers_a_round(game.graph), statistic)
    size = len(lanes.trials) * numbers * jnp.result_type(float).itemsize
    length = min(max(room.usual_bytes // size, room.fewest_rounds), room.most_rounds)
    length = max(min(length, _MOST_BYTES // size), 1)
    return Spans(skeleton, lanes, learner, rule, kernel, length, stride if length >= stride else 1)


def _keys_of_rounds(keys: Array, numbers: Array) -> list[Array]:
    """Return the learner's and the game's key in each round, as (2, rounds, trials) words."""

    def words(key: Array, number: Array) -> Array:
        return jax.random.key_data(fold_in(key, number))

    of_each = jax.vmap(jax.vmap(words, (None, 0), -1), (0, None), -1)
    # Without the barrier, XLA would work out a round's key again for each draw.
    return list(lax.optimization_barrier([of_each(keys[:, role], numbers) for role in (0, 1)]))


def _as_key(words: Array) -> Array:
    return jax.random.wrap_key_data(words, impl="threefry2x32")


@dataclass(frozen=True)
class Spans:
    """Plays a block of trials for up to `length` rounds at a time."""

    skeleton: Skeleton
    lanes: Lanes
    learner: Learner  # That of the first trial. The others differ from her only in their rates.
    rule: Rule
    kernel: Kernel
    length: int
    stride: int  # Of the loop over the rounds of a game that keeps a state.

    def end_after(self, first: Array, last: Array) -> Array:
        """Return where a span from round `first` ends: at `last`, or between two strides."""
        longest = self.length - (first % self.stride + self.length) % self.stride
        return first + jnp.minimum(last - first, longest)

    def play(
        self, keys: Array, state: TrialState, first: Array, end: Array
    ) -> tuple[TrialState, Callable[[TrialState, Array, Array], TrialState]]:
        """Play the rounds from `first` up to `end`.

        Returns the state, in which the sums are still those before the span, and a function that
        adds the rounds from one number up to another to a state's sums.
        """
        graph, count = self.learner.graph, end - first
        numbers = first + jnp.arange(self.length, dtype=first.dtype)
        learners_keys, games_keys = _keys_of_rounds(keys, numbers)
        draw = partial(walk_draws, graph, extra=self.rule.extra_draws)
        draws = jax.vmap(jax.vmap(lambda words: draw(_as_key(words)), -1, -1), -1, -1)(
            learners_keys
        )
        game_state, ahead = self._game_ahead(games_keys, state.game, first, end)
        exploration = getattr(self.learner, "exploration", None)
        if exploration is None:
            exploration = Chain(graph, graph.filled(0), jnp.zeros(graph.node_shape))
        log_weights, record = play_span(
            self.rule,
            self.kernel,
            graph,
            state.learner,
            (exploration.steps, exploration.visits),
            each_trial(self.skeleton, self.lanes, lambda learner, _: _rates(learner))(),
            draws,
            ahead.table,
            count,
        )
        faults = self._faults(state.faults, record, ahead, numbers, end)

        def add_rounds(state: TrialState, start: Array, stop: Array) -> TrialState:
            def plus(sums: Sum, terms: Any) -> Sum:
                return self._added(sums, terms, start - first, stop - first)

            return state._replace(
                loss=plus(state.loss, record.loss),
                totals=plus(state.totals, ahead.statistic),
                troops=plus(state.troops, record.troops),
                solver_steps=plus(state.solver_steps, record.solver_steps),
            )

        return state._replace(learner=log_weights, game=game_state, faults=faults), add_rounds

    def _game_ahead(self, keys: Array, state: Any, first: Array, end: Array) -> tuple[Any, _Ahead]:
        """Return the game's state after the span, and its rounds as (..., rounds, trials)."""

        def one_round(_: Learner, game: Game, words: Array, state: Any) -> tuple[Any, Any]:
            table, memo = game.act(state, _as_key(words))
            # The game takes no notice of the play, so any will do.
            after, info = game.update(state, memo, jnp.zeros(game.graph.play_size, jnp.int32))
            return after, (table, jnp.asarray(info.failed, bool))

        def seen(_: Learner, game: Game, table: Array, failed: Array) -> _Ahead:
            statistic = comparator_of(game).round_statistic(table)
            return _Ahead(game._whole(table), statistic, failed, has_a_negative_loss(game, table))

        def for_all_rounds(function: Callable[..., Any], *arrays: Array) -> Any:
            def of_trial(learner: Learner, game: Game, *own: Array) -> Any:
                return jax.vmap(partial(function, learner, game), -1, -1)(*own)

            axes = [-1] * len(arrays)
            return each_trial(self.skeleton, self.lanes, of_trial, *axes, out=-1)(*arrays)

        if not jax.tree.leaves(state):
            _, made = for_all_rounds(partial(one_round, state=state), keys)
            return state, for_all_rounds(seen, *made)

        in_step = each_trial(self.skeleton, self.lanes, one_round, -1, 0, out=(0, -1))

        def note_round(number: Array, so_far: tuple[Any, Any]) -> tuple[Any, Any]:
            place = number - first

            def noted(rounds: Array, now: Array) -> Array:
                return lax.dynamic_update_index_in_dim(rounds, now, place, rounds.ndim - 2)

            after, now = in_step(keys[:, place], so_far[0])
            return after, jax.tree.map(noted, so_far[1], now)

        def empty(one: Any) -> Array:
            return jnp.zeros((*one.shape[:-1], self.length, one.shape[-1]), one.dtype)

        _, shapes = jax.eval_shape(in_step, keys[:, 0], state)
        before = state, jax.tree.map(empty, shapes)
        state, made = over_rounds(first, end, note_round, before, self.stride)
        return state, for_all_rounds(seen, *made)

    def _faults(
        self, before: Array, record: Record, ahead: _Ahead, numbers: Array, end: Array
    ) -> Array:
        """Return `TrialState.faults` after the span. Every play of the kernel is allowed."""
        out_of_range = ~in_unit_interval(record.loss) | ahead.has_a_negative_loss
        kinds = out_of_range, record.failed > 0, False, ahead.failed
        rounds = jnp.broadcast_to(numbers[:, None], ahead.failed.shape)
        earliest = jnp.stack([jnp.where(kind, rounds, end).min(0) for kind in kinds], -1)
        return jnp.where((before == 0) & (earliest < end), earliest + 1, before)

    def _added(self, sums: Sum, terms: Any, first: Array, end: Array) -> Sum:
        values, structure = jax.tree.flatten(sums.value)
        parts = [values] if sums.error is None else [values, jax.tree.leaves(sums.error)]
        added = [
            add_up(self.kernel, self.learner.graph, own, each, first, end)
            for each, *own in zip(jax.tree.leaves(terms), *parts, strict=True)
        ]
        value = jax.tree.unflatten(structure, [each[0] for each in added])
        error = jax.tree.unflatten(structure, [each[-1] for each in added])
        return Sum(value, None if sums.error is None else error)
