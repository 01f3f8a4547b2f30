"""Read a result's metadata from its game and its learner."""

import math
from typing import Any

import jax
import numpy as np

from jblotto.errors import InputError
from jblotto.games import players
from jblotto.games.base import Game
from jblotto.games.blotto import Blotto, first_values
from jblotto.games.campaign import without_budget
from jblotto.games.comparators import has_comparator
from jblotto.games.contextual import Contextual
from jblotto.games.table import LossTable
from jblotto.graphs.general import Dag
from jblotto.learners.base import Learner
from jblotto.learners.wrapper import unwrapped
from jblotto.results.datasets import PLAYER_NAMES, QUANTILE_NAMES
from jblotto.results.histograms import most_bins
from jblotto.results.metadata import RunMetadata
from jblotto.results.rounds import padded_curve_rounds
from jblotto.trials.summaries import Shapes, summary_shapes

MAX_RESULT_NUMBERS = 200_000_000
MAX_TOTAL_LOSS = 1e300  # So that the sum over the most trials is still a float.


def names_in_use(about: RunMetadata) -> dict[str, str]:
    """Return the names that a result has only because of some setting, each with that setting."""
    settings = about.settings
    names = {
        "switches": ("switches", "switching_regret") * (settings["switches"] is not None),
        "quantiles": QUANTILE_NAMES * bool(settings["quantiles"]),
        "update_every": ("update_every",) * (settings["update_every"] > 1),
        "adversary": PLAYER_NAMES * bool(about.players),
    }
    return {name: setting for setting in names for name in names[setting]}


def require_holdable(
    settings: dict[str, Any], labels: list[Any], summaries: Shapes, probes: Shapes
) -> None:
    """Refuse a result with too many numbers, given the shapes of its summaries and its probes."""
    points = len(padded_curve_rounds(settings["rounds"], settings["curve_rounds"]))
    curves = 1 + sum(map(math.prod, probes.values()))
    bins = most_bins(settings["rounds"]) + len(settings["quantiles"] or ())
    # A curve is a mean and a deviation, and a result has the allocation's and any counts too.
    shared = points * (
        2 * curves + len(labels) * bool(settings["troops"]) + bins * bool(settings["quantiles"])
    )
    if shared > MAX_RESULT_NUMBERS:
        raise InputError(
            f"the curves would hold {shared:,} numbers, past the limit of {MAX_RESULT_NUMBERS:,}; "
            "use fewer `curve_rounds`, or smaller probes"
        )
    # A trial keeps four scalars, a recommended play, any curves, and the summaries' figures.
    numbers = 4 + len(labels) + points * curves * settings["keep_curves"]
    numbers += sum(map(math.prod, summaries.values()))
    if settings["trials"] * numbers > MAX_RESULT_NUMBERS:
        game = "this game, with these probes," if probes else "this game"
        raise InputError(
            f"the result of {settings['trials']:,} trials is too large; {game} takes at most "
            f"{MAX_RESULT_NUMBERS // numbers:,}"
        )


def game_metadata(game: Game, settings: dict[str, Any], labels: list[Any]) -> RunMetadata:
    """Return what a result says of its game, and refuse a result that could not be held."""
    shapes, others = summary_shapes(game), players.learning_opponents(game)
    metadata = RunMetadata(settings, labels, has_regret=has_comparator(game))
    if others:
        have_regret = sum(players.has_regret(game, graph) for graph in others.values())
        is_fixed = metadata.has_regret and not game.own_benchmark
        all_learn = is_fixed and have_regret == len(players.opponents_in(game))
        metadata = metadata._replace(players=[0, *(at + 1 for at in others)], all_learn=all_learn)
    for name in shapes.keys() & (taken := names_in_use(metadata)):
        raise InputError(
            f"{taken[name]} needs the name of a figure in the game's summary; rename that"
        )
    require_holdable(settings, labels, shapes, {"players": (1 + len(others),)} if others else {})
    if isinstance(rules := without_budget(game), Blotto):
        values = first_values(rules.adversaries, rules.values).tolist()
        metadata = metadata._replace(values=values, labels=labels[: len(values)])
    if isinstance(table := game.games[0] if isinstance(game, Contextual) else game, LossTable):
        metadata = metadata._replace(unit=float(table.unit), offset=float(table.offset))
        size = max(metadata.unit, abs(metadata.offset))
        if size * settings["rounds"] > MAX_TOTAL_LOSS:
            raise InputError(
                f"losses of {size:.3g} a round add up to more than {MAX_TOTAL_LOSS:g}, past which "
                "the summaries would overflow; divide them by a constant"
            )
    if isinstance(game.graph, Dag):
        metadata = metadata._replace(route_order=game.graph.node_levels[game.graph.tails].tolist())
    return metadata


def with_rates(metadata: RunMetadata, learner: Learner) -> RunMetadata:
    """Add a learner's rates, if it has any."""

    def rate(name: str) -> float | None:
        value: Any = getattr(unwrapped(learner), name, None)
        is_number = isinstance(value, float | np.ndarray | jax.Array) and np.ndim(value) == 0
        return float(value) if is_number else None

    return metadata._replace(gamma=rate("gamma"), eta=rate("eta"))
