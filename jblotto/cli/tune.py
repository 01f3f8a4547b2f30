"""`tune`."""

from collections import ChainMap
from functools import partial
from typing import Annotated, Any

import typer

import jblotto as jb
from jblotto.cli import flags as f
from jblotto.cli.figures import OutputFlags
from jblotto.cli.machine import start_jax
from jblotto.cli.output import plural, print_json, print_table, say, span
from jblotto.errors import note
from jblotto.files.tunings import TuningOutput, with_saved_tuning
from jblotto.settings.description import describe_run
from jblotto.settings.notation import name_in, options_in, spell
from jblotto.settings.run import CURVE_SETTINGS, Settings, TuneSettings
from jblotto.settings.text import shown

_NOT_FOR_TUNING = ("adversary", "dtype", "keep_curves", "switches", *CURVE_SETTINGS)


def _without_rates(learner: str) -> str:
    """Return a learner's text without any gamma and eta among its options."""
    options = options_in("learner", learner)
    kept = {key: value for key, value in options.items() if key.lower() not in ("gamma", "eta")}
    return spell(name_in(learner), kept, str)


@f.with_flags(
    Settings.options(), TuneSettings.options(), OutputFlags.options(), without=_NOT_FOR_TUNING
)
def tune(
    context: typer.Context,
    against: Annotated[
        list[str] | None,
        f.flag("An opponent, as in run. Repeat for a family. Default: uniform.", "OPPONENT"),
    ] = None,
    learner: Annotated[
        str, f.flag("A learner with rates, or a saved tuning. Default: edge.", "NAME|FILE")
    ] = "edge",
    plugin: f.Plugin = None,
    gamma: Annotated[f.Text, f.flag("Start from this exploration rate.", "G")] = None,
    eta: Annotated[f.Text, f.flag("Start from this learning rate.", "H")] = None,
    out: Annotated[f.Text, f.flag("Save the result, for run --learner.", "FILE.json")] = None,
    as_json: f.Json = False,
    **_: Any,
) -> None:
    """Tune a learner's rates by gradient descent on her regret. Ctrl-C keeps the best so far."""
    start_jax()
    from jblotto.api.designs import DesignStore, finished
    from jblotto.api.inputs import InputReader
    from jblotto.api.plan import plan_players
    from jblotto.api.plugins import catalogue_with
    from jblotto.api.tune import NO_BOUND, figures_of, name_of, save, traces_of
    from jblotto.learners.wrapper import unwrapped
    from jblotto.tracing.authors import is_built_in

    given = f.given(context, "against", "out", "overwrite", "plugin")
    descent = TuneSettings.checked(
        **{key: given.pop(key) for key in TuneSettings.options() if key in given},
        seed=given.get("seed", 0),
    )
    settings = with_saved_tuning(given | {"rounds": descent.rounds})
    opponents = [{"adversary": each} for each in against] if against else [{}]
    catalogue, reader, designs = catalogue_with(plugin), InputReader(), DesignStore()
    runs = [describe_run({**settings, **opponent}, catalogue) for opponent in opponents]
    plans = [plan_players(run, reader) for run in runs]
    if out is not None:
        recorded = runs[0].recorded() | descent.model_dump()
        recorded["adversary"] = [run.recorded()["adversary"] for run in runs]
        recorded["inputs"] = dict(ChainMap(*(plan.inputs.digests for plan in plans)))
        recorded["plugins"] = sorted(catalogue.plugins.values())
        output_for = partial(
            TuningOutput, out, recorded, overwrite=bool(context.params["overwrite"])
        )
        output_for()  # The code can be traced only after any search for a design.
    first_learner = finished(plans[0].learner, designs).learner
    games = [finished(plan.game, designs) for plan in plans]
    if out is not None:
        output = output_for(traces_of(first_learner, games, descent))
    tuning = jb.tune(first_learner, games, **descent.model_dump())

    name = (
        name_of(first_learner)
        if is_built_in(unwrapped(first_learner))
        else _without_rates(settings["learner"])
    )
    figures = figures_of(tuning)
    if tuning.interrupted:
        note("stopped early; this is the best so far")
    if out is not None:
        save(tuning, name, output)
    if as_json:
        note("%s", NO_BOUND)
        print_json({"learner": name, **figures, "bound": None})
        return
    say(f"{name} against {len(games)} {plural('opponent', len(games))}: {descent.rounds:,} rounds")
    rows = [(rate, figures[rate]) for rate in ("gamma", "eta") if figures[rate] is not None]
    for when in ("before", "after"):
        mean, interval = figures[f"regret_{when}"], figures[f"regret_{when}_ci95"]
        rows.append((f"mean regret {when}", f"{shown(mean)}  (95% interval {span(interval)})"))
    print_table(rows, indent=2)
    say(NO_BOUND)
    if out is not None:
        batches = f" --update-every {plans[0].update_every}" * (plans[0].update_every > 1)
        say(f"Wrote {out}. To use it, give run the same game and --learner {out}{batches}")
