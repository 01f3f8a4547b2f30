"""What a run records besides its regret: the learner's summary and design, and its probes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from jblotto.errors import InputError
from jblotto.exploration.record import Design
from jblotto.games.base import Game
from jblotto.learners.base import Learner
from jblotto.learners.building import Tuned
from jblotto.learners.parameters import design_of
from jblotto.native.compiling import with_fresh_traces
from jblotto.native.library import kernels_scope
from jblotto.results.describing import names_in_use, require_holdable
from jblotto.results.metadata import RunMetadata
from jblotto.tracing.authors import is_built_in
from jblotto.trials.probes import Probe, read
from jblotto.trials.readings import functions_of
from jblotto.trials.summaries import Shapes, require_free_names, summary_shapes
from jblotto.trials.trial import as_probes_see_it, begin, make_moves, role_keys


class Recording(NamedTuple):
    """What a job records, once it is known that a result can hold it."""

    probes: tuple[Probe, ...]
    keeps_summary: bool


def design_used(tuned: Tuned) -> Design | None:
    """Return the exploration that a learner was built from, or else any that she holds."""
    try:
        return tuned.design or design_of(tuned.learner)
    except InputError:  # It leaves out some edge, which no design may.
        return None


def plan_recording(
    learner: Learner, game: Game, named: Mapping[str, Any], about: RunMetadata
) -> Recording:
    """Check a learner's summary and the probes, before any trial is played."""
    if not named and is_built_in(learner):
        return Recording((), keeps_summary=False)
    settings, of_game = about.settings, summary_shapes(game)
    taken = {*of_game, *names_in_use(settings), *["loss_curve"] * (not about.has_regret)}
    hers = summary_shapes(learner, taken)
    require_free_names(named, {*taken, *hers})
    functions = functions_of(named)
    own = {name: functions[name] for name, given in named.items() if given is not None}
    shapes = dict.fromkeys(named, ()) | _shapes_of(own, learner, game, settings["dtype"])
    require_holdable(settings, about.labels, of_game | hers, shapes)
    probes = (Probe(name, shapes[name], functions[name], name not in own) for name in named)
    return Recording(tuple(probes), keeps_summary=bool(hers))


def _shapes_of(probes: Mapping[str, Any], learner: Learner, game: Game, dtype: str) -> Shapes:
    def first_values(learner: Learner, game: Game) -> dict[str, jax.Array]:
        state, number = jax.tree.map(jnp.asarray, begin(learner, game)), jnp.int32(0)
        moves = make_moves(learner, game, role_keys(jax.random.key(0)), state, number)
        now = as_probes_see_it(learner, game, state, moves, number)
        return {name: read(name, function, now) for name, function in probes.items()}

    if not probes:
        return {}
    with jax.enable_x64(dtype == "float64"), kernels_scope("jax"):
        values = eqx.filter_eval_shape(with_fresh_traces(first_values), learner, game)
    return {name: value.shape for name, value in values.items()}
