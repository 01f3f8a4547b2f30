"""One trial, as pure functions."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jblotto.errors import InputError
from jblotto.games.base import Game
from jblotto.learners.base import Learner, reveal
from jblotto.paths.shortest import least_loss


class Sum(NamedTuple):
    """A running sum. In float32 it carries its rounding error, by Kahan's method."""

    value: Array
    error: Array | None

    @classmethod
    def zeros(cls, shape: tuple[int, ...]) -> "Sum":
        """Return an empty sum."""
        zeros = jnp.zeros(shape)
        return cls(zeros, None if zeros.dtype == jnp.float64 else zeros)

    def plus(self, term: Array | int) -> "Sum":
        """Return the sum with one more term."""
        if self.error is None:
            return Sum(self.value + term, None)
        value = self.value + (term - self.error)
        return Sum(value, (value - self.value) - (term - self.error))


class TrialState(NamedTuple):
    """All that a trial carries from round to round."""

    learner: Any
    game: Any
    loss: Sum
    table: Sum
    play: Sum
    solver_steps: Sum
    faults: Array  # For each of FAULTS, the first round with it, counted from 1, or else 0.


FAULTS = (
    "the learner's update failed: its solver did not converge, or its numbers overflowed",
    "the learner made a play that the graph does not allow",
    "an opponent's update failed, or it sent a number of troops that is negative or NaN",
)


class Trial(NamedTuple):
    """The end of one trial. If `failed` is true, the regret is NaN."""

    regret: Array  # The total loss, less that of the best fixed play in hindsight.
    mean_loss: Array  # A round.
    best_loss: Array  # A round, for the best fixed play.
    recommended: Array
    failed: Array
    state: Any  # The learner's.


def begin(learner: Learner, game: Game) -> TrialState:
    """Return the state before the first round."""
    if learner.graph != game.graph:
        raise InputError(
            f"the learner plays on {learner.graph!r}, but the game is on {game.graph!r}"
        )
    loss, table, plays, steps = map(
        Sum.zeros, ((), game.graph.table_shape, (game.graph.play_size,), ())
    )
    return TrialState(
        learner.init(), game.init(), loss, table, plays, steps, jnp.zeros(len(FAULTS), jnp.int32)
    )


def role_keys(key: Array) -> Array:
    """Return a trial's two keys: the learner's and the game's."""
    return jax.vmap(jax.random.fold_in, (None, 0))(key, jnp.arange(2))


def play_round(
    learner: Learner, game: Game, keys: Array, state: TrialState, number: Array
) -> TrialState:
    """Play one round, counted from 0. The draws depend on the role's key and the round alone."""
    learner_key, game_key = jax.vmap(jax.random.fold_in, (0, None))(keys, number)
    play, memo = learner.act(state.learner, learner_key)
    table, game_memo = game.act(state.game, game_key)
    loss = game.loss(table, play)
    learnt, info = learner.update(state.learner, memo, reveal(learner, play, loss, table))
    moved, game_info = game.update(state.game, game_memo, play)

    faults = jnp.array([info.failed, ~game.graph.allows(play), game_info.failed])
    return TrialState(
        learnt,
        moved,
        state.loss.plus(loss),
        state.table.plus(table),
        state.play.plus(play),
        state.solver_steps.plus(info.solver_steps),
        jnp.where(faults & (state.faults == 0), jnp.int32(number + 1), state.faults),
    )


def regret_of(game: Game, state: TrialState) -> Array:
    """Return the regret so far."""
    return state.loss.value - least_loss(game.graph, state.table.value)


def conclude(learner: Learner, game: Game, state: TrialState, rounds: Array | int) -> Trial:
    """Return the figures of a trial that has played `rounds` rounds."""
    best, failed = least_loss(game.graph, state.table.value), state.faults.any()
    regret = jnp.where(failed, jnp.nan, state.loss.value - best)
    return Trial(
        regret,
        state.loss.value / rounds,
        best / rounds,
        learner.recommend(state.learner),
        failed,
        state.learner,
    )


@eqx.filter_jit
def rollout(key: Array, learner: Learner, game: Game, rounds: int) -> Trial:
    """Play one trial, as a pure function for your own `jit`, `vmap` and `grad`.

    Trial i of `simulate(seed=s)` has the key `fold_in(key(s), i)`. Precision follows JAX's rules.
    A gradient through the sampled plays is not the gradient of the expected regret.

    >>> import jblotto as jb
    >>> learner, game = jb.prepare(troops=3, battlefields=3, rounds=500)
    >>> keys = jax.random.split(jax.random.key(0), 4)
    >>> jax.vmap(lambda key: rollout(key, learner, game, 500))(keys).regret.shape
    (4,)
    """
    if isinstance(rounds, int) and rounds < 1:
        raise InputError(f"rounds must be at least 1, not {rounds}")
    keys = role_keys(key)
    state = lax.fori_loop(
        0,
        rounds,
        lambda number, state: play_round(learner, game, keys, state, number),
        begin(learner, game),
    )
    return conclude(learner, game, state, rounds)
