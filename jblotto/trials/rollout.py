"""One whole trial, for a user's own transformations."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jblotto.errors import InputError
from jblotto.games.base import Game
from jblotto.games.comparators import require_regret
from jblotto.learners.base import Learner
from jblotto.learners.exploring import with_distributions
from jblotto.native.library import kernels_scope
from jblotto.settings.curves import probes_by_name
from jblotto.tracing import meshes
from jblotto.tracing.forking import uses_jax
from jblotto.tracing.precision import full_precision
from jblotto.tracing.pytrees import with_fresh_views
from jblotto.trials.edits import following_edits
from jblotto.trials.float32 import require_precision
from jblotto.trials.jumps import watched
from jblotto.trials.probes import Round, read
from jblotto.trials.readings import functions_of
from jblotto.trials.trial import (
    Trial,
    TrialState,
    as_probes_see_it,
    begin,
    conclude,
    make_moves,
    role_keys,
    settle_round,
)

MAX_PROBED_NUMBERS = 200_000_000

_NO_GRADIENT = (
    "the regret and the losses of a rollout have no useful gradient, since what is differentiated "
    "changes which plays are drawn; differentiate jblotto.expected_regret(key, learner, game, "
    "rounds) instead"
)

Functions = Mapping[str, Callable[[Round], Any]]
ProbesLike = Functions | str | Sequence[Functions | str]


@uses_jax
def rollout(
    key: PRNGKeyArray,
    learner: Learner,
    game: Game,
    rounds: int,
    *,
    probes: ProbesLike | None = None,
) -> Trial:
    """Play one trial, as a pure function for your own `jit` and `vmap`.

    Precision follows JAX's rules, and the variable JBLOTTO_KERNELS chooses the kernels. `state` and
    the probes can be differentiated, as functions of the plays that were drawn. The gradient of
    the regret or of a loss is refused if it would miss a change of plays: use `expected_regret`.

    Args:
        key: A JAX PRNG key. Trial i of `simulate(seed=s)` has the key `fold_in(key(s), i)`.
        learner: Any learner. `prepare` builds one from settings.
        game: Any game on the same graph.
        rounds: The number of rounds.
        probes: Functions of a `Round` by their names, or names of built-in probes.

    Returns:
        A named tuple. `regret`, `mean_loss`, `best_loss` and `failed` are scalars, `recommended`
        is a play, and `state` is the learner's last state. If `failed` is true, the regret is NaN.
        The dict `probes` holds each probe's values, with a row for every round.

    >>> import jax, jblotto as jb
    >>> learner, game = jb.prepare(troops=3, battlefields=3, learner="hedge", rounds=500)
    >>> keys = jax.random.split(jax.random.key(0), 4)
    >>> jax.vmap(lambda key: rollout(key, learner, game, 500))(keys).regret.shape
    (4,)
    """
    if isinstance(rounds, int) and rounds < 1:
        raise InputError(f"rounds must be at least 1, not {rounds}")
    require_regret(game)
    game._require_horizon(rounds)
    require_precision(learner, game, rounds if isinstance(rounds, int) else 1, 1)
    named = probes_by_name(probes)
    if named and not isinstance(rounds, Integral):
        raise InputError("with probes, rounds must be a plain whole number")
    learner, game = with_fresh_views((learner, game))
    with full_precision(), kernels_scope(None):
        trial: Trial = _rollout(key, learner, game, int(rounds) if named else rounds, named)
    return trial


@following_edits
@meshes.with_auto_axes
def _rollout(key: Array, learner: Learner, game: Game, rounds: int, probes: Any) -> Any:
    play = partial(_trial, probes=functions_of(probes or {}))
    trial, watch = watched(play, key, learner, game, rounds)
    own = watch.guard(lambda jumps: _NO_GRADIENT if jumps.mean_loss else None)
    best = watch.guard(lambda jumps: _NO_GRADIENT if jumps.best_loss else None)
    return trial._replace(
        regret=trial.regret * own * best,
        mean_loss=trial.mean_loss * own,
        best_loss=trial.best_loss * best,
    )


def _trial(key: Array, learner: Learner, game: Game, rounds: int, probes: Functions) -> Trial:
    keys, (learner, game) = role_keys(key), with_distributions((learner, game))

    def one_round(state: TrialState, number: Array) -> tuple[TrialState, dict[str, Array]]:
        moves = make_moves(learner, game, keys, state, number)
        now: Any = probes and as_probes_see_it(learner, game, state, moves, number)
        values = {name: read(name, function, now) for name, function in probes.items()}
        kept = sum(rounds * value.size for value in values.values())
        if kept > MAX_PROBED_NUMBERS:
            raise InputError(
                f"the probes would keep {kept:,} numbers, past the limit of "
                f"{MAX_PROBED_NUMBERS:,}; use fewer `rounds`, or smaller probes"
            )
        return settle_round(learner, game, state, moves, number), values

    # Under `shard_map`, a user's loops need the state to vary over the feedback's mesh axes.
    state, values = meshes.varying_with(begin(learner, game), key, learner, game), dict[str, Any]()
    if probes:
        state, values = meshes.scan(one_round, state, jnp.arange(rounds, dtype=jnp.int32))
    else:  # The number of rounds may be traced.
        state = meshes.fori_loop(0, rounds, lambda number, at: one_round(at, number)[0], state)
    return conclude(learner, game, state, rounds)._replace(probes=values)
