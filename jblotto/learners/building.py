"""What a named learner's builder is given, and how it turns a tuning into rates and a bound."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from jblotto.errors import HorizonError, InputError, counted
from jblotto.exploration.anytime import Anytime
from jblotto.exploration.record import Design
from jblotto.exploration.tuning import CENTRE, Tuning, bound_in_batches, leverage_tuning
from jblotto.graphs.base import Graph
from jblotto.learners.base import Learner
from jblotto.learners.scheduled import Scheduled
from jblotto.settings.learners import LEARNERS


class Request(NamedTuple):
    """All that a learner is built from."""

    name: str
    graph: Graph
    rounds: int
    options: dict[str, Any]  # Checked against the learner's record.
    rule: str  # The tuning: "leverage", "paper", "centred" or "anytime".
    exploration: Design | None = None  # Given if the record says that the learner explores.
    pace: float | None = None  # Under `total_troops`, the share of her troops that a round affords.
    update_every: int = 1

    @property
    def design(self) -> Design:
        """The exploration of a learner that has one."""
        assert self.exploration is not None
        return self.exploration


class Tuned(NamedTuple):
    """A learner, with the bound on its pseudo-regret if its tuning gives one."""

    learner: Learner
    bound: float | None = None
    design: Design | None = None  # The exploration that she was built from.
    bound_p95: float | None = None  # The regret is below this in at least 95% of trials.


def with_both_rates(
    kind: Callable[..., Learner],
    request: Request,
    leverage_of: Callable[[Design], float] = lambda design: design.max_leverage,
    rank: int | None = None,
) -> Tuned:
    """Build a learner with the γ and η of its options, or else of a tuning.

    A tuning takes the largest leverage g and the rank r of her estimates: by default EDGE's.
    """
    graph, design, rule, rank = (
        request.graph,
        request.design,
        request.rule,
        rank or request.graph.rank,
    )
    if request.options.keys() == {"centred_on"}:
        raise InputError(
            "centred_on goes with `gamma` and `eta`; give both, or use `tuning='centred'` instead"
        )
    if request.options:
        return Tuned(kind(graph, design, **request.options), None, design)
    horizon = request.rounds, request.update_every
    if rule == "anytime" and graph.num_paths > 1:
        anytime = Anytime.for_design(graph, leverage_of(design), rank)
        first = kind(graph, design, gamma=0.5, eta=0.0, centred_on=CENTRE)
        scheduled = Scheduled(first, gamma=anytime.gamma, eta=anytime.eta)
        return Tuned(scheduled, anytime.bound(*horizon), design)
    if rule == "paper":
        chosen = design.tuning(request.rounds, rule)
    else:
        chosen = leverage_tuning(graph, leverage_of(design), request.rounds, rank, rule)
    require_horizon(chosen, request, design.method)
    centre = {"centred_on": CENTRE} if rule == "centred" else {}
    learner = kind(graph, design, gamma=chosen.gamma, eta=chosen.eta, **centre)
    return Tuned(learner, bound_in_batches(graph, chosen, rule, rank, *horizon), design)


def with_one_rate(kind: Any, request: Request, **defaults: Any) -> Tuned:
    """Build a learner with the η of its options, or else of its class's own `tuning`."""
    options = defaults | request.options
    if "eta" in options:
        return Tuned(kind(request.graph, **options))
    tuning = kind.tuning(request.graph, request.rounds)
    learner = kind(request.graph, eta=tuning.eta, **options)
    return Tuned(learner, None if request.options else tuning.bound)


def require_horizon(tuning: Tuning, request: Request, design_method: str) -> None:
    """Refuse a horizon so short that the tuning's γ would exceed 1."""
    if request.rounds >= tuning.least_rounds:
        return
    least = counted(int(tuning.least_rounds)) if math.isfinite(tuning.least_rounds) else "1e308"
    rule = "the paper's tuning" if request.rule == "paper" else f"the {request.rule} tuning"
    best = LEARNERS[request.name].usual_exploration
    if request.rule == "paper":
        remedy = f"use `tuning='leverage'` with `exploration='{best}'`"
    elif design_method != best:
        remedy = f"use `tuning='{request.rule}'` with `exploration='{best}'`"
    elif "anytime" in LEARNERS[request.name].tunings:
        remedy = "use `learner='adaptive'` or, in a simulation, `tuning='anytime'`"
    else:
        remedy = "use `learner='adaptive'`"
    raise HorizonError(
        f"{rule} of {request.name} needs at least {least} rounds here, not {request.rounds:,}; "
        f"raise `rounds`, {remedy}, or set `gamma` and `eta`"
    )
