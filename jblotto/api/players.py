"""From a learner's name to a tuned learner."""

from typing import Any, NamedTuple

from jblotto.api.sources import Sources
from jblotto.errors import HorizonError, InputError, counted
from jblotto.exploration.record import Design
from jblotto.exploration.tuning import Tuning, leverage_tuning
from jblotto.graphs.base import Graph
from jblotto.learners import Adaptive, ComBand, Edge, Flow, Hedge, Learner, SemiBandit, Thompson
from jblotto.learners.comband import require_few_paths
from jblotto.settings.choices import Choice
from jblotto.settings.run import Settings

_EXPLORING: dict[str, Any] = {"edge": Edge, "comband": ComBand, "flow": Flow}
_INFORMED: dict[str, type[Hedge]] = {"hedge": Hedge, "semi-bandit": SemiBandit}
_FLOAT64_ONLY = ("comband",)
_QUICK_DESIGN_CELLS = 200_000


class Tuned(NamedTuple):
    """A learner, with its rates and its bound where it has them."""

    learner: Learner
    gamma: float | None = None
    eta: float | None = None
    bound: float | None = None


def build_learner(choice: Choice, graph: Graph, settings: Settings, sources: Sources) -> Tuned:
    """Return the learner, tuned for the settings' horizon unless its options set the rates."""
    name, options = choice
    if settings.dtype == "float32" and name in _FLOAT64_ONLY:
        raise InputError(f"{name} is not accurate in float32; use --dtype float64")
    if name == "thompson":
        return Tuned(Thompson(graph, **options))
    if name in _INFORMED:
        best = _INFORMED[name].tuning(graph, settings.rounds)
        eta = options.get("eta", best.eta)
        return Tuned(_INFORMED[name](graph, eta=eta), None, eta, None if options else best.bound)
    if name == "comband":
        require_few_paths(graph)
    slow = (
        settings.exploration in ("zoopt", "gradient", "sdp")
        or graph.num_cells > _QUICK_DESIGN_CELLS
    )
    if name != "adaptive" and not options and slow and not sources.rehearsing:
        # No design has less leverage than the rank, so a hopeless search is never begun.
        _require_horizon(leverage_tuning(graph, graph.rank, settings.rounds), name, settings)

    exploration = sources.design(graph, settings.exploration, settings.seed)
    if name == "adaptive":
        return Tuned(Adaptive(graph, exploration, **options))
    if options or sources.rehearsing:
        gamma, eta, bound = options.get("gamma", 1.0), options.get("eta", 0.0), None
    else:
        gamma, eta, bound = _by_rule(name, exploration, settings)
    return Tuned(_EXPLORING[name](graph, exploration, gamma=gamma, eta=eta), gamma, eta, bound)


def _by_rule(
    name: str, exploration: Design, settings: Settings
) -> tuple[float, float, float | None]:
    rule = settings.tuning or "leverage"
    if name == "flow" and rule == "leverage":
        tuning = leverage_tuning(exploration.graph, exploration.flow_leverage, settings.rounds)
    else:
        tuning = exploration.tuning(settings.rounds, rule)
    _require_horizon(tuning, name, settings)
    # The paper's bound is about EDGE's estimates, and does not cover flow's.
    return tuning.gamma, tuning.eta, None if (name, rule) == ("flow", "paper") else tuning.bound


def _require_horizon(tuning: Tuning, name: str, settings: Settings) -> None:
    if settings.rounds >= tuning.least_rounds:
        return
    least = counted(int(tuning.least_rounds)) if tuning.least_rounds < float("inf") else "1e308"
    rule = "the paper's tuning" if settings.tuning == "paper" else "the leverage tuning"
    better = settings.tuning == "paper" or settings.exploration != "g-optimal"
    remedy = (
        "use --tuning leverage with --exploration g-optimal" if better else "use --learner adaptive"
    )
    raise HorizonError(
        f"{rule} of {name} needs at least {least} rounds here, not {settings.rounds:,}; "
        f"raise --rounds, {remedy}, or set --gamma and --eta"
    )
