"""What a run records besides its regret: the learner's summary and design, and its probes."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax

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
from jblotto.tracing.authors import is_all_built_in
from jblotto.tracing.pytrees import with_fresh_views
from jblotto.trials.probes import Probe, read
from jblotto.trials.readings import functions_of
from jblotto.trials.summaries import blank_round, require_free_names, summary_shapes


def design_used(tuned: Tuned) -> Design | None:
    """Return the exploration that a learner was built from, or else any that she holds."""
    try:
        return tuned.design or design_of(tuned.learner)
    except InputError:  # It leaves out some edge, which no design may.
        return None


def checked_probes(
    learner: Learner, game: Game, named: Mapping[str, Any], about: RunMetadata
) -> tuple[Probe, ...]:
    """Check a learner's summary and the probes, before any trial is played."""
    if not named and is_all_built_in(learner):
        return ()
    settings, of_game = about.settings, summary_shapes(game)
    taken = {*of_game, *names_in_use(about), *["loss_curve"] * (not about.has_regret)}
    hers = summary_shapes(learner, taken)
    require_free_names(named, {*taken, *hers})
    functions = functions_of(named)

    def first_values(learner: Learner, game: Game) -> dict[str, jax.Array]:
        now = blank_round(learner, game)
        return {name: read(name, function, now) for name, function in functions.items()}

    with jax.enable_x64(settings["dtype"] == "float64"), kernels_scope("jax"):
        players = with_fresh_views((learner, game))
        values = eqx.filter_eval_shape(with_fresh_traces(first_values), *players) if named else {}
    require_holdable(
        settings, about.labels, of_game | hers, {name: values[name].shape for name in named}
    )
    return tuple(
        Probe(name, values[name].shape, functions[name], named[name] is None) for name in named
    )
