"""One trial, as pure functions."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PyTree, Scalar

from jblotto.errors import InputError
from jblotto.games import players
from jblotto.games.base import Game, has_context, is_additive
from jblotto.games.blotto import has_our_tables
from jblotto.games.comparators import comparator_of, has_comparator
from jblotto.learners.base import Learner, reveal
from jblotto.learners.wrapper import name_of, unwrapped
from jblotto.native.layout import battlefields_of
from jblotto.paths.draws import fold_in
from jblotto.paths.shortest import least_loss
from jblotto.tracing.authors import is_built_in
from jblotto.tracing.dependence import LEARNER_ACTS, LEARNS
from jblotto.tracing.pytrees import Info, strongly_typed
from jblotto.trials.contexts import blank_context, context_of, observed, require_enough_copies
from jblotto.trials.probes import Round

# The faults that a trial watches for, in the order of `TrialState.faults`.
FAULTS = (
    "the game gave a loss that is NaN or outside [0, 1]; scale its losses into that range, and "
    "make any values that an opponent sets sum to 1",
    "the learner's update failed: its solver did not converge, or its numbers overflowed",
    "the learner made a play that the graph does not allow",
    "the game's or an opponent's update failed, or an opponent's troops were negative or NaN",
)
LOSS_OUT_OF_RANGE, LEARNER_FAILED = 0, 1
LOSS_TOLERANCE = 1e-5  # Rounding may take a sum of float32 losses this far out of [0, 1].


class Sum(NamedTuple):
    """A running sum of arrays, or of pytrees of them.

    In float32 it carries its rounding error, by Kahan's method.
    """

    value: Any
    error: Any

    @classmethod
    def zeros(cls, like: Any) -> "Sum":
        """Return an empty sum of terms with the shapes of `like`."""
        zeros = jax.tree.map(lambda term: jnp.zeros(jnp.shape(term)), like)
        return cls(zeros, None if jnp.result_type(float) == jnp.float64 else zeros)

    def plus(self, term: Any) -> "Sum":
        """Return the sum with one more term."""
        if self.error is None:
            return Sum(jax.tree.map(jnp.add, self.value, term), None)
        corrected = jax.tree.map(jnp.subtract, term, self.error)
        value = jax.tree.map(jnp.add, self.value, corrected)
        error = jax.tree.map(
            lambda new, old, added: new - old - added, value, self.value, corrected
        )
        return Sum(value, error)


class TrialState(NamedTuple):
    """All that a trial carries from round to round."""

    learner: Any
    game: Any
    loss: Sum
    totals: Sum  # Of what the game's comparator needs from each round.
    troops: Sum  # Sent to each battlefield. It is empty on a general graph.
    solver_steps: Sum
    opponents: Sum  # Of the scores of those who learn.
    faults: Array  # For each of FAULTS, the first round with it, counted from 1, or else 0.

    @property
    def failed(self) -> Array:
        """Whether an update failed or a play was not allowed, in any trial that this holds."""
        # A loss outside [0, 1] is no failure here. Only `simulate`'s tunings and bounds need that.
        return self.faults[..., LOSS_OUT_OF_RANGE + 1 :].any()

    @classmethod
    def axes(cls, learner: Learner) -> "TrialState":
        """Say where a block has its trials. Last, they fill the vector units with no transposes."""
        axes: dict[str, Any] = dict.fromkeys(cls._fields, -1)
        axes |= {"learner": -1 if learner.in_lanes else 0, "game": 0, "faults": 0}
        return cls(**axes)


class Moves(NamedTuple):
    """What both sides choose in a round, before either has seen the other's choice."""

    play: Int[Array, " play"]
    memo: Any
    table: Float[Array, "*table"]
    game_memo: Any
    context: Any
    state: Any  # The learner's, once she has seen any context.


class Trial(NamedTuple):
    """The end of one trial."""

    regret: Scalar  # The total loss, less that of the best fixed play. NaN if the trial failed.
    mean_loss: Scalar  # The learner's total loss, divided by the number of rounds.
    best_loss: Scalar  # The best fixed play's total loss, divided by the number of rounds.
    recommended: Int[Array, " play"]  # The play that looks best to the learner.
    failed: Bool[Array, ""]  # Whether an update failed, or a play was not allowed.
    state: PyTree  # The learner's last state.
    probes: dict[str, Array]  # Each probe's values, with a row for every round.


def require_compatible(learner: Learner, game: Game) -> None:
    """Refuse a learner who was made for another graph, or needs feedback that the game lacks."""
    if reason := game._withholds(learner.feedback):
        raise InputError(f"{name_of(learner)} {reason}")
    require_enough_copies(learner, game)
    if learner.graph != game.graph:
        raise InputError(
            f"the learner plays on {learner.graph!r}, but the game is on {game.graph!r}"
        )


def empty_totals(game: Game) -> Sum:
    """Return the sums of the comparator's statistic before the first round."""
    # A built-in additive game sums its table. Knowing that saves tracing its opponents again.
    if is_built_in(game) and is_additive(game) and not has_context(game):
        return Sum.zeros(jax.ShapeDtypeStruct(game.graph.table_shape, float))

    def statistic() -> Any:
        context = blank_context(game)
        table, _ = game.act(game.init(), jax.random.key(0))
        return comparator_of(game).round_statistic(table, context)

    return Sum.zeros(jax.eval_shape(statistic))


def _empty_scores(game: Game) -> Sum:
    def scores() -> Any:
        play = jnp.zeros(game.graph.play_size, jnp.int32)
        return players.scores_of(game, *game.act(game.init(), jax.random.key(0)), play)

    return Sum.zeros(jax.eval_shape(scores) if players.learning_opponents(game) else [])


def begin(learner: Learner, game: Game) -> TrialState:
    """Return the state before the first round."""
    require_compatible(learner, game)
    return TrialState(
        learner=strongly_typed(learner.init()),
        game=strongly_typed(game.init()),
        loss=Sum.zeros(0.0),
        totals=empty_totals(game),
        troops=Sum.zeros(jax.ShapeDtypeStruct((battlefields_of(game.graph),), float)),
        solver_steps=Sum.zeros(0.0),
        opponents=_empty_scores(game),
        faults=jnp.zeros(len(FAULTS), jnp.int32),
    )


def role_keys(key: Array) -> Array:
    """Return a trial's two keys: the learner's and the game's."""
    return jax.vmap(jax.random.fold_in, (None, 0))(key, jnp.arange(2))


def play_round(
    learner: Learner, game: Game, keys: Array, state: TrialState, number: Array
) -> TrialState:
    """Play one round, counted from 0."""
    moves = make_moves(learner, game, keys, state, number)
    return settle_round(learner, game, state, moves, number)


def make_moves(
    learner: Learner, game: Game, keys: Array, state: TrialState, number: Array
) -> Moves:
    """Let both sides move. Their draws depend on the role's key and the round alone."""
    learner_key, game_key = jax.vmap(fold_in, (0, None))(keys, number)
    table, game_memo = game.act(state.game, game_key)
    context = context_of(game, game_memo)
    with jax.named_scope(LEARNS):
        ready = observed(learner, state.learner, context)
    with jax.named_scope(LEARNER_ACTS):
        play, memo = learner.act(ready, learner_key)
    return Moves(play, memo, table, game_memo, context, ready)


def as_probes_see_it(
    learner: Learner, game: Game, state: TrialState, moves: Moves, number: Array
) -> Round:
    """Return a round, counted from 0, in which both sides have moved."""
    play, memo, table, _, context, ready = moves
    loss, sent = game.loss(table, play), game._carried_out(table, play)
    feedback = reveal(learner, play, loss, table)
    return Round(number + 1, learner, ready, memo, sent, loss, table, state.game, feedback, context)


def settle_game(
    game: Game, state: Any, totals: Any, table: Array, memo: Any, play: Array
) -> tuple[Array, Any, Any, Info]:
    """Return a play's loss, and the game's next state, totals and info. None keeps no totals."""
    loss = game.loss(table, play)
    moved, info = game.update(state, memo, play)
    if totals is not None:
        totals = totals.plus(comparator_of(game).round_statistic(table, context_of(game, memo)))
    return loss, moved, totals, info


def settle_round(
    learner: Learner, game: Game, state: TrialState, moves: Moves, number: Array
) -> TrialState:
    """Show each side what it may see of a round, and add the round to the sums."""
    play, memo, table, game_memo, _, ready = moves
    loss, moved, totals, game_info = settle_game(
        game, state.game, state.totals, table, game_memo, play
    )
    with jax.named_scope(LEARNS):
        learnt, info = learner.update(ready, memo, reveal(learner, play, loss, table))

    # Our own learners walk the graph, and on a large one this check would cost as much as they do.
    allowed = jnp.array(True) if is_built_in(unwrapped(learner)) else game.graph.allows(play)
    out_of_range = (allowed & ~in_unit_interval(loss)) | has_a_negative_loss(game, table)
    faults = jnp.array([out_of_range, info.failed, ~allowed, game_info.failed])
    return TrialState(
        learner=learnt,
        game=moved,
        loss=state.loss.plus(loss),
        totals=totals,
        troops=state.troops.plus(game._carried_out(table, play)[: len(state.troops.value)]),
        solver_steps=state.solver_steps.plus(info.solver_steps),
        opponents=state.opponents.plus(players.scores_of(game, table, game_memo, play)),
        faults=jnp.where(faults & (state.faults == 0), jnp.int32(number + 1), state.faults),
    )


def in_unit_interval(loss: Any) -> Any:
    """Return whether a loss lies in [0, 1], to rounding. NaN does not."""
    return (loss >= -LOSS_TOLERANCE) & (loss <= 1 + LOSS_TOLERANCE)


def has_a_negative_loss(game: Game, table: Array) -> Array:
    """Return whether any play would lose less than 0, which voids a bound even if none makes it."""
    if has_our_tables(game) or not is_additive(game):
        return jnp.array(False)
    return (
        least_loss(game.graph, jax.lax.stop_gradient(game._whole(table)).astype(float))
        < -LOSS_TOLERANCE
    )


def regret_of(game: Game, state: TrialState) -> Array:
    """Return the regret so far."""
    return state.loss.value - comparator_of(game).best_loss(state.totals.value)


def regrets_of_players(game: Game, state: TrialState) -> Array:
    """Return the regret of the learner and of each opponent who learns, or NaN if it is unknown."""
    own = regret_of(game, state) if has_comparator(game) else jnp.nan
    return jnp.array([own, *players.regrets_of(game, state.opponents.value)])


def conclude(learner: Learner, game: Game, state: TrialState, rounds: Array | int) -> Trial:
    """Return the figures of a trial that has played `rounds` rounds."""
    best = comparator_of(game).best_loss(state.totals.value)
    return Trial(
        regret=jnp.where(state.failed, jnp.nan, state.loss.value - best),
        mean_loss=state.loss.value / rounds,
        best_loss=best / rounds,
        recommended=learner.recommend(state.learner),
        failed=state.failed,
        state=state.learner,
        probes={},
    )
