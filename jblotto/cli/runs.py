"""`run` and `best-response`."""

from collections import Counter
from collections.abc import Iterator, Mapping
from statistics import fmean
from typing import Annotated, Any

import typer

import jblotto as jb
from jblotto.cli import flags as f
from jblotto.cli.figures import FigureFlags, FigureRequest
from jblotto.cli.machine import start_jax
from jblotto.cli.output import plural, print_json, print_table, say, say_written, span
from jblotto.files.tunings import with_saved_tuning
from jblotto.results.labels import readable
from jblotto.results.metadata import PSEUDO_REGRET_CAUTION
from jblotto.settings.choices import Catalogue
from jblotto.settings.description import describe_run
from jblotto.settings.learners import LEARNERS
from jblotto.settings.opponents import OPPONENTS
from jblotto.settings.records import Record
from jblotto.settings.run import Execution, ReplySettings, Settings
from jblotto.settings.text import headline, shown


def _listing(title: str, records: Mapping[str, Record]) -> str:
    """Return a paragraph of help that is printed line by line, as it is."""
    lines = []
    for name, record in records.items():
        lines.append(f"  {name:<18}{record.summary}")
        lines.append(f"  {'':<18}Options: {', '.join(record.options.keywords()) or 'none'}.")
    return "\n".join(["\b", f"{title}:", *lines])


EPILOG = f"{_listing('Learners', LEARNERS)}\n\n{_listing('Opponents', OPPONENTS)}"


@f.with_flags(Settings.options(), Execution.options(), FigureFlags.options())
def run(
    context: typer.Context,
    plugin: f.Plugin = None,
    out: Annotated[f.Text, f.flag("Save the result as netCDF.", "FILE.nc")] = None,
    as_json: f.Json = False,
    **_: Any,
) -> None:
    """Simulate many trials of a learner, and report its regret."""
    catalogue, on_the_cpu = Catalogue(), context.params["device"] == "cpu"
    if plugin:  # With none, a mistake is reported before JAX is imported.
        start_jax(on_the_cpu=on_the_cpu)
        from jblotto.api.plugins import catalogue_with

        catalogue = catalogue_with(plugin)
    settings = f.given(context, "out", "plot", "overwrite", "plugin", *Execution.options())
    describe_run(with_saved_tuning(settings), catalogue)
    start_jax(on_the_cpu=on_the_cpu)
    from jblotto.results.datasets import summary_of

    figure = FigureRequest(context)
    result = jb.simulate(**f.given(context, "plot"))
    figure.draw("regret_curves", result)
    summary = summary_of(result)
    if as_json:
        print_json(summary)
    else:
        print_summary(summary)
        say_written(out, figure.path)


@f.with_flags(Execution.options(), without=["block_size"])
def rerun(
    context: typer.Context,
    path: Annotated[str, typer.Argument(help="A run's file.", metavar="RESULT")],
    plugin: f.Plugin = None,
    as_json: f.Json = False,
    **_: Any,
) -> None:
    """Play a saved result again, and say whether the numbers agree. If not, the status is 1."""
    start_jax(on_the_cpu=context.params["device"] == "cpu")
    from jblotto.results.datasets import summary_of

    result = jb.rerun(**f.given(context))
    agrees, differs = bool(result.attrs["agrees"]), result.attrs.get("differs")
    if as_json:
        verdict = {"agrees": agrees, "compared": result.attrs["compared"], "differs": differs}
        print_json(summary_of(result) | verdict)
    else:
        print_summary(summary_of(result))
        say(f"The numbers {'agree with' if agrees else 'differ from'} those in {path}.")
    raise typer.Exit(0 if agrees else 1)


def _rows_of_curves(summary: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yield each quantile of the final regret, and where each probe began and ended."""
    for at, share in enumerate(summary.get("quantiles") or ()):
        yield f"quantile {share:g}", summary["regret_quantile_curve"][at][-1]
    for name in summary.get("probes") or ():
        curve, rounds = summary[f"{name}_curve"], summary["round"]
        if isinstance(curve[0], list):
            yield name, f"an array, in the result's {name}_curve"
        else:
            ends = {f"{shown(curve[at])} in round {rounds[at]:,}": None for at in (0, -1)}
            yield name, ", ".join(ends)


def _row_of_advice(summary: dict[str, Any]) -> tuple[str, str]:
    """Return the row that says how to play. No single play need keep a total budget's pace."""
    plays = summary["recommended"]
    if summary.get("total_troops"):
        title, play, where = "mean allocation", summary["mean_allocation"], "troops a round"
    else:
        play, votes = Counter(map(tuple, plays)).most_common(1)[0]
        title, where = "recommended", f"in {votes:,} of {len(plays):,} trials"
    if names := summary["names"]:
        play = [f"{name} {shown(troops)}" for name, troops in zip(names, play, strict=True)]
    return title, f"{shown(play)}  ({where})"


def print_summary(summary: dict[str, Any]) -> None:
    """Print one run's figures."""
    trials = len(summary["recommended"])

    def interval_of(name: str) -> str:
        return f"  (95% interval {span(summary[f'{name}_ci95'])})" if trials > 1 else ""

    def mean_of(name: str) -> str | None:
        return None if summary[name] is None else shown(summary[f"{name}_mean"]) + interval_of(name)

    rates = ", ".join(
        f"{name} {shown(summary[name])}" for name in ("gamma", "eta") if summary[name] is not None
    )
    if summary["tuning"] == "anytime":
        rates = "falling with the round"
    rule = f"  ({summary['tuning']} tuning, {summary['exploration']} exploration)"
    beside_the_loss = f"  (best in hindsight {shown(summary['best_loss'])})"
    if summary["best_loss"] is None:
        beside_the_loss = interval_of("mean_loss")
    bound = "bound on the mean", summary["bound"]
    if (weaker := summary["pseudo_regret_bound"]) is not None:
        bound = "pseudo-regret bound", f"{shown(weaker)}  ({PSEUDO_REGRET_CAUTION})"
    rows = [
        ("mean regret", mean_of("regret")),
        ("95th percentile", summary["regret_p95"] if trials > 1 else None),
        bound,
        ("bound at 95%", summary["bound_p95"]),
        *_rows_of_curves(summary),
        ("switching regret", mean_of("switching_regret")),
        ("loss a round", shown(summary["mean_loss"]) + beside_the_loss),
        ("troops spent", summary.get("troops_spent")),
        _row_of_advice(summary),
        ("rates", rates + rule * bool(summary["tuning"]) if rates else None),
        ("exploration's lambda*", summary.get("smallest_eigenvalue")),
        ("exploration's g", summary.get("max_leverage")),
    ]
    if {"value_low", "value_high", "exploitability"} <= set(summary):
        bounds = span([summary["value_low"], summary["value_high"]])
        rows.append(
            (
                "value of the game",
                f"a loss of {bounds}  (exploitability {shown(summary['exploitability'])})",
            )
        )
    for at, number in list(enumerate(summary.get("player", ())))[1:]:
        own = []
        for what, key in (("mean regret", "player_regret"), ("loss a round", "player_loss")):
            each = [trial[at] for trial in summary.get(key, ())]
            if each and None not in each:
                own.append(f"{what} {shown(fmean(each))}")
        rows.append((f"opponent {number}", ", ".join(own)))
    rows.append(("gap to equilibrium", summary.get("cce_gap")))
    (named,) = readable([summary])
    size = f"{trials:,} {plural('trial', trials)} of {summary['rounds']:,} rounds"
    say(f"{headline(named)}: {size}")
    print_table((row for row in rows if row[1] is not None), indent=2)


@f.with_flags(ReplySettings.options())
def best_response(
    context: typer.Context,
    file: Annotated[str, typer.Argument(help="A table with one allocation a row.", metavar="FILE")],
    troops: Annotated[int, f.flag("The budget.", "M")],
    weights: Annotated[f.Text, f.flag("The column of counts or probabilities.", "COLUMN")] = None,
    as_json: f.Json = False,
    **_: Any,
) -> None:
    """Find the allocation that loses least against a file of past allocations."""
    start_jax()
    reply = jb.best_response(file, **f.given(context, "file"))
    if as_json:
        print_json(reply._asdict())
        return
    if context.params["payoff"] == "majority":
        say(f"The reply wins {reply.win_rate:.2%} of {reply.rows:,} matches, a draw counting half.")
        say(
            "No allocation wins more."
            if reply.optimal
            else "A search found it, and a better one may exist."
        )
    else:
        say(
            f"The best reply to {reply.rows:,} rows loses {reply.loss:.6f} of the value on average."
        )
        say(f"It beats {reply.win_rate:.1%} of them, a draw counting half.")
        say("To maximise that share instead, use --payoff majority.")
    names = reply.names or map(str, range(1, len(reply.allocation) + 1))
    print_table([("battlefield", "troops"), *zip(names, reply.allocation, strict=True)], indent=2)
