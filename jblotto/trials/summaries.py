"""The figures that a game, a learner and the probes add to a result, and their names."""

from collections.abc import Callable, Container, Iterable
from functools import cache
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jblotto.errors import InputError
from jblotto.games.base import Game
from jblotto.learners.base import Learner
from jblotto.learners.exploring import with_distributions
from jblotto.learners.wrapper import has_method, unwrapped
from jblotto.native.compiling import with_fresh_traces
from jblotto.settings.run import Settings
from jblotto.tracing.authors import author_of, is_all_built_in
from jblotto.trials.probes import Round
from jblotto.trials.trial import as_probes_see_it, begin, make_moves, role_keys

_VARIABLES = {
    *("regret", "mean_loss", "best_loss", "recommended", "solver_steps", "bound", "cell"),
    *("regret_mean", "regret_ci95", "regret_curve", "regret_curve_std", "allocation_curve"),
    *("trial_curve", "trial", "round", "side", "battlefield", "edge", "value", "route_order"),
}
_SETTINGS = Settings.model_fields.keys() - {"update_every"}  # Only batches reserve that name.

Shapes = dict[str, tuple[int, ...]]


def _first_summary(player: Any) -> Any:
    return player.summary(player.init())


_kept = cache(eqx.filter_jit)  # It only keeps a trace, for a study's next cell.


def _shapes_of(function: Callable[..., Any], *players: Any) -> Any:
    traced = _kept(function) if is_all_built_in(players) else with_fresh_traces(function)
    return eqx.filter_eval_shape(traced, *players)


def summary_shapes(player: Game | Learner, taken: Container[str] = ()) -> Shapes:
    """Return the shape of each figure in a summary, or refuse those that no result can hold."""
    if author_of(player, "summary") is Game or not has_method(player, "summary"):
        return {}
    with jax.enable_x64():
        summary = _shapes_of(_first_summary, player)
    whose = f"{type(unwrapped(player)).__name__}.summary"
    if not isinstance(summary, dict):
        raise InputError(f"{whose} must return a dict of arrays")
    for name, figure in summary.items():
        is_a_word = isinstance(name, str) and name.isidentifier()
        if not is_a_word or name in _VARIABLES or name in _SETTINGS or name in taken:
            raise InputError(
                f"{whose} cannot call a figure {name!r}; choose a name of letters, digits and "
                "underscores that is no setting or variable of a result"
            )
        if not isinstance(figure, jax.ShapeDtypeStruct | int | float):
            raise InputError(f"{whose} must give an array for {name!r}")
    return {name: np.shape(figure) for name, figure in summary.items()}


def _first_round(learner: Learner, game: Game) -> Round:
    learner, game = with_distributions((learner, game))
    state, number = begin(learner, game), jnp.int32(0)
    moves = make_moves(learner, game, role_keys(jax.random.key(0)), state, number)
    return as_probes_see_it(learner, game, state, moves, number)


def blank_round(learner: Learner, game: Game) -> Round:
    """Return a round of zeros, in the shapes that probes see. Call it while tracing."""
    shapes = _shapes_of(_first_round, learner, game)
    blank: Round = jax.tree.map(
        lambda leaf: jnp.zeros_like(leaf) if isinstance(leaf, jax.ShapeDtypeStruct) else leaf,
        shapes,
    )
    return blank


def require_free_names(probes: Iterable[str], taken: Iterable[str]) -> None:
    """Refuse a probe whose name, or a name that its curves would have, is in use."""
    in_use = {*_VARIABLES, *taken}
    for name in probes:
        own = {name, *(f"{name}_{end}" for end in ("curve", "curve_std", "trial_curve"))}
        if clash := own & in_use:
            raise InputError(
                f"a probe cannot be called {name}, since the result already has {min(clash)}; "
                "rename it"
            )
        in_use |= own - {name}
