"""`live`: learn a real allocation, one round at a time."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

import jblotto as jb
from jblotto.cli import flags as f
from jblotto.cli.command import Command
from jblotto.cli.figures import FigureFlags, FigureRequest, OutputFlags
from jblotto.cli.machine import start_jax
from jblotto.cli.output import plural, print_json, print_table, say, say_written, span
from jblotto.errors import note
from jblotto.live.purse import written
from jblotto.live.settings import Imported, LiveSettings, Told
from jblotto.settings.text import shown

if TYPE_CHECKING:
    from jblotto.live.status import Status

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="Learn a real allocation, one round at a time.",
)

StateFile = Annotated[
    str, typer.Argument(help="The file that holds the settings and the history.", metavar="STATE")
]
Budget = Annotated[
    f.Text,
    f.flag("This round's budget, up to the one given at new. For thompson.", "X"),
]


def _overriding(*names: str) -> Any:
    """Give a command flags that take the place of some of a state's settings."""
    return f.with_flags({name: LiveSettings.options()[name] for name in names}, with_defaults=False)


def _report(as_json: bool, record: dict[str, Any], text: str) -> None:
    if as_json:
        print_json(record)
    else:
        say(text)


@app.command(cls=Command)
@f.with_flags(LiveSettings.options(), OutputFlags.options())
def new(
    context: typer.Context,
    state: StateFile,
    as_json: f.Json = False,
    **_: Any,
) -> None:
    """Make a state file."""
    start_jax()
    live = jb.Live(**f.given(context, "state", "overwrite"))
    live.save(state, overwrite=bool(context.params["overwrite"]))
    _report(
        as_json,
        {"rounds": 0, "names": live.names, "lot_size": live.lot_size},
        f"Made {state}, with lots of {written(live.lot_size)}. Next: jblotto live ask {state}",
    )


@app.command("set", cls=Command)
@_overriding("effects", "reach", "learner")
def change(
    context: typer.Context,
    state: StateFile,
    as_json: f.Json = False,
    **_: Any,
) -> None:
    """Change what a state models, its discount, or how far it may stray from its history."""
    start_jax()
    with jb.Live.open(state) as live:
        live.set(**f.given(context, "state"))
    _report(as_json, {"rounds": live.rounds}, f"Changed {state}.")


@app.command(cls=Command)
def ask(state: StateFile, budget: Budget = None, as_json: f.Json = False) -> None:
    """Propose this round's allocation. Until you tell, it stays the same."""
    start_jax()
    with jb.Live.open(state) as live:
        proposal = live.ask(budget=budget)
    _report(as_json, proposal._asdict() | {"names": live.names}, f"Round {proposal.round:,}")
    if not as_json:
        print_table(zip(live.names, map(written, proposal.allocation), strict=True), indent=2)


@app.command(cls=Command)
@f.with_flags(Told.options())
def tell(context: typer.Context, state: StateFile, as_json: f.Json = False, **_: Any) -> None:
    """Record a round's outcome, in your own units."""
    start_jax()
    with jb.Live.open(state) as live:
        live.tell(**f.given(context, "state"))
    number = context.params["round"] or live.rounds
    _report(as_json, {"round": number, "rounds": live.rounds}, f"Recorded round {number:,}.")


@app.command("import", cls=Command)
@f.with_flags(Imported.options())
def import_history(
    context: typer.Context,
    state: StateFile,
    history: Annotated[
        str,
        typer.Argument(help="A table with an allocation and its outcome a row.", metavar="HISTORY"),
    ],
    as_json: f.Json = False,
    **_: Any,
) -> None:
    """Learn from past allocations and outcomes. For thompson."""
    start_jax()
    with jb.Live.open(state) as live:
        rows = live.import_history(history, **f.given(context, "state", "history"))
    _report(
        as_json,
        {"imported": rows, "rounds": live.rounds},
        f"Imported {rows:,} rounds. There are now {live.rounds:,}.",
    )


@app.command(cls=Command)
@_overriding("least", "most", "reach")
@f.with_flags(FigureFlags.options())
def status(
    context: typer.Context,
    state: StateFile,
    budget: Budget = None,
    max_change: Annotated[
        f.Text, f.flag("How far a channel may move from its last spend.", "30%")
    ] = None,
    as_json: f.Json = False,
    **_: Any,
) -> None:
    """Show the recommendation, and how sure the learner is. The state does not change."""
    start_jax()
    figure = FigureRequest(context)
    live, limits = jb.Live.load(state), f.given(context, "state", "plot", "overwrite")
    now = live.status(**limits)
    if figure.path and now.withheld:
        note("no figure is drawn while there is no advice")
    elif figure.path:
        figure.draw("response_curves", live.responses(**limits), fit=live.fit())
    if as_json:
        print_json(now._asdict())
        return
    _print_channels(now)
    if now.withheld:
        say("There is no advice yet. The note above gives the reason and the remedy.")
    else:
        _print_figures(now)
        say_written(figure.path)
    if now.pending:
        say(f"Round {now.rounds + 1:,} awaits its outcome.")


def _between(ends: list[float]) -> str:
    return " to ".join(written(round(end, 2) if end >= 1 else end) for end in ends)


def _print_channels(now: "Status") -> None:
    columns: dict[str, Any] = {
        "channel": now.names,
        "recommended": list(map(written, now.recommended or [])),
        "90% interval": list(map(_between, now.interval90 or [])),
        "current": now.current and list(map(written, now.current)),
        "seen so far": list(map(_between, now.seen or [])),
        "return on the next unit": now.marginal_returns,
        "carry-over": now.carry_over,
    }
    known = {header: cells for header, cells in columns.items() if cells}
    say(f"After {now.rounds:,} rounds")
    print_table([list(known), *zip(*known.values(), strict=True)], indent=2)


def _print_figures(now: "Status") -> None:
    if now.expected is not None:
        lengths = " and ".join(f"{length:.4g}" for length in now.season_lengths)
        phrases = {"trend": "a trend", "season": f"a season of {lengths} rounds"}
        parts = [phrases.get(name, name) for name in now.effects]
        if now.controls:
            parts.append(f"the {plural('control', len(now.controls))} {', '.join(now.controls)}")
        say(f"The model takes in {' and '.join(parts) or 'the spend alone'}.")
        long_run = " in the long run" if "carry-over" in now.effects else ""
        say(
            f"It expects an outcome of {shown(now.expected)} a round{long_run}, amid noise of "
            f"{shown(now.noise)}."
        )
    if now.gain is not None:
        say(
            f"That is a gain of {shown(now.gain)} over the current split (90% interval "
            f"{span(now.gain90)})."
        )
    if now.expected_shortfall is not None:
        say(f"It expects to fall short of the best by {shown(now.expected_shortfall)} a round.")
    chance = f"{now.confidence:.0%}" if (now.confidence or 0) >= 0.01 else "under 1%"
    say(f"The learner gives this very allocation a chance of {chance}.")
    if now.outside_seen and now.rounds:
        say(
            "Caution: the recommendation is outside the spend seen so far on "
            f"{', '.join(now.outside_seen)}."
        )
