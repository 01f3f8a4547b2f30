"""From a learner's name to a tuned learner, by way of its record."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jblotto.api.designs import Awaiting, DesignStore, is_quick
from jblotto.errors import InputError
from jblotto.exploration.methods import require_fit
from jblotto.exploration.record import Design
from jblotto.exploration.tuning import leverage_tuning
from jblotto.files.designs import DesignFile
from jblotto.graphs.base import Graph
from jblotto.learners.base import Learner
from jblotto.learners.building import Request, Tuned, require_horizon
from jblotto.learners.scheduled import Scheduled, with_fields
from jblotto.learners.wrapper import name_of
from jblotto.native.compiling import with_fresh_traces
from jblotto.settings.choices import Choice
from jblotto.settings.exploration import method_in
from jblotto.settings.records import LearnerRecord, function_of
from jblotto.settings.run import Settings, is_object
from jblotto.tracing.pytrees import is_traced

_ROUNDS_TRIED = 1_000  # A bad rate between them fails its trial.


def given_design(exploration: Any, graph: Graph) -> Design:
    """Return the design that an object stands for: itself, or else that of its log-weights."""
    if not isinstance(exploration, Design):
        return Design.from_log_weights(graph, exploration)
    if exploration.graph != graph:
        raise InputError(f"the exploration was made for {exploration.graph!r}, not for {graph!r}")
    return exploration


def plan_learner(
    choice: Choice[LearnerRecord],
    graph: Graph,
    settings: Settings,
    design_files: Mapping[str, DesignFile],
    update_every: int = 1,
) -> Tuned | Awaiting[Tuned]:
    """Check a learner, and build it as soon as it has its exploration.

    It is tuned for the settings' horizon, unless its options set the rates.
    """
    record = choice.record
    build = function_of(record.builder or f"jblotto.learners.{record.name.replace('-', '_')}:build")
    rule = settings.tuning or record.tunings[0]
    if rule not in record.tunings:
        named = "tuning from the paper" if rule == "paper" else f"{rule} tuning"
        usual = (
            f"use `tuning='{record.tunings[0]}'`" if "gamma" in record.rates else "drop `tuning`"
        )
        raise InputError(f"{record.name} has no {named}; {usual}")
    request = Request(
        record.name, graph, settings.rounds, choice.options, rule, None, settings.pace, update_every
    )
    if record.size_check is not None:
        function_of(record.size_check)(graph)
    if not record.explores:
        return build(request)

    def with_design(design: Design) -> Tuned:
        tuned: Tuned = build(request._replace(exploration=design))
        return tuned._replace(design=design)

    exploration: Any = settings.exploration
    if is_object(exploration):
        given = given_design(exploration, graph)
        return Awaiting(lambda _: with_design(given))
    if exploration == record.own_design:
        return Awaiting(lambda _: build(request))
    if exploration in design_files:
        given = design_files[exploration].for_graph(graph)
        return Awaiting(lambda _: with_design(given))
    method = method_in(exploration, settings.seed)
    require_fit(graph, method.name)

    def finish(designs: DesignStore) -> Tuned:
        is_tuned = "gamma" in record.rates and "gamma" not in choice.options and rule != "anytime"
        if not is_quick(graph, method) and is_tuned and not (record.own_design or request.pace):
            # No design has less leverage than the rank, so a hopeless search is never begun.
            best_case = leverage_tuning(graph, graph.rank, settings.rounds, rule=rule)
            require_horizon(best_case, request, method.name)
        return with_design(designs.find(graph, method))

    return Awaiting(finish)


def require_plain_rates(learner: Learner, rebuilt: Learner, rates: dict[str, float]) -> None:
    """Refuse a schedule unless setting her fields to some rates is like building her with them."""
    one, other = (
        jax.tree.map(
            lambda leaf: (
                jnp.asarray(leaf, float)
                if isinstance(leaf, float) or eqx.is_inexact_array(leaf)
                else leaf
            ),
            each,
        )
        for each in (with_fields(learner, rates), rebuilt)
    )
    if not eqx.tree_equal(one, other):
        raise InputError(
            f"a schedule sets only the field {' and '.join(rates)} in each round, but the "
            f"constructor of {name_of(learner)} works something out from it; do that in her methods"
        )


def with_schedules(learner: Learner, settings: Settings, update_every: int) -> Learner:
    """Give a learner the settings' schedules, if any, having tried them on a sample of rounds."""
    if not settings.schedules:
        return learner
    scheduled = Scheduled(learner, **settings.schedules)
    spreads = (spread(1, settings.rounds, _ROUNDS_TRIED) for spread in (np.linspace, np.geomspace))
    batches = np.ceil(np.sort(np.concatenate(list(spreads))).round() / update_every)
    numbers = (batches * update_every - 1).astype(np.uint32)  # A batch has its last round's rates.
    with jax.enable_x64():
        tried = jax.jit(jax.vmap(with_fresh_traces(scheduled.rates_in)))(numbers)
    for name, rates in ({} if is_traced(tried) else jax.device_get(tried)).items():
        for number in numbers[np.isnan(rates) | ((rates == 0) & (name == "gamma"))][:1]:
            allowed = "above 0 and at most 1" if name == "gamma" else "finite and not negative"
            raise InputError(
                f"{name} must be {allowed}, which its schedule is not at the round {number:,}"
            )
    return scheduled
