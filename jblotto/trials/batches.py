"""All the rounds of a batch at once, and then one update on the sum of their paths.

`learners.Batched` defines a batch, and this gives the same trials sooner. It takes a learner whose
estimates are linear in the path, against a game that does not react. A batch is played in *spans*
of bounded length, so memory grows with neither the batch nor the horizon.

The sum of paths is kept in whole numbers, which add up to the same in any order. So where a span
ends changes nothing that the learner learns.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jblotto.exploration.tuning import CENTRE
from jblotto.games.base import Game
from jblotto.games.oblivious import Scatter
from jblotto.graphs.base import Graph
from jblotto.graphs.blotto import tracing_for
from jblotto.learners import Batched, Edge, Flow, FlowP, Ftrl, Learner, Pooled, Scheduled
from jblotto.learners.batched import BatchedState
from jblotto.learners.weights import MixedWeights, chances_of, mixture_of
from jblotto.learners.wrapper import unwrapped
from jblotto.native import batches as native
from jblotto.native.batches import Drawn, Rivals, Scattered, Span
from jblotto.native.calls import Kernel
from jblotto.paths import walks
from jblotto.trials.ahead import Ahead, can_be_made_ahead, first_round_with, with_first_faults
from jblotto.trials.loops import stride_on
from jblotto.trials.rivals import only_rival, ranks_of, values_against
from jblotto.trials.skeleton import Lanes, Skeleton, each_trial, first_pair
from jblotto.trials.trial import LEARNER_FAILED, LOSS_TOLERANCE, TrialState, empty_totals

# Only these exact classes match, since the shortcut would ignore a subclass's own methods.
SUMMING = (Edge, Pooled, Flow, FlowP, Ftrl)

_LONGEST_SPAN = 2**16  # So that a span's counts fit in 32 bits, and a turn can end soon.
# The numbers that a span of a whole block should hold, by platform: a CPU's cache, a GPU's width.
_USUAL_NUMBERS = {"cpu": 2**17, "gpu": 2**25}
_MOST_NUMBERS = 2**26


def has_shortcut(learner: Learner, game: Game) -> bool:
    """Return whether a learner's batches can be played at once in a game."""
    own = _summing(learner) if type(learner) is Batched else None
    if type(own) not in SUMMING:
        return False
    if isinstance(own, MixedWeights):
        is_listed = getattr(own.exploration, "paths", None) is not None  # Such a play is no walk.
        rates = jax.tree.leaves((own.gamma, own.eta, own.centred_on))
        if (is_listed and not own._plays_marginals) or any(map(jnp.ndim, rates)):
            return False
    return can_be_made_ahead(game)


def _summing(batched: Any, held: Any = None) -> Any:
    """Return the learner inside a batch and any schedule, with the rates of a state if given."""
    own = batched.learner
    if type(own) is not Scheduled:
        return own
    return own.learner if held is None else own._acting(held)[0]


def no_paths(graph: Graph, trials: int) -> Array:
    """Return the sums of paths as a batch begins, in the widest whole numbers that JAX allows."""
    return jnp.zeros((*graph.edge_shape, trials), int)


def numbers_a_round(game: Game, *, is_native: bool) -> int:
    """Return about how many numbers a span keeps for each round of each trial."""
    rival, graph = only_rival(game), game.graph
    if _is_drawn_in_the_kernel(rival) and is_native:
        return 0
    statistic = sum(leaf.size for leaf in jax.tree.leaves(empty_totals(game).value))
    of_the_game = max(math.prod(graph.table_shape), statistic) if rival is None else graph.longest
    return of_the_game + (0 if is_native else 2 * graph.longest)


def _is_drawn_in_the_kernel(rival: Any) -> bool:
    return type(rival) is Scatter and rival._draws_each_troop


def _drawn_from(learner: Batched, held: Any) -> tuple[Any, Array, Any]:
    """Return the memo of a batch, the chances that its walks follow, and any γ to explore with."""
    _, memo = learner.learner.act(held, jax.random.key(0))  # The memo holds no draw.
    own = _summing(learner, held)
    if not isinstance(own, MixedWeights):
        return memo, memo.steps, None
    if own._plays_marginals:
        return memo, chances_of(mixture_of(own, memo)), None
    return memo, memo.chain.steps, own.gamma


def _centre_of(learner: Learner, _: Game) -> Any:
    centre = getattr(unwrapped(learner), "centred_on", CENTRE)
    return 0.0 if centre is None else centre


class _UnderWay(NamedTuple):
    """A batch that is under way."""

    done: Array
    state: TrialState  # With the learner's held state alone.
    paths: Array


@dataclass(frozen=True)
class Batches:
    """Plays a block of trials, a batch at a time."""

    skeleton: Skeleton
    lanes: Lanes
    kernel: Kernel | None = None  # The CPU's, if that plays the rounds.
    platform: str = "cpu"

    @property
    def _pair(self) -> tuple[Any, Game]:
        return first_pair(self.skeleton, self.lanes)

    @property
    def every(self) -> int:
        """K, the rounds of a batch."""
        return int(self._pair[0].update_every)

    @property
    def length(self) -> int:
        """The most rounds in a span. The spans divide a batch evenly."""
        trials, game, is_native = len(self.lanes.trials), self._pair[1], self.kernel is not None
        longest = _LONGEST_SPAN
        if numbers := numbers_a_round(game, is_native=is_native):
            usual = _USUAL_NUMBERS["cpu" if self.platform == "cpu" else "gpu"] // trials
            # The kernel passes over the edges once in each span, which should not count.
            wanted = max(usual, 4 * game.graph.num_edges * is_native)
            longest = min(max(min(wanted, _MOST_NUMBERS // trials) // numbers, 1), longest)
        return math.ceil(self.every / math.ceil(self.every / longest))

    @property
    def _scale(self) -> Array:
        """The largest power of two by which a whole batch's losses can be multiplied and added."""
        rounds = jnp.minimum(self.every, self.lanes.grid[-1]).astype(jnp.int32)
        spare_bits = jnp.iinfo(jnp.result_type(int)).bits - 2 - (32 - lax.clz(rounds - 1))
        return jnp.ldexp(jnp.ones(()), spare_bits)

    def _each_trial(self, function: Callable[..., Any], *arrays: Any) -> Any:
        return each_trial(self.skeleton, self.lanes, function, *[-1] * len(arrays), out=-1)(*arrays)

    def _updated(self, held: Any, memo: Any, paths: Array, done: Array) -> Any:
        """Return the learners' states with the batch's rounds up to `done`, and their `Info`."""
        rounds, weighted = (done - 1) % self.every + 1, paths.astype(float) / self._scale

        def update(learner: Any, _: Game, *own: Any) -> Any:
            return learner.learner._update_by_sum(*own, rounds)

        return self._each_trial(update, held, memo, weighted)

    def _begun(self, held: Any) -> tuple[Any, Drawn]:
        memo, chances, gamma = self._each_trial(
            lambda learner, _, own: _drawn_from(learner, own), held
        )
        if gamma is None:
            return memo, Drawn(chances)
        return memo, Drawn(chances, unwrapped(self._pair[0]).exploration.steps, gamma)

    def as_defined(self, state: TrialState, paths: Array, done: Array) -> TrialState:
        """Return the state with the learners' running states, which the shortcut does not keep."""
        held = state.learner.held
        running, _ = self._updated(held, self._begun(held)[0], paths, done)
        running = jax.tree.map(lambda *both: jnp.where(done % self.every > 0, *both), running, held)
        return state._replace(learner=state.learner._replace(running=running))

    def play(
        self, keys: Array, state: TrialState, paths: Array, first: Array, last: Array
    ) -> tuple[TrialState, Array]:
        """Play the rounds from `first` up to `last`. The horizon ends a batch, however short."""
        every, length, grid = self.every, self.length, self.lanes.grid
        graph, trials = self._pair[1].graph, len(self.lanes.trials)
        centre = self._each_trial(_centre_of)
        # A span ends where a probe would be read, so that the sums are the same with and without.
        reading = grid[(grid <= first).sum()] - 1

        def one_batch(at: _UnderWay) -> _UnderWay:
            memo, drawn = self._begun(at.state.learner)
            source = drawn if self.kernel else walks.running_shares(graph, drawn)
            end = at.done + jnp.minimum(every - at.done % every, last - at.done)

            def one_span(at: _UnderWay) -> _UnderWay:
                stop = jnp.where(at.done < reading, jnp.minimum(reading, end), end)
                count = jnp.minimum(length - at.done % every % length, stop - at.done)
                span = Span(keys[:, 0], at.done, count, centre, self._scale, LOSS_TOLERANCE)
                return self._span(at, source, span, keys[:, 1], length)

            at = lax.while_loop(lambda at: at.done < end, one_span, at)
            is_over = (end % every == 0) | (end == grid[-1])
            return lax.cond(is_over, self._ended, lambda at, _: at, at, memo)

        start = _UnderWay(first, state._replace(learner=state.learner.held), paths)
        with tracing_for(None if self.platform == "cpu" else "cuda"):
            _, state, paths = lax.while_loop(lambda at: at.done < last, one_batch, start)
        learnt = BatchedState(state.learner, state.learner, jnp.full(trials, last))
        return state._replace(learner=learnt), paths

    def _ended(self, at: _UnderWay, memo: Any) -> _UnderWay:
        done, state, paths = at
        held, info = self._updated(state.learner, memo, paths, done)
        is_first = info.failed & (state.faults[:, LEARNER_FAILED] == 0)
        state = state._replace(
            learner=held,
            solver_steps=state.solver_steps.plus(info.solver_steps),
            faults=state.faults.at[:, LEARNER_FAILED].add(is_first * done),
        )
        return _UnderWay(done, state, jnp.zeros_like(paths))

    def _span(self, at: _UnderWay, source: Any, span: Span, keys: Array, length: int) -> _UnderWay:
        (first, state, paths), (_, game), end = at, self._pair, at.done + span.rounds
        graph, rival = game.graph, only_rival(game)
        ahead = Ahead(self.skeleton, self.lanes, length, min(stride_on(self.platform), length))
        values = None if rival is None else self._each_trial(lambda _, own: values_against(own))
        moved, failure, negative = state.game, end, end
        against: Any
        if values is None:
            moved, made = ahead.tables(keys, state.game, first, end)
            against, failure = made.table, first_round_with(made.failed, first)
            negative = first_round_with(made.has_a_negative_loss, first)
        elif self.kernel and _is_drawn_in_the_kernel(rival):
            against = Scattered(keys, rival._bounds(), rival.troops, values)
        else:
            moved, ranks, failed = ahead.rounds(
                lambda _, memo: ranks_of(graph, memo), keys, state.game, first, end
            )
            against, failure = Rivals(ranks, values), first_round_with(failed, first)

        play_rounds: Any = native.play_rounds if self.kernel else walks.play_rounds
        played = play_rounds(graph, source, span, against, paths, length)
        if values is None:
            totals = jax.tree.map(
                lambda terms: walks.sum_of_rounds(terms.astype(float), span.rounds), made.statistic
            )
        else:
            totals = values[:, None] / 2 * played.halves_lost
        wild = jnp.minimum(first + played.first_wild, negative)
        state = state._replace(
            game=moved,
            loss=state.loss.plus(played.loss),
            totals=state.totals.plus(totals),
            troops=state.troops.plus(played.lots.astype(float) * getattr(graph, "lot_size", 1)),
            faults=with_first_faults(state.faults, [wild, end, end, failure], end),
        )
        return _UnderWay(end, state, played.paths)
