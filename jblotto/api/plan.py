"""From a run's description to its job, and to all that its result will record."""

from dataclasses import replace
from typing import Any, NamedTuple

from jblotto.api.bounds import name_of_bound
from jblotto.api.designs import Awaiting, once_ready
from jblotto.api.games import described_type, plan_game
from jblotto.api.inputs import InputReader, Inputs
from jblotto.api.learners import given_design, plan_learner, require_plain_rates, with_schedules
from jblotto.api.recording import checked_probes, design_used
from jblotto.errors import InputError
from jblotto.execution.jobs import Curves, Job, make_job
from jblotto.games.base import Game
from jblotto.games.campaign import settings_in
from jblotto.games.comparators import has_comparator, require_comparator, require_regret
from jblotto.graphs.base import Graph
from jblotto.learners.base import Learner
from jblotto.learners.batched import Batched, batch_length
from jblotto.learners.building import Tuned
from jblotto.learners.parameters import plays_marginals
from jblotto.learners.wrapper import unwrapped, wrapper_in
from jblotto.results.describing import game_metadata, with_rates
from jblotto.results.designs import design_variables
from jblotto.results.metadata import RunMetadata
from jblotto.settings.choices import Choice
from jblotto.settings.description import SCHEDULE, RunDescription, usual_exploration
from jblotto.settings.run import RATES
from jblotto.settings.text import PROBE_PREFIX
from jblotto.usercode.identity import identity_of, numbers_of


class Players(NamedTuple):
    """A run's inputs, with its learner and its game, which may still await their designs."""

    inputs: Inputs
    learner: Tuned | Awaiting[Tuned]
    game: Game | Awaiting[Game]
    update_every: int


class RunPlan(NamedTuple):
    """A run that has passed every check that needs no design."""

    entry: dict[str, Any]  # Its `settings` as its result records them, and its `inputs`' hashes.
    job: Job | Awaiting[Job]


def plan_players(run: RunDescription, reader: InputReader) -> Players:
    """Read a run's files, and then check and build its learner and its game."""
    inputs = reader.read(run)
    game = plan_game(run, inputs)
    learner = run.learner
    _require_a_reserve(run, inputs.graph)
    held = settings_in(run.game, run.settings.rounds)
    total_troops = held.get("total_troops", run.settings.total_troops)
    settings = run.settings.model_copy(update={"total_troops": total_troops})
    if not isinstance(learner, Choice):
        given = _checked_object(learner, inputs.graph)
        given = given if settings.update_every == 1 else Batched(given, settings.update_every)
        batched = wrapper_in(given, Batched)
        return Players(inputs, Tuned(given), game, batched.update_every if batched else 1)
    is_pooled = learner.record.name == "pooled"
    every = batch_length(settings.update_every, inputs.graph, is_pooled=is_pooled)

    def wrapped(tuned: Tuned, *rebuilt: Tuned) -> Tuned:
        for other in rebuilt:
            require_plain_rates(tuned.learner, other.learner, other_rates)
        own = with_schedules(tuned.learner, settings, every)
        return tuned._replace(learner=own if every == 1 else Batched(own, every))

    choices, other_rates = [learner], dict.fromkeys(settings.schedules, 0.25)
    if other_rates and learner.record.plugin_class:
        choices.append(replace(learner, options=learner.options | other_rates))
    named = [plan_learner(c, inputs.graph, settings, inputs.design_files, every) for c in choices]
    return Players(inputs, once_ready(named, wrapped), game, every)


def _checked_object(learner: Any, graph: Graph) -> Learner:
    if not isinstance(learner, Learner):
        raise InputError(
            f"learner must be a name or an instance of a Learner, not {described_type(learner)}"
        )
    if learner.graph != graph:
        raise InputError(f"learner was made for {learner.graph!r}, not for {graph!r}")
    return learner


def _require_a_reserve(run: RunDescription, graph: Graph) -> None:
    """Under `total_troops`, refuse an object that was not made for the learner's graph."""
    for key in ("learner", "exploration") if run.settings.total_troops else ():
        made_for = getattr(getattr(run.settings, key), "graph", graph)
        if made_for != graph:
            raise InputError(
                "with total_troops she plays on one more battlefield, for the troops held back. So "
                f"in a game of {run.settings.budget.battlefields}, {key} must be made for "
                f"{graph!r}, not for {made_for!r}; make it so, or give the game's own `troops` and "
                "`battlefields`"
            )


def plan_run(run: RunDescription, reader: InputReader, kernels: str) -> RunPlan:
    """Check all of a run that can be checked without searching for a design."""
    inputs, learner, game, update_every = plan_players(run, reader)
    settings = run.settings
    identities = _identities(run, inputs)
    recorded = run.recorded() | settings_in(run.game, settings.rounds)
    recorded["update_every"] = update_every
    in_use = dict(identities)
    if recorded["exploration"] is None:
        ignored = run.as_given()["exploration"]
        in_use.pop(ignored, None)
        if ignored != usual_exploration(run.learner):
            reader.note_once("a learner who takes no design ignores `exploration`")
    if in_use:
        recorded["objects"] = in_use
    if run.catalogue.plugins:
        recorded["plugins"] = dict(run.catalogue.plugins)

    def describe(game: Game) -> tuple[Game, RunMetadata]:
        if settings.switches is not None and game.own_benchmark:
            cause = "`total_troops`" if settings.total_troops else "a game with own_benchmark"
            raise InputError(
                f"switches cannot go with {cause}, whose benchmark is no fixed play; drop one"
            )
        if settings.switches is None and settings.quantiles is None:
            require_comparator(game)
        else:
            require_regret(game)
        if not has_comparator(game):
            reader.note_once("the plays are too many to list, so there is a loss but no regret")
        return game, game_metadata(game, recorded, inputs.labels)._replace(inputs=inputs.digests)

    def set_up(tuned: Tuned, described: tuple[Game, RunMetadata]) -> Job:
        game, metadata = described
        job = make_job(
            tuned.learner,
            game,
            rounds=settings.rounds,
            trials=settings.trials,
            seed=settings.seed,
            dtype=settings.dtype,
            kernels=kernels,
            counts_switches=settings.switches is not None,
            curves=Curves(settings.curve_rounds, settings.keep_curves, bool(settings.quantiles)),
            probes=checked_probes(tuned.learner, game, settings.probes or {}, metadata),
            traces=reader.traces,
        )
        for label, identity in in_use.items():
            identity["code"] = job.traces.get(_role_of(label, recorded), "")[:16]
        numbers = numbers_of({"learner": unwrapped(tuned.learner)}) | numbers_of({"game": game})
        metadata = with_rates(metadata, tuned.learner)._replace(
            parameters={
                name: each for name, each in numbers.items() if isinstance(each, int | float)
            },
            trace=job.stored_trace,
            design=design_variables(design_used(tuned)),
            explores_by="marginals" if plays_marginals(tuned.learner) else None,
        )
        if tuned.bound is not None and (called := name_of_bound(run.learner.record, job)):
            bounds = {called: tuned.bound, "bound_p95": tuned.bound_p95}
            in_units: Any = {name: each and each * metadata.unit for name, each in bounds.items()}
            metadata = metadata._replace(**in_units)
        return replace(job, metadata=metadata)

    entry = {"settings": recorded, "inputs": inputs.digests}
    return RunPlan(entry, once_ready([learner, once_ready([game], describe)], set_up))


def _role_of(label: str, recorded: dict[str, Any]) -> str:
    """Return the part of a job whose trace shows an object's code."""
    if label.startswith(PROBE_PREFIX):
        return "probes"
    is_data = label in (recorded[key] for key in ("exploration", "graph", "losses"))
    is_hers = label in (recorded[key] for key in ("learner", *RATES))
    return "" if is_data else "learner" if is_hers else "game"


def _identities(run: RunDescription, inputs: Inputs) -> dict[str, Any]:
    """Identify each object under its label, and each plugin class under the text that names it."""
    identities = {}
    for label, (setting, value, name) in run.objects.items():
        if setting == "losses":
            value = inputs.loss_table  # A data frame and an array of the same losses are alike.
        elif setting == "exploration" and run.uses_exploration:
            value = given_design(value, inputs.graph)
        identities[label] = identity_of(value) | ({"class": SCHEDULE} if setting in RATES else {})
        identities[label] |= {"name": name} if name else {}
    for name, function in (run.settings.probes or {}).items():
        if function is not None:
            identities[f"{PROBE_PREFIX}{name}"] = identity_of(function) | {"class": name}
    for choice in run.choices():
        if (kind := choice.record.plugin_class) is not None:
            scheduled = run.settings.schedules if choice is run.learner else {}
            numbers = {key: each for key, each in choice.options.items() if key not in scheduled}
            named = {"class": kind.__name__, "numbers": numbers}
            identities[choice.text] = identity_of(None) | named
    return identities
