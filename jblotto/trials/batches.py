"""All the rounds of a batch at once, and then one update on the sum of their paths.

`learners.Batched` defines a batch, and this gives the same trials sooner. It takes a learner whose
estimates are linear in the path, against a game that does not react. A batch is played in *spans*
of bounded length, so memory grows with neither the batch nor the horizon.

The sum of paths is kept in whole numbers, which add up to the same in any order. So where a span
ends changes nothing that the learner learns.
"""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jblotto.games.base import Game
from jblotto.games.oblivious import Scatter
from jblotto.graphs.base import Graph
from jblotto.graphs.blotto import tracing_for
from jblotto.learners.batched import BatchedState
from jblotto.learners.wrapper import unwrapped
from jblotto.native import batches as native
from jblotto.native.batches import Drawn, Rivals, Scattered, Shares, Span
from jblotto.native.calls import Kernel
from jblotto.paths import walks
from jblotto.tracing import meshes
from jblotto.trials.ahead import Ahead, first_round_with, with_first_faults
from jblotto.trials.loops import stride_on
from jblotto.trials.rivals import only_rival, ranks_of, values_against
from jblotto.trials.skeleton import Lanes, Skeleton, each_trial, first_pair
from jblotto.trials.summing import centre_of, drawn_from
from jblotto.trials.trial import LEARNER_FAILED, LOSS_TOLERANCE, TrialState, empty_totals

_SHORTEST_SPAN = 64  # With fewer rounds, the kernel's vectors are partly idle.
_LONGEST_SPAN = 2**16  # So that a span's counts fit in 32 bits, and a turn can end soon.
# The numbers that a span of a whole block should hold, by platform: a CPU's cache, a GPU's width.
_USUAL_NUMBERS = {"cpu": 2**15, "gpu": 2**25}
_MOST_NUMBERS = 2**26


def no_paths(graph: Graph, trials: int) -> Array:
    """Return the sums of paths as a batch begins, in the widest whole numbers that JAX allows."""
    return jnp.zeros((trials, graph.num_cells), int)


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


class UnderWay(NamedTuple):
    """A batch of each trial. Only the sum of paths is kept between turns."""

    paths: Array
    memo: Any
    shares: Shares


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
            fitting = max(_MOST_NUMBERS // (trials * numbers), 1)
            longest = min(max(usual // numbers, _SHORTEST_SPAN), fitting, longest)
        return math.ceil(self.every / math.ceil(self.every / longest))

    @property
    def _scale(self) -> Array:
        """The largest power of two by which a whole batch's losses can be multiplied and added."""
        rounds = jnp.minimum(self.every, self.lanes.grid[-1]).astype(jnp.int32)
        spare_bits = jnp.iinfo(jnp.result_type(int)).bits - 2 - (32 - lax.clz(rounds - 1))
        return jnp.ldexp(jnp.ones(()), spare_bits)

    def _each_trial(self, function: Callable[..., Any], *arrays: Any) -> Any:
        return each_trial(self.skeleton, self.lanes, function, *[-1] * len(arrays), out=-1)(*arrays)

    @property
    def _rounds(self) -> Any:
        """The module that plays the rounds."""
        return native if self.kernel else walks

    def resumed(self, held: Any, paths: Array) -> UnderWay:
        """Work out what the rounds of a batch are drawn from."""
        learner, game = self._pair
        memo, chances, gamma = self._each_trial(lambda own, _, state: drawn_from(own, state), held)
        exploring = None if gamma is None else unwrapped(learner).exploration.steps
        with self._tracing:
            shares = self._rounds.running_shares(game.graph, Drawn(chances, exploring, gamma))
        return UnderWay(paths, memo, shares)

    @property
    def _tracing(self) -> AbstractContextManager[None]:
        return tracing_for(None if self.platform == "cpu" else "cuda")

    def _updated(self, held: Any, batch: UnderWay, done: Array) -> Any:
        """Return the learners' states with the batch's rounds up to `done`, and their `Info`."""
        rounds, shape = (done - 1) % self.every + 1, self._pair[1].graph.edge_shape
        weighted = batch.paths.T.reshape(*shape, -1).astype(float) / self._scale

        def update(learner: Any, _: Game, *own: Any) -> Any:
            return learner.learner._update_by_sum(*own, rounds)

        return self._each_trial(update, held, batch.memo, weighted)

    def as_defined(self, state: TrialState, batch: UnderWay, done: Array) -> TrialState:
        """Return the state with the learners' running states, which the shortcut does not keep."""
        held = state.learner.held
        running, _ = self._updated(held, batch, done)
        running = jax.tree.map(lambda *both: jnp.where(done % self.every > 0, *both), running, held)
        rounds = jnp.full_like(state.learner.rounds, done)
        return state._replace(learner=BatchedState(held, running, rounds))

    def play(
        self, keys: Array, state: TrialState, batch: UnderWay, first: Array, last: Array
    ) -> tuple[TrialState, UnderWay]:
        """Play the rounds from `first` up to `last`. The horizon ends a batch, however short."""
        every, length, grid = self.every, self.length, self.lanes.grid
        centre = self._each_trial(centre_of)
        # A span ends where a probe would be read, so that the sums are the same with and without.
        reading = grid[(grid <= first).sum()] - 1

        def one_span(now: tuple[Array, TrialState, UnderWay]) -> tuple[Array, TrialState, UnderWay]:
            done, state, batch = now
            left = jnp.where(done < reading, jnp.minimum(reading, last), last) - done
            room = jnp.minimum(every - done % every, length - done % every % length)
            span = Span(
                keys[:, 0], done, jnp.minimum(room, left), centre, self._scale, LOSS_TOLERANCE
            )
            state, batch = self._span(state, batch, span, keys[:, 1])
            end = done + span.rounds
            is_over = (end % every == 0) | (end == grid[-1])
            # Unlike a `cond`, a loop of at most one step copies nothing when it is skipped.
            _, state, batch = meshes.while_loop(
                lambda now: now[0],
                lambda now: (False, *self._ended(*now[1:], end)),
                (is_over, state, batch),
            )
            return end, state, batch

        _, state, batch = meshes.while_loop(
            lambda now: now[0] < last, one_span, (first, state, batch)
        )
        return state, batch

    def _ended(
        self, state: TrialState, batch: UnderWay, done: Array
    ) -> tuple[TrialState, UnderWay]:
        held, info = self._updated(state.learner.held, batch, done)
        is_first = info.failed & (state.faults[:, LEARNER_FAILED] == 0)
        state = state._replace(
            learner=state.learner._replace(held=held),
            solver_steps=state.solver_steps.plus(info.solver_steps),
            faults=state.faults.at[:, LEARNER_FAILED].add(is_first * done),
        )
        return state, self.resumed(held, jnp.zeros_like(batch.paths))

    def _span(
        self, state: TrialState, batch: UnderWay, span: Span, keys: Array
    ) -> tuple[TrialState, UnderWay]:
        game, length = self._pair[1], self.length
        first, end = span.first, span.first + span.rounds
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

        with self._tracing:
            played = self._rounds.play_rounds(
                graph, batch.shares, span, against, batch.paths, length
            )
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
        return state, batch._replace(paths=played.paths)
