"""A span of rounds in one call to the native kernel.

`trial.play_round` defines a round, and this computes the same sooner, with the kernel's rounding.
Against a game that does not react, JAX makes a span's draws and tables beforehand, by the game's
own code. The kernel then plays the learner through them, and leaves a record from which the sums
are added up.

A span needs one of our own learners in `RULES`, with no list of paths for her exploration, and a
game with no side effect whose table is in the run's precision. Under a schedule, the graph must
have fewer than 2⁶⁴ paths in float32, and 2⁵¹² in float64.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jblotto.games.base import Game
from jblotto.graphs.base import Graph
from jblotto.graphs.general import Dag
from jblotto.learners import Edge, Flow, FlowP, Hedge, Learner, Pooled, SemiBandit
from jblotto.learners.exploring import share_of
from jblotto.learners.scheduled import Scheduled, ScheduledState
from jblotto.learners.weights import MixedWeights, walk_draws
from jblotto.learners.wrapper import unwrapped
from jblotto.native.calls import Kernel, Scratch
from jblotto.native.spans import Rule, add_up, play_span
from jblotto.paths.chain import Chain, has_few_paths
from jblotto.paths.draws import as_key, keys_of_rounds
from jblotto.trials.ahead import Ahead, can_be_made_ahead, first_round_with, with_first_faults
from jblotto.trials.skeleton import Lanes, Skeleton, each_trial, first_pair
from jblotto.trials.trial import (
    Sum,
    TrialState,
    empty_totals,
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


def rule_for(learner: Learner, game: Game) -> Rule | None:
    """Return the kernel's rule for a learner, or None if this pair must play round by round."""
    own: Any = learner.learner if type(learner) is Scheduled else learner
    rule = RULES.get(type(own))
    if rule is None or getattr(getattr(own, "exploration", None), "paths", None) is not None:
        return None
    # The kernel cannot scale the weights of so many paths that their sum might overflow.
    if own is not learner and not has_few_paths(own.graph, jnp.result_type(float)):
        return None
    is_plain = not any(rate.ndim for rate in jax.eval_shape(lambda: _rates(learner, 0)))
    return rule if is_plain and can_be_made_ahead(game) else None


def _rates(learner: Any, number: Any) -> list[Array]:
    """Return a round's γ, scale of the log-weights, η and centre, as the kernel takes them."""
    scale: Any = 1
    if type(learner) is Scheduled:
        scale = learner.rates_in(number)["eta"] if learner.keeps_a_sum else 1
        learner, _ = learner._learning(ScheduledState(None, number))
    gamma: Any = 0
    centre = None
    if isinstance(learner, MixedWeights):
        gamma, centre = share_of(learner.gamma), learner.centred_on
    rates = gamma, scale, learner.eta, 0 if centre is None else centre
    return [jnp.asarray(rate, float) for rate in rates]


def numbers_a_round(graph: Graph) -> int:
    """Return about how many numbers a span keeps for each round of each trial."""
    return math.prod(graph.table_shape) + 2 * graph.draws_per_walk + 5


def spans_of(skeleton: Skeleton, lanes: Lanes, kernel: Kernel, stride: int) -> "Spans | None":
    """Return the spans of a block, or None if its learner and its game allow none."""
    learner, game = first_pair(skeleton, lanes)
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
        graph, is_scheduled = self.learner.graph, type(self.learner) is Scheduled
        draw = partial(walk_draws, graph, extra=self.rule.extra_draws)
        of_each = jax.vmap(jax.vmap(lambda words: draw(as_key(words)), -1, -1), -1, -1)
        draws = of_each(keys_of_rounds(keys[:, 0], first, self.length))
        maker = Ahead(self.skeleton, self.lanes, self.length, self.stride)
        game_state, ahead = maker.tables(keys[:, 1], state.game, first, end)
        exploration = getattr(unwrapped(self.learner), "exploration", None)
        if exploration is None:
            exploration = Chain(graph, graph.filled(0), jnp.zeros(graph.node_shape))

        def rates(learner: Learner, _: Game) -> Array:
            numbers = first + jnp.arange(self.length if is_scheduled else 1, dtype=first.dtype)
            return jnp.stack(jax.vmap(partial(_rates, learner))(numbers))

        learnt: Any
        learnt, record = play_span(
            self.rule,
            self.kernel,
            graph,
            state.learner.learnt if is_scheduled else state.learner,
            (exploration.steps, exploration.visits),
            each_trial(self.skeleton, self.lanes, rates, out=-1)(),
            draws,
            ahead.table,
            end - first,
        )
        if is_scheduled:
            learnt = ScheduledState(learnt, jnp.full_like(state.learner.rounds, end))
        # Every play of the kernel is allowed.
        is_wild = ~in_unit_interval(record.loss) | ahead.has_a_negative_loss
        wild, failed, game_failed = (
            first_round_with(each, first) for each in (is_wild, record.failed > 0, ahead.failed)
        )
        faults = with_first_faults(state.faults, [wild, failed, end, game_failed], end)

        def add_rounds(state: TrialState, start: Array, stop: Array) -> TrialState:
            def plus(sums: Sum, terms: Any) -> Sum:
                return self._added(sums, terms, start - first, stop - first)

            return state._replace(
                loss=plus(state.loss, record.loss),
                totals=plus(state.totals, ahead.statistic),
                troops=plus(state.troops, record.troops),
                solver_steps=plus(state.solver_steps, record.solver_steps),
            )

        return state._replace(learner=learnt, game=game_state, faults=faults), add_rounds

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
