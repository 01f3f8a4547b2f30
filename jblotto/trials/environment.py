"""Any game as an environment for reinforcement learning, in the convention of gymnax 1.0."""

import dataclasses
import functools
import sys
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray, Scalar, Shaped

from jblotto.errors import InputError
from jblotto.games.base import Game, has_context
from jblotto.games.comparators import comparator_of, has_comparator
from jblotto.graphs.base import Graph
from jblotto.paths.functions import sample_path
from jblotto.settings.model import Count, Model
from jblotto.tracing import meshes
from jblotto.tracing.authors import is_all_built_in
from jblotto.tracing.pytrees import is_traced, with_fresh_views
from jblotto.trials.contexts import blank_context, context_of
from jblotto.trials.edits import following_edits
from jblotto.trials.float32 import is_float64, require_precision
from jblotto.trials.trial import Sum, empty_totals, settle_game

Observation = Float[Array, " features"]
Flag = Bool[Array, ""]


class _Replaceable(eqx.Module):
    def replace(self, **changes: Any) -> Self:
        """Return a copy with some fields changed."""
        return dataclasses.replace(self, **changes)


class EnvironmentParams(_Replaceable):
    """What `reset` and `step` may be mapped or differentiated over."""

    game: Game
    max_steps_in_episode: Any


class EnvironmentState(_Replaceable):
    """One episode so far."""

    time: Int[Array, ""]  # The number of rounds played.
    game: Any  # The game's own state.
    loss: Sum
    totals: Sum | None  # What the game's comparator needs, if it has one.
    coming: Any = None  # With a context, the table and the memo of the round to be played.


class _Horizon(Model):
    rounds: Count


@dataclasses.dataclass(frozen=True)
class PlaySpace:
    """The plays that a graph allows."""

    graph: Graph
    dtype = jnp.int32
    low = 0

    @property
    def high(self) -> int:
        """The most that an entry can be. Not every vector within the bounds is a play."""
        return getattr(self.graph, "troops", 1)

    @property
    def shape(self) -> tuple[int]:
        """The shape of one play."""
        return (self.graph.play_size,)

    def sample(self, key: PRNGKeyArray) -> Int[Array, " play"]:
        """Draw a play uniformly."""
        return self.graph.to_play(sample_path(key, self.graph, jnp.zeros(self.graph.num_edges)))

    def contains(self, play: Int[ArrayLike, " play"]) -> Bool[Array, ""]:
        """Return whether the graph allows a play."""
        play = jnp.asarray(play)
        return self.graph.allows(play) if play.shape == self.shape else jnp.array(False)


@dataclasses.dataclass(frozen=True)
class Box:
    """Vectors whose entries all lie between two bounds."""

    shape: tuple[int]
    low: float = 0.0
    high: float = 1.0

    @property
    def dtype(self) -> Any:
        """The floating-point type that JAX is using."""
        return jnp.result_type(float)

    def sample(self, key: PRNGKeyArray) -> Float[Array, " features"]:
        """Draw a vector whose entries lie between 0 and 1."""
        return jax.random.uniform(key, self.shape)

    def contains(self, vector: Float[ArrayLike, " features"]) -> Bool[Array, ""]:
        """Return whether a vector lies in the box."""
        return jnp.all((jnp.asarray(vector) >= self.low) & (jnp.asarray(vector) <= self.high))


def _space(kind: type, *fields: Any) -> Any:
    """Build a space. Once gymnax is loaded it is also a `Box`, which gymnax's wrappers demand."""
    spaces = sys.modules.get("gymnax.environments.spaces")
    return (_also_a_box(kind, spaces.Box) if spaces else kind)(*fields)


@functools.cache
def _also_a_box(kind: type, box: type) -> type:
    def reduce(space: Any) -> tuple[Any, ...]:  # pickle cannot find this class by its name.
        return _space, (kind, *vars(space).values())

    return type(kind.__name__, (kind, box), {"__reduce__": reduce})


@jax.tree_util.register_static
class Environment:
    """A game for your own agent, with pure `reset` and `step` in the convention of gymnax 1.0.

    An episode is one trial. An action is a play, and its reward is minus its loss. The agent
    observes only what a bandit learner knows: her last play, its loss, and how much of the
    episode has passed. Troops are observed as shares of the budget, so all lie in [0, 1]. If
    the game has a context, that of the coming round follows them, flattened.

    `num_actions` is the number of entries in an action, and not the number of plays. So draw
    plays with `sample_path` or `action_space().sample`. Gymnasium's samples ignore the budget, and
    an invalid action raises an error, or under `jit` sets `info["failed"]` with a NaN reward.

    gymnax's wrappers work, but for `StickyActionWrapper`, which needs an action of one number, and
    `GymnaxToEvoJaxTask`, which takes only gymnax's own games. For PureJaxRL, whose `step` has five
    values, wrap it in `LegacyStepAPIWrapper`.

    Args:
        game: Any game. `prepare` builds one from settings.
        rounds: The number of rounds in an episode.

    >>> import jblotto as jb
    >>> graph = jb.blotto_graph(troops=2, battlefields=2)
    >>> environment = Environment(jb.games.Blotto(graph, jb.games.Fixed([1, 2])), rounds=4)
    >>> key = jax.random.key(0)
    >>> observation, state = environment.reset(key)
    >>> observation, state, reward, *_ = environment.step(key, state, jnp.array([2, 0]))
    >>> observation.tolist(), float(reward)
    ([1.0, 0.0, 0.5, 0.25], -0.5)
    """

    def __init__(self, game: Game, rounds: int) -> None:
        if not isinstance(game, Game):
            raise InputError(f"game must be a jblotto.games.Game, not a {type(game).__name__}")
        self.game = game
        self.rounds = _Horizon.checked(rounds=rounds).rounds
        game._require_horizon(self.rounds)
        self._steps: dict[Any, Any] = {}  # A user's code, as compiled since the last reset.
        self._last: dict[bool, _Prepared] = {}  # In each precision.

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_steps": {}, "_last": {}}

    @property
    def default_params(self) -> EnvironmentParams:
        """The `game` and `max_steps_in_episode` that are used when no `params` are given."""
        return EnvironmentParams(self.game, self.rounds)

    @property
    def name(self) -> str:
        """The name of the game's class."""
        return type(self.game).__name__

    @property
    def num_actions(self) -> int:
        """The number of entries in an action: battlefields, or edges on a general graph.

        It is no count of plays, as it is in gymnax's discrete games. That is `graph.num_paths`.
        """
        return self.game.graph.play_size

    def action_space(self, params: EnvironmentParams | None = None) -> PlaySpace:
        """Return the space of plays, with `shape`, `dtype`, bounds, `sample` and `contains`."""
        return _space(PlaySpace, self.game.graph)

    def observation_space(self, params: EnvironmentParams | None = None) -> Box:
        """Return the space of observations, which has the same members."""
        size = sum(leaf.size for leaf in jax.tree.leaves(blank_context(self.game)))
        return _space(Box, (self.num_actions + 2 + size,), *[-np.inf, np.inf] * bool(size))

    def reset(
        self, key: PRNGKeyArray, params: EnvironmentParams | None = None
    ) -> tuple[Observation, EnvironmentState]:
        """Begin an episode, with the game's code as it is now.

        Args:
            key: A JAX PRNG key. It draws the first round, if the game has a context.
            params: A changed copy of `default_params`, or None.

        Returns:
            An observation of zeros but for any context, and the state.
        """
        self._steps.clear()
        first: tuple[Any, Any] = _reset_on_mesh(key, self._prepare(params).params)
        return first

    def step(
        self,
        key: PRNGKeyArray,
        state: EnvironmentState,
        action: Int[ArrayLike, " play"],
        params: EnvironmentParams | None = None,
    ) -> tuple[Observation, EnvironmentState, Scalar, Flag, Flag, dict[str, Shaped[Array, "..."]]]:
        """Play one round. After the last, the next episode begins by itself.

        Args:
            key: A fresh JAX PRNG key, for the game's draws.
            state: The state from `reset` or from the last step.
            action: A play: the troops on each battlefield, or a path of 0 and 1.
            params: A changed copy of `default_params`, or None.

        Returns:
            The observation, the state, the reward, `terminated`, `truncated` and `info`.
            `terminated` is always false, and `truncated` is true after an episode's last round.
            `info` repeats both, and has the `final_observation` before any reset, `failed`, and
            the episode's `regret` so far if the game has a comparator. If the play is not allowed
            or the game's update fails, `failed` is true and the reward is NaN.

        Raises:
            InputError: Outside `jit`, if the play is not allowed.
        """
        play, space = jnp.asarray(action), self.action_space()
        is_hidden = is_traced(play)
        with jax.ensure_compile_time_eval():
            refused = play.shape != space.shape or not (is_hidden or space.contains(play))
        if refused:
            found = f"an array of shape {play.shape}" if is_hidden else play.tolist()
            raise InputError(f"action must be a play of {space.graph!r}, not {found}")
        ready = self._prepare(params)
        step = _step.for_our_code if ready.is_ours else functools.partial(_step, seen=self._steps)
        stepped: tuple[Any, ...] = step(key, state, play, ready.params)
        return stepped

    def _prepare(self, params: EnvironmentParams | None) -> "_Prepared":
        """Prepare the params for JAX's present precision, unless the last call has done so."""
        params, precision = params or self.default_params, is_float64()
        last, steps = self._last.get(precision), params.max_steps_in_episode
        if last and last.given.game is params.game and last.given.max_steps_in_episode is steps:
            return last
        require_precision(None, params.game, self.rounds, 1)
        ready = _Prepared(params, with_fresh_views(params), is_all_built_in(params))
        if not is_traced(params):
            self._last[precision] = ready
        return ready


class _Prepared(NamedTuple):
    given: EnvironmentParams
    params: EnvironmentParams
    is_ours: bool


def _reset(key: Array, params: EnvironmentParams) -> tuple[Observation, EnvironmentState]:
    game = params.game
    totals = empty_totals(game) if has_comparator(game) else None
    game_state = jax.tree.map(jnp.asarray, game.init())
    state = EnvironmentState(jnp.zeros((), jnp.int32), game_state, Sum.zeros(0.0), totals)
    return _with_context(key, game, jnp.zeros(game.graph.play_size + 2), state)


def _with_context(
    key: Array, game: Game, seen: Observation, state: EnvironmentState
) -> tuple[Observation, EnvironmentState]:
    """If the game has a context, draw the coming round now, and add that to what she sees."""
    if not has_context(game):
        return seen, state
    coming = jax.tree.map(jnp.asarray, game.act(state.game, key))
    shown = map(jnp.ravel, jax.tree.leaves(context_of(game, coming[1])))
    return jnp.concatenate([seen, *shown], dtype=seen.dtype), state.replace(coming=coming)


@following_edits
@meshes.with_auto_axes
def _reset_on_mesh(key: Array, params: EnvironmentParams) -> tuple[Observation, EnvironmentState]:
    """Reset, with the types that `_step` gives on a mesh, so that a loop can carry the state."""
    return meshes.varying_with(_reset(key, params), key, params)


@following_edits
@meshes.with_auto_axes
def _step(
    key: Array, state: EnvironmentState, action: Array, params: EnvironmentParams
) -> tuple[Observation, EnvironmentState, Array, Array, Array, dict[str, Array]]:
    state = meshes.varying_with(state, key, action, params)
    game, play = params.game, action.astype(jnp.int32)
    table, memo = state.coming or game.act(state.game, key)
    loss, moved, totals, game_info = settle_game(game, state.game, state.totals, table, memo, play)
    failed = ~game.graph.allows(action) | game_info.failed
    loss = jnp.where(failed, jnp.nan, loss)

    after = EnvironmentState(state.time + 1, moved, state.loss.plus(loss), totals)
    shares = play / PlaySpace(game.graph).high
    seen = jnp.append(shares, jnp.array([loss, after.time / params.max_steps_in_episode]))
    seen, after = _with_context(key, game, seen, after)
    terminated, truncated = jnp.array(False), after.time >= params.max_steps_in_episode
    info = {
        "terminated": terminated,
        "truncated": truncated,
        "final_observation": seen,
        "failed": failed,
    }
    if totals is not None:
        info["regret"] = after.loss.value - comparator_of(game).best_loss(totals.value)

    observation, after = jax.tree.map(
        lambda fresh, going: jnp.where(truncated, fresh, going), _reset(key, params), (seen, after)
    )
    return observation, after, -loss, terminated, truncated, info
